import os
import tempfile
from pathlib import Path

import pytest

import inference  # noqa: F401  (its settings must precede the first JAX computation)


def pytest_configure(config):
    """Let the workers, their commands and the notebooks' kernels share compiled programs."""
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder.name)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


@pytest.fixture(scope="session", autouse=True)
def _own_cache_and_no_network(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPIMODELS_OFFLINE", "1")
        patch.setenv("EPIMODELS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("EPIMODELS_DATA_DIR")
    if not folder or not Path(folder, "belgium").is_dir():
        pytest.skip("set EPIMODELS_DATA_DIR to a folder that holds belgium/")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def example():
    from epimodels import sird

    return sird.example()
