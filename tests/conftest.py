import gc
import os
from pathlib import Path

import pytensor
import pytest
from hypothesis import settings

import bayescaw as bc

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(200_000, 20, 100)  # the compilers make millions of objects, and keep most
SLOWEST = [
    "test_every_method",
    "test_families",
    "test_papers",
    "test_sampling",
    "test_without_kernels",
    "test_manual",
    "test_pymc",
    "test_log_families",
]


def pytest_collection_modifyitems(items):
    """Begin with the slowest files, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.stem not in SLOWEST)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BAYESCAW_DATA")
    if not folder:
        pytest.skip("needs the real data: set BAYESCAW_DATA to the folder with djia10_cov.csv")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def djia(data_dir):
    """Ten stocks, 2242 days, with close-to-close returns and the market's."""
    return bc.read(
        data_dir / "djia10_cov.csv", returns=data_dir / "djia10_returns.csv", market="SPY"
    )


@pytest.fixture(scope="session")
def ak(djia):
    """The five stocks of Anatolyev and Kobotaev (2015), all days."""
    return djia.select(["AXP", "JPM", "GE", "DD", "IBM"])


@pytest.fixture(scope="session", autouse=True)
def one_core_by_default():
    """The test processes fill the cores already. Tests of workers ask for them by `cores`."""
    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr("bayescaw._inference.nuts.core_count", lambda: 1)
        yield


@pytest.fixture(autouse=True)
def own_mode():
    """No test hands PyTensor's mode on to the next, where it could change the sampler."""
    with pytensor.config.change_flags(mode=pytensor.config.mode):
        yield
