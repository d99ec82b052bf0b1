"""The estimators for ticks, quarticity and the signature plot, on simulated trades."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._cli.main import main
from bayescaw._readers.prices import estimators
from bayescaw._readers.prices.ticks import Ticks

HOURS = "09:30-16:00"


@pytest.fixture(scope="module")
def trades(walk, clock):
    """Sixty days with a variance of 1e-4, and a noisy trade every five and every ten seconds."""
    prices = walk(clock(60, every="1s"), step=(1e-4 / 23_400) ** 0.5)
    rng = np.random.default_rng(1)
    prices *= np.exp(rng.normal(0, 2e-4, prices.shape))
    return prices.where(rng.random(prices.shape) < [0.2, 0.1]).dropna(how="all")


def mean_of(data):
    (a, c), (_, b) = data.values.mean(axis=0)
    return c / np.sqrt(a * b), [a, b]


def refreshed(day):
    """Sample whenever every asset has traded again, in a plain loop."""
    rows, last, waiting = [], {}, set(day)
    for row in np.log(day).to_dict("records"):
        traded = {name: price for name, price in row.items() if np.isfinite(price)}
        last |= traded
        waiting -= set(traded)
        if not waiting:
            rows.append([last[name] for name in day])
            waiting = set(day)
    return np.array(rows)


@pytest.mark.parametrize("estimator", ["kernel", "pre-averaging"])
def test_noise_and_asynchrony_are_overcome(trades, estimator):
    correlation, variances = mean_of(bc.realize(trades, estimator=estimator, hours=HOURS))
    assert correlation == pytest.approx(0.8, abs=0.05)
    np.testing.assert_allclose(variances, 1e-4, rtol=0.1)


def test_one_second_returns_are_not(trades):
    with pytest.warns(bc.DataWarning, match="too seldom.*estimator='kernel'"):
        assert mean_of(bc.realize(trades, "1s", hours=HOURS))[0] < 0.4


def test_refresh_time_equals_a_loop(walk, clock):
    prices = walk(clock(1, every="10s"), list("ABC"))
    day = prices.where(np.random.default_rng(0).random(prices.shape) < [0.9, 0.2, 0.5])
    steps = np.diff(refreshed(day), axis=0)
    data = bc.realize(day, estimator="refresh-time")
    np.testing.assert_allclose(data.values[0], steps.T @ steps)
    np.testing.assert_allclose(data.returns, bc.realize(day).returns)
    thinned = bc.realize(prices, "5min", estimator="refresh-time")
    np.testing.assert_allclose(thinned.values, bc.realize(prices).values)


def test_the_kernel_equals_its_formula(trades, monkeypatch):
    monkeypatch.setattr(estimators, "noise_ratio", lambda asset: 0.002)
    day = trades.loc["2024-01-29"]
    p = refreshed(day)
    x = np.diff([(p[0] + p[1]) / 2, *p[2:-2], (p[-2] + p[-1]) / 2], axis=0)
    lags = int(np.ceil((12**2 / 0.269) ** 0.2 * 0.002**0.4 * len(x) ** 0.6))
    expected = x.T @ x
    for h in range(1, lags + 1):
        u, gamma = h / (lags + 1), x[h:].T @ x[:-h]
        expected += (1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3) * (gamma + gamma.T)
    np.testing.assert_allclose(bc.realize(day, estimator="kernel").values[0], expected)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_bandwidth_follows_the_noise(noise):
    rng, times = np.random.default_rng(0), np.arange(23_400) * 10**6
    walks = rng.normal(0, (1e-4 / 23_400) ** 0.5, (100, 23_400)).cumsum(axis=1)
    days = walks + rng.normal(0, noise, walks.shape)
    found = np.mean([estimators.noise_ratio(Ticks(times, times, day)) for day in days])
    # Each two-minute return holds the noise twice, and so does each twenty-minute one.
    expected = (noise**2 + 1e-4 / 390) / (1e-4 + 2 * 20.5 * noise**2)
    assert found == pytest.approx(expected, rel=0.15)


def test_pre_averaging_equals_its_formula(walk, clock):
    day = walk(clock(1, every="1min"))
    x, k = np.diff(np.log(day.values), axis=0), int(0.8 * 390**0.5)
    g = [min(j / k, 1 - j / k) for j in range(1, k)]
    means = np.array([sum(w * x[i + j] for j, w in enumerate(g)) for i in range(390 - k + 2)])
    expected = 390 / (390 - k + 2) / np.dot(g, g) * means.T @ means
    np.testing.assert_allclose(bc.realize(day, estimator="pre-averaging").values[0], expected)


@pytest.mark.parametrize("estimator", estimators.FROM_TICKS)
def test_every_estimate_is_positive_semidefinite(estimator):
    rng = np.random.default_rng(0)
    for size in (2, 3, 5, 6, 20, 300):
        prices, times = rng.standard_t(2, (size, 8)), np.arange(size) * 10**7
        assets = [Ticks(times, times, column) for column in prices.T]
        eigenvalues = np.linalg.eigvalsh(estimators.FROM_TICKS[estimator](prices, assets))
        assert eigenvalues[0] > -1e-12 * eigenvalues[-1]


def test_real_ticks(data_dir):
    folder = data_dir / "intraday"
    day = bc.realize(folder / "one_minute.csv", estimator="pre-averaging").values[0]
    assert day.sum() == pytest.approx(0.00065673, rel=0.02)  # the R package highfrequency
    coarse = bc.realize(folder / "multi_trades.csv.gz").values
    for estimator in ("kernel", "pre-averaging"):
        data = bc.realize(folder / "multi_trades.csv.gz", estimator=estimator)
        np.testing.assert_allclose(data.values, coarse, rtol=0.2)
    assert len(bc.realize(folder / "multi_trades.csv.gz", estimator="refresh-time")) == 1


def test_quarticity(closes, trades):
    steps = 100 * np.diff(np.log(closes.values).reshape(5, 79, 2), axis=1)
    data = bc.realize(closes, percent=True)
    np.testing.assert_allclose(data.quarticity, 78 / 3 * (steps**4).sum(axis=1))
    week = bc.realize(closes, percent=True, period="week")
    np.testing.assert_allclose(week.quarticity[0], 390 / 3 * (steps**4).sum(axis=(0, 1)))
    # With a constant volatility it is the variance squared, here with some noise in it.
    from_ticks = bc.realize(trades, estimator="kernel", hours=HOURS).quarticity
    np.testing.assert_allclose(from_ticks.mean(axis=0), (1e-4 + 156 * 2e-4**2) ** 2, rtol=0.2)


def test_quarticity_follows_the_data(closes, tmp_path):
    data = bc.realize(closes)
    np.testing.assert_array_equal(data[1:3].select("BRAVO").quarticity, data.quarticity[1:3, 1:])
    closes.to_csv(tmp_path / "p.csv")
    assert main(["realize", str(tmp_path / "p.csv"), "-o", str(tmp_path / "a.nc")]) == 0
    part = bc.read(tmp_path / "a.nc", assets=["BRAVO"], first=1)
    np.testing.assert_array_equal(part.quarticity, data.quarticity[1:, 1:])
    dataset = data._to_dataset()
    for copy in (bc.RealizedCov._from_dataset(dataset), pickle.loads(pickle.dumps(data))):
        assert copy._fingerprint() == data._fingerprint()
    old = bc.RealizedCov._from_dataset(dataset.drop_vars("quarticity"))
    assert old.quarticity is None and old._fingerprint() != data._fingerprint()
    assert bc.RealizedCov._trusted(*data.__getstate__()[:7])._fingerprint() == old._fingerprint()
    with pytest.raises(bc.DataError, match="quarticity is negative on day 0"):
        bc.RealizedCov(data.values, quarticity=-data.quarticity)


@pytest.mark.filterwarnings("ignore:some assets trade too seldom")
def test_the_signature_plot_shows_what_realize_gives(trades, tmp_path):
    some, every = trades.loc[:"2024-02-02"], ["5s", "10min"]
    variance, correlation = bc.plots.signature(some, every, hours=HOURS).axes
    found = [mean_of(bc.realize(some, step, hours=HOURS)) for step in every]
    np.testing.assert_allclose(variance.lines[0].get_ydata(), [v[0] for _, v in found])
    np.testing.assert_allclose(
        correlation.lines[0].get_xydata().T, [[5, 600], [c for c, _ in found]]
    )
    some.to_parquet(tmp_path / "p.parquet")
    words = ["realize", tmp_path / "p.parquet", "-o", tmp_path / "a.nc", "--hours", HOURS]
    words += ["--estimator", "kernel", "--signature", tmp_path / "s.png"]
    assert main(list(map(str, words))) == 0
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    kernel = mean_of(bc.read(tmp_path / "a.nc"))[0]
    assert correlation.lines[1].get_ydata()[0] == pytest.approx(kernel)
    plt.close("all")
    with pytest.raises(bc.DataError, match="needs intraday prices"):
        bc.plots.signature(some.groupby(pd.Grouper(freq="B")).last())
