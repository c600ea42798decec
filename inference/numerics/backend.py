"""The JAX settings that the engines rely on, made without starting a back end."""

import os
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import jax

from inference.numerics.devices import current_devices

_OPTIONS = "--xla_backend_extra_options"


def configure() -> None:
    # Shares near 1 and sums over hundreds of days lose too many digits in float32.
    jax.config.update("jax_enable_x64", True)

    # On a CPU, a scan over scalars is many times faster as one kernel. JAX 0.12 does that unasked;
    # earlier versions need this flag, and read it only when their back end starts.
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ < (0, 12) and _OPTIONS not in flags:
        os.environ["XLA_FLAGS"] = (
            f"{flags} {_OPTIONS}=xla_cpu_small_while_loop_byte_threshold=65536"
        )


def jit_of_small_kernels(function: Callable) -> Any:
    """Like `jax.jit`, for a program of many small kernels that no other program calls.

    XLA's older CPU emitters compile those in half the time, and they run as fast. Later versions
    may not have the option.
    """
    options = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    return jax.jit(function, compiler_options=options)


def finish_loading_numpyro() -> None:
    """Load NumPyro in full if ArviZ 1 has left a lazy stand-in for it.

    Importing `numpyro.distributions` through the stand-in runs that package twice, and the second
    copy lacks its submodules, which breaks every later fit.
    """
    getattr(sys.modules.get("numpyro"), "__version__", None)


def batched(function: Callable) -> Callable:
    """Map over a leading axis. On a CPU items take turns, so none waits for a slower one's loop."""
    on_cpu = current_devices()[0].platform == "cpu"
    return partial(jax.lax.map, function) if on_cpu else jax.vmap(function)


def blackjax() -> ModuleType:
    """Import BlackJAX on first use, because importing it starts a back end."""
    with jax.ensure_compile_time_eval():  # the first use may be inside a trace
        import blackjax

    return blackjax
