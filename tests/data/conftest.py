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
