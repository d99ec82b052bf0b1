import numpy as np
import pytest

import bayescaw as bc


@pytest.fixture(scope="session")
def series():
    return bc.example().select(["ALPHA", "BRAVO", "CHARLIE"])[:500]


@pytest.fixture(scope="session")
def fit(series):
    return bc.CAW().fit(series[:400])


@pytest.fixture(scope="session")
def bare(fit):
    """The same parameters on the matrices alone."""
    data = fit.data
    return fit.model.fix(fit.params, bc.RealizedCov(data.values, data.dates, data.assets))


@pytest.fixture(scope="session")
def leveraged(series):
    return bc.CAW(leverage=bc.Leverage("market")).fit(series[:400])


@pytest.fixture(scope="session")
def tomorrow(fit):
    return np.array(fit.forecast(1, draws=1).mean[0])
