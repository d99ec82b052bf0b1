import market
import pytest

import bayescaw as bc


@pytest.fixture(scope="session")
def table():
    """It ends on the Friday after Thanksgiving, with whole hours."""
    return market.bars(160)


@pytest.fixture(scope="session")
def data(table):
    return market.realize(table)


@pytest.fixture(scope="session")
def fit(data):
    return bc.CAW(structure="scalar").fit(data[:"2025-11-20"])


@pytest.fixture
def small_report(monkeypatch):
    monkeypatch.setattr("bayescaw._report.risk.PAST_PATHS", 100)
    monkeypatch.setattr("bayescaw._report.risk.KEPT_PATHS", (400, 400))
