"""Which device runs which job.

A chain of NUTS is thousands of small steps in turn, and on a GPU each would be a kernel launch. So
`sequential` work stays on the CPU, and `parallel` work, such as particles, goes to an accelerator.
A device that the user has made JAX's default runs both.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

import jax

Job = Literal["sequential", "parallel"]
Device = Any


class _Placement(NamedTuple):
    choice: Device | str | None  # the user's, which `placed` hides from JAX's settings
    devices: list[Device]


_placement: ContextVar[_Placement | None] = ContextVar("placement", default=None)


def choice() -> Device | str | None:
    """Return the device or platform that the user has chosen, if any."""
    placement = _placement.get()
    return placement.choice if placement else jax.config.values["jax_default_device"]


def name_of(device: Device | str) -> str:
    if isinstance(device, str):
        return device
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


def _hosts() -> list[Device]:
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return jax.local_devices()


def devices_for(job: Job) -> list[Device]:
    chosen = choice()
    if chosen is None:
        return _hosts() if job == "sequential" else jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def current_devices() -> list[Device]:
    """Return the devices of the job in hand. Outside any job, they are those of parallel work."""
    placement = _placement.get()
    return placement.devices if placement else devices_for("parallel")


@contextmanager
def placed(job: Job) -> Iterator[None]:
    """Run what follows on the devices that suit the job."""
    with _in(_Placement(choice(), devices_for(job))):
        yield


class Threads(ThreadPoolExecutor):
    """A pool whose work is placed as its caller's is. JAX keeps the default device by thread."""

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        as_here = _in(_Placement(choice(), current_devices()))
        return super().submit(as_here(function), *arguments, **keywords)


@contextmanager
def _in(placement: _Placement) -> Iterator[None]:
    token, first = _placement.set(placement), placement.devices[0]
    try:
        # A default that changes nothing would still have JAX trace everything again.
        with nullcontext() if first == _default() else jax.default_device(first):
            yield
    finally:
        _placement.reset(token)


def _default() -> Device:
    default = jax.config.values["jax_default_device"]
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)[0]
    return default


def num_workers() -> int:
    """Return how many chains run at once: one a core on a CPU, otherwise one a device."""
    devices = current_devices()
    if devices[0].platform != "cpu":
        return len(devices)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
