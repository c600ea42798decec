"""`--device`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epimodels.errors import InputError


def _find(name: str) -> Any:
    """Return a platform's name, or one device, as JAX takes them for its default."""
    import jax

    if not (parts := re.fullmatch(r"(cpu|gpu|tpu)(?::([0-9]+))?", name.lower())):
        raise InputError(f"Unknown --device {name!r}. Give auto, cpu, gpu, or one such as gpu:0.")
    platform, number = parts.groups()
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError as error:
        remedy = " For a GPU, install the extra `cuda`." * (platform == "gpu")
        raise InputError(f"JAX finds no {platform.upper()} here. Drop --device.{remedy}") from error
    if number is None:
        return platform
    if int(number) >= len(devices):
        raise InputError(f"There is no {name}: the last is {platform}:{len(devices) - 1}.")
    return devices[int(number)]


@contextmanager
def on_device(name: str) -> Iterator[None]:
    if name.lower() == "auto":
        yield
        return
    import jax

    import inference  # noqa: F401  (its settings must precede the back end)

    with jax.default_device(_find(name)):
        yield
