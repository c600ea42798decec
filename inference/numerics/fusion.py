"""Have XLA compile a loop over scalars as one CPU kernel, which is about 20 times faster.

JAX 0.12 does so unasked. Earlier versions take a flag, but only before their first computation. A
mark on the call works at any time.
"""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

from inference.numerics.arrays import PyTree
from inference.numerics.devices import current_devices

_MARK = "xla_cpu_small_call"


@cache
def _fuses_unasked() -> bool:
    """Look at what XLA makes of a small loop, since its flags cannot be read back."""
    if jax.__version_info__ >= (0, 12):
        return True
    loop = jax.jit(lambda x: jax.lax.fori_loop(0, 100, lambda _, x: x * x[::-1] + 1, x))
    with jax.default_device(current_devices()[0]):
        return _MARK in (loop.lower(np.ones(512)).compile().as_text() or "")


def _marked(function: Callable, *arguments: PyTree) -> PyTree:
    # XLA aborts on a marked call with an unused argument, so they go in as one. Every result is
    # marked, since JAX drops those that go unused.
    flat, unravel = ravel_pytree(arguments)
    results = jax.jit(lambda flat: function(*unravel(flat)))(flat)
    return set_xla_metadata(results, inlineable="false", **{_MARK: "true"})


def as_one_kernel(loop: Callable, *varying: PyTree, fixed: PyTree) -> PyTree:
    """Return `loop(*varying, fixed)`, which has reverse-mode derivatives in `varying` alone.

    The loop must be plain arithmetic, with no matrix routine, and close over no traced value.
    """
    if current_devices()[0].platform != "cpu" or _fuses_unasked():
        return loop(*varying, fixed)

    @jax.custom_vjp
    def fused(varying: tuple, fixed: PyTree) -> PyTree:
        return _marked(loop, *varying, fixed)

    def linearised(varying: tuple, fixed: PyTree) -> tuple[PyTree, Callable]:
        return jax.vjp(lambda *varying: loop(*varying, fixed), *varying)

    fused.defvjp(
        lambda varying, fixed: _marked(linearised, varying, fixed),
        lambda pull, slopes: (_marked(lambda pull, slopes: pull(slopes), pull, slopes), None),
    )
    return fused(varying, fixed)
