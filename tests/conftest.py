import os
from pathlib import Path

import pytest

import inference  # noqa: F401  (its settings must precede the first JAX computation)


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
