import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayescaw as bc
from bayescaw._comparison import losses, rolling

DATA = bc.example().select(["ALPHA", "BRAVO"])[:360]
SPLIT = 300


@pytest.fixture(scope="module")
def bt():
    models = {"caw": bc.CAW(), "arch": bc.CAW(0, 1), "ewma": bc.EWMA(), "bekk": bc.BEKK(0, 1)}
    return bc.backtest(models, DATA, SPLIT, horizons=(1, 3))


def test_forecasts_are_those_of_a_user_on_each_day(bt):
    fit = bc.CAW().fit(DATA[:SPLIT])
    np.testing.assert_allclose(bt.forecasts().sel(model="caw"), fit.filter(DATA)[-60:], rtol=1e-10)
    far = bt.forecasts(3).sel(model="caw")
    assert list(far["time"].values) == list(DATA.dates[SPLIT + 2 :].values)
    mean = fit.forecast(3, data=DATA[:320], draws=1).mean[2]
    np.testing.assert_allclose(far.sel(time=DATA.dates[322]), mean, rtol=1e-10)


@pytest.mark.quick
def test_losses_by_hand(bt):
    day, nu = 340, float(bc.CAW().fit(DATA[:SPLIT]).params["nu"])
    S, R = bt.forecasts().sel(model="caw", time=DATA.dates[day]).values, DATA.values[day]
    ratio, error, r = np.linalg.inv(S) @ R, R - S, DATA.returns

    def safest(gains, target):
        rule = {"type": "eq", "fun": lambda w: w @ gains - target}
        return optimize.minimize(lambda w: w @ S @ w, [0, 0], constraints=rule, tol=1e-14).x

    def disutility(gains):
        earned = safest(gains, 20 / 252) @ r[day]
        return 3 * earned**2 - earned

    expected = {
        "stein": np.trace(ratio) - np.log(np.linalg.det(ratio)) - 2,
        "qlike": np.log(np.linalg.det(S)) + np.trace(ratio),
        "frobenius": np.trace(error.T @ error),
        "frobenius_variance": error[0, 0] ** 2 + error[1, 1] ** 2,
        "frobenius_covariance": error[0, 1] ** 2,
        "frobenius_norm": np.linalg.norm(error),
        "log_score": -stats.wishart.logpdf(R, nu, S / nu),
        "min_variance": safest(np.ones(2), 1) @ R @ safest(np.ones(2), 1),
        "utility": disutility(r[:day].mean(axis=0)),
        "utility_foresight": disutility(r[day : day + 3].mean(axis=0)),
    }
    assert set(expected) == set(losses.LOSSES)
    for name, value in expected.items():
        assert bt.losses(name).loc[DATA.dates[day], "caw"] == pytest.approx(value, rel=1e-5), name
    assert bt.losses("log_score")["bekk"].isna().all()


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_stein_is_positive_and_ignores_any_change_of_basis(seed, n):
    rng = np.random.default_rng(seed)
    roots, basis = rng.normal(size=(2, 1, n, n + 3)), rng.normal(size=(n, n)) + 4 * np.eye(n)
    pair = roots @ roots.mT

    def stein(S, R):
        return losses.stein(losses.Case(S, bc.RealizedCov(R), np.array([0]), 1))[0]

    assert stein(*pair) > 0
    assert stein(pair[0], pair[0]) == pytest.approx(0, abs=1e-9)
    assert stein(*(basis @ pair @ basis.T)) == pytest.approx(stein(*pair), rel=1e-6)


@pytest.mark.parametrize("window", ["expanding", "rolling"])
def test_warm_refits_equal_fresh_fits(window):
    found = bc.backtest([bc.CAW()], DATA, SPLIT, refit_every=25, window=window)
    first = 50 if window == "rolling" else 0
    fresh = bc.CAW().fit(DATA[first:350]).filter(DATA[first:])[-10:]
    np.testing.assert_allclose(found.forecasts()[0, -10:], fresh, rtol=2e-4)
    assert found.summary()["estimates"].tolist() == [3]


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
@pytest.mark.parametrize(
    "options", [{}, {"refit_every": 4}, {"refit_every": 4, "window": "rolling"}]
)
def test_no_forecast_changes_when_later_data_change(options):
    models = [
        bc.CAW(structure="scalar", targeting=True),
        bc.CAW(structure="scalar", long_run=bc.Midas(5, 4), leverage=bc.Leverage("market")),
        bc.CAW(structure="scalar", long_run=bc.Kernel()),
        bc.HAR((1, 5), "scalar"),
        bc.ReDCC(),
        bc.WAR(),
        bc.BEKK(0, 1),
        bc.EWMA(),
    ]
    data, cut = DATA[: SPLIT + 10], SPLIT + 6
    factor = np.where(np.arange(len(data)) < cut, 1.0, -1.5)
    changed = bc.RealizedCov(
        data.values * factor[:, None, None] ** 2,
        data.dates,
        data.assets,
        data.returns * factor[:, None],
        data.market * factor,
    )
    one, other = (
        bc.backtest(models, d, SPLIT, (1, 3), paths=20, **options) for d in (data, changed)
    )
    for horizon in (1, 3):
        ours, theirs = one.forecasts(horizon).values, other.forecasts(horizon).values
        np.testing.assert_allclose(ours[:, :7], theirs[:, :7], rtol=1e-12, equal_nan=False)
        assert (ours[:, 7] != theirs[:, 7]).any(axis=(1, 2)).all()
    for loss in ("log_score", "utility"):
        pd.testing.assert_frame_equal(one.losses(loss)[:6], other.losses(loss)[:6], rtol=1e-12)


def test_simulated_means_agree_with_a_forecast():
    model = bc.CAW(structure="scalar", leverage=bc.Leverage())
    found = bc.backtest([model], DATA[: SPLIT + 4], SPLIT, 4, paths=20_000).forecasts(4)
    mean = model.fit(DATA[:SPLIT]).forecast(4, draws=20_000, random_seed=1).mean[3]
    np.testing.assert_allclose(found[0, 0], mean, rtol=0.01)


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
def test_nuts_is_close_to_maximum_likelihood(bt):
    sampler = {"draws": 100, "chains": 2, "tune": 100}
    models = {"caw": bc.CAW(), "ewma": bc.EWMA()}
    found = bc.backtest(models, DATA, SPLIT, method="sample", sampler=sampler)
    for loss in ("stein", "log_score"):
        gap = found.losses(loss)["caw"] - bt.losses(loss)["caw"]
        assert 0 < abs(gap.mean()) < 0.05


def test_the_confidence_set_drops_a_bad_model_and_keeps_twins_together(bt):
    noise = np.random.default_rng(0).normal(size=(500, 3))  # a mean's error is 0.045
    table = pd.DataFrame(noise - noise.mean(axis=0) + [0, 0.02, 1], columns=list("abc"))
    table = table.assign(twin=table["b"], gap=table["a"].where(table.index > 0))
    for method in ("range", "max"):
        found = bt.mcs(table, method=method)
        assert set(found.index[found["included"]]) == {"a", "b", "twin"}
        assert found.loc["b", "pvalue"] == found.loc["twin", "pvalue"]
        assert np.isnan(found.loc["gap", "pvalue"])
    found = bt.mcs("stein", block=5)
    assert (found.index[0], found["pvalue"].iloc[0]) == ("caw", 1)
    assert not found.loc["bekk", "included"]


def test_periods_include_both_dates(bt):
    period = (DATA.dates[310], DATA.dates[319])
    pd.testing.assert_frame_equal(bt.losses(period=period), bt.losses()[10:20])
    assert "fixed window" in repr(bt)


def test_days_without_a_forecast_are_named_and_not_averaged_away(monkeypatch):
    real = rolling.expected

    def failing(likelihood, thetas, origins, steps):
        if 310 in origins:
            raise ValueError("not positive definite")
        return real(likelihood, thetas, origins, steps)

    monkeypatch.setattr(rolling, "expected", failing)
    with pytest.warns(RuntimeWarning, match=str(DATA.dates[310].date())):
        found = bc.backtest([bc.EWMA()], DATA, SPLIT)
    assert np.flatnonzero(found.losses().isna()).tolist() == [10]
    assert found.summary()["stein"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": 360}, "outside the data"),
        ({"split": 0}, "no days to estimate"),
        ({"horizons": (0,)}, "at least 1"),
        ({"horizons": (61,)}, "from 1 to 60"),
        ({"window": "rolling"}, "refit_every"),
        ({"sampler": {"draws": 10}}, "sample"),
        ({"models": {}}, "at least one"),
        ({"models": [bc.CAW(), bc.CAW()]}, "twice"),
        ({"models": [bc.CAW(long_run=bc.Kernel(20, sides=2))]}, "later days"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        bc.backtest(**{"models": [bc.CAW()], "data": DATA, "split": SPLIT} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda bt: bt.losses("stien"), "Did you mean 'stein'"),
        (lambda bt: bt.losses(horizon=2), r"has \(1, 3\)"),
        (lambda bt: bt.losses("log_score", 3), "one day ahead"),
        (lambda bt: bt.losses(period=(10, 20)), "before the first day"),
        (lambda bt: bt.mcs(period=(300, 330)), "shorter block"),
    ],
)
def test_bad_questions(bt, call, message):
    with pytest.raises(ValueError, match=message):
        call(bt)


def test_the_published_losses_of_the_diagonal_caw_3_2(ak):
    found = bc.backtest([bc.CAW(3, 2)], ak, 1236, start=242, init="observed")
    for period, stein, frobenius in (
        (("2006-01-04", "2008-08-28"), 0.967, 36.99),
        (("2008-08-29", "2009-06-09"), 1.260, 2333),
    ):
        means = found.summary(period=period).iloc[0]
        assert means["stein"] == pytest.approx(stein, abs=0.005)
        assert means["frobenius"] == pytest.approx(frobenius, rel=0.01)
