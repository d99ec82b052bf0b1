import numpy as np
import pandas as pd
import pytest

import bayescaw as bc


@pytest.fixture(scope="session")
def small():
    """Forty simulated days of three assets, with returns and a market."""
    data = bc.example()[:40]
    return bc.RealizedCov(
        data.values[:, :3, :3], data.dates, ["BRK.B", "GE", "AXP"], data.returns[:, :3], data.market
    )


@pytest.fixture
def wide(small):
    """A row a day: the lower triangle by columns, under headers that name pairs."""
    names = small.assets
    columns = {
        f"{names[i]}_{names[j]}": small.values[:, i, j] for j in range(3) for i in range(j, 3)
    }
    return pd.DataFrame(columns, small.dates.rename("date"))


@pytest.fixture
def stacked(small):
    index = pd.MultiIndex.from_product([small.dates, small.assets], names=["date", "asset"])
    return pd.DataFrame(small.values.reshape(-1, 3), index, pd.Index(small.assets, name="other"))


@pytest.fixture
def returns(small):
    return pd.DataFrame(
        np.c_[small.returns, small.market], small.dates.rename("date"), [*small.assets, "SPY"]
    )


@pytest.fixture
def same(small):
    """Assert that data hold the matrices of ``small``, and its labels or none."""

    def check(data, dates=True, assets=True, rtol=0):
        np.testing.assert_allclose(data.values, small.values, rtol=rtol, atol=0)
        assert list(data.dates) == list(small.dates if dates else range(40))
        assert data.assets == (small.assets if assets else ["asset1", "asset2", "asset3"])

    return check


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def walk():
    """Simulate prices at some times: random walks with a correlation of 0.8."""

    def simulate(times, names=("ALFA", "BRAVO"), step=1e-3, seed=0):
        draws = np.random.default_rng(seed).normal(0, step, (len(times), len(names) + 1))
        logs = (0.8**0.5 * draws[:, :1] + 0.2**0.5 * draws[:, 1:]).cumsum(axis=0)
        levels = 50 + 30 * np.arange(len(names))
        return pd.DataFrame(levels * np.exp(logs), pd.DatetimeIndex(times, name="time"), names)

    return simulate


@pytest.fixture(scope="session")
def clock():
    """List the times of some business days' sessions."""

    def times(days=5, first="09:30:00", last="16:00:00", every="5min"):
        day = pd.timedelta_range(first, last, freq=every).to_numpy()
        return (pd.bdate_range("2024-01-29", periods=days).to_numpy()[:, None] + day).ravel()

    return times


@pytest.fixture
def closes(walk, clock):
    """Five simulated days of five-minute prices."""
    return walk(clock()).round(4)


@pytest.fixture(scope="session")
def agree():
    """Assert that data hold the sums of each day's outer products of returns."""

    def check(data, prices, names=None):
        steps = [np.diff(np.log(d.values), axis=0) for _, d in prices.groupby(prices.index.date)]
        np.testing.assert_allclose(data.values, [r.T @ r for r in steps], rtol=1e-9)
        assert list(data.dates) == list(prices.index.normalize().unique())
        assert data.assets == (names or list(prices))

    return check
