import os
import tempfile
from pathlib import Path

import pytest

import inference  # noqa: F401  (its settings must precede the first JAX computation)

# Long files go first, so that no worker is left with one at the end. The notebooks and the stored
# checkpoints follow the example's fit, whose compiled programs they use.
FIRST = (
    "test_fit.py",
    "test_calibration.py",
    "test_batch.py",
    "test_notebooks.py",
    "test_stored.py",
)


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: places.get(item.path.name, len(FIRST)))


def pytest_configure(config):
    """Let the workers, their commands and the notebooks' kernels share compiled programs."""
    config.option.loadscopereorder = False  # xdist would order the files by their number of tests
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
