import itertools
import pickle
import re

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayescaw as bc
from bayescaw._inference.cross_validation import _WithoutDay

pytestmark = pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # short chains
TRUTH = {"C": [[0.3, 0.0], [0.1, 0.25]], "A": [0.5, 0.45], "B": [0.8, 0.85], "nu": 12}
QUICK = {"draws": 1500, "chains": 2, "tune": 200, "random_seed": 0, "progressbar": False}
SMALL = bc.CAW(0, 1, "scalar", targeting=True)


@pytest.fixture(scope="module")
def data():
    return bc.CAW().simulate(TRUTH, 400, random_seed=0)


@pytest.fixture(scope="module")
def posteriors(data):
    models = {"small": bc.CAW(0, 1), "true": bc.CAW(1, 1)}
    return bc.fit_all(models, data, method="sample", **QUICK)


def test_bic_prefers_the_true_model(data):
    fits = bc.fit_all({"small": bc.CAW(0, 1), "true": bc.CAW(1, 1), "large": bc.CAW(2, 2)}, data)
    table = bc.compare(fits)
    assert list(table.index) == ["true", "large", "small"]
    assert list(table["rank"]) == [1, 2, 3]
    assert set(table["nobs"]) == {398}
    assert table.loc["small", "delta_bic"] == fits["small"].bic - fits["true"].bic > 20
    assert table.loc["true", "LM_min"] == fits["true"].diagnostics()["LM"].min() > 0.01
    assert table.loc["small", "ljung_box_min"] < 0.001


def test_loo_prefers_the_true_model(posteriors):
    table = bc.compare(posteriors)
    theirs = az.compare({name: post.idata for name, post in posteriors.items()}, round_to="none")
    assert list(table.index) == ["true", "small"]
    assert -table.loc["small", "elpd_diff"] > 3 * table.loc["small", "elpd_diff_se"]
    np.testing.assert_allclose(table["elpd_loo"], theirs["elpd"])
    np.testing.assert_allclose(table["elpd_diff_se"], theirs["dse"])
    np.testing.assert_allclose(table["weight"], theirs["weight"], atol=1e-3)


def test_stacking_survives_densities_that_overflow(data, posteriors):
    tiny = bc.RealizedCov(data.values * 1e-120)
    table = bc.compare(bc.fit_all([bc.CAW(0, 1), bc.CAW()], tiny, method="sample", **QUICK))
    assert table["elpd_loo"].min() / 399 > 710
    np.testing.assert_allclose(table["weight"], bc.compare(posteriors)["weight"], atol=0.05)


def test_fits_and_posteriors_mix(data, posteriors):
    table = bc.compare({"ewma": bc.EWMA().fit(data), "true": posteriors["true"]})
    assert table["elpd_loo"].isna().to_dict() == {"true": False, "ewma": True}


def test_different_days_are_refused_with_the_start_that_aligns_them(data):
    har = bc.HAR((1, 5), "scalar").fit(data)
    with pytest.raises(bc.DataError, match=r"start=5 "):
        bc.compare([bc.CAW().fit(data), har])
    assert len(bc.compare([bc.CAW().fit(data, start=5), har])) == 2


def test_different_data_are_refused(data):
    fit = bc.EWMA().fit(data)
    for other, message in (
        (data[:300], "same data"),
        (data.select("asset1"), "assets"),
        (bc.RealizedCov(data.values * 2), "same units"),
    ):
        with pytest.raises(bc.DataError, match=message):
            bc.compare({"a": fit, "b": bc.EWMA().fit(other)})
    with pytest.raises(TypeError, match="fit it first"):
        bc.compare({"a": bc.CAW()})


def test_other_likelihoods_get_no_rank(data):
    smoother = bc.CAW(0, 1, "scalar", long_run=bc.Kernel(3, sides=2))
    fits = bc.fit_all({"bekk": bc.BEKK(0, 1), "smoother": smoother, "caw": bc.CAW()}, data)
    with pytest.warns(UserWarning, match="not ranked") as caught:
        table = bc.compare(fits)
    assert len(caught) == 2
    assert fits["smoother"].bic < fits["caw"].bic
    assert table["rank"].dropna().to_dict() == {"caw": 1}
    assert table.index[0] == "caw"
    assert bc.compare([fits["bekk"]])["rank"].tolist() == [1]


def test_an_approximation_that_could_decide_the_order_is_reported(data, monkeypatch):
    fits = bc.fit_all({"a": bc.EWMA(0.9), "b": bc.EWMA(0.8)}, data)
    decisive = abs(fits["a"].bic - fits["b"].bic) / (2 * 399)
    monkeypatch.setattr(
        fits["a"]._estimate.forecaster.distribution, "_error_per_day", lambda *_: 0.9 * decisive
    )
    bc.compare(fits)
    monkeypatch.setattr(
        fits["a"]._estimate.forecaster.distribution, "_error_per_day", lambda *_: 1.1 * decisive
    )
    with pytest.warns(UserWarning, match="overturn the order of a and b"):
        bc.compare(fits)


def test_a_short_sample_is_ranked_without_residual_tests(data):
    table = bc.compare([bc.EWMA().fit(data[:30])])
    assert table["LM_min"].isna().all()
    assert "fewer lags" in table["note"].iloc[0]


def test_an_outlier_is_named_and_refitting_leaves_it_out():
    values = bc.example().values[:80, :1, :1].copy()
    values[-1] *= 16
    data = bc.RealizedCov(values, bc.example().dates[:80])
    model, options = bc.CAW(0, 1), QUICK
    posterior = model.sample(data, **options)
    with pytest.warns(UserWarning, match=rf"{data.dates[-1].date()}.*refit=True"):
        plain = posterior.loo()
    refitted, refitter = posterior.loo(refit=True), _WithoutDay(posterior._estimate, 0)
    without, day = refitter.sel_observations(78)
    ours = refitter.log_likelihood__i(day, refitter.get_inference_data(refitter.sample(without)))
    assert not refitted.warning
    assert float(refitted.elpd_i[-1]) == pytest.approx(logsumexp(ours, b=1 / 3000))
    assert float(refitted.elpd_i[-1]) < float(plain.elpd_i[-1]) - 10

    # The last day drives nothing, so leaving it out is sampling the days before it. The mean of
    # its density hangs on a few draws, so the quartiles of the log-density are compared.
    same = bc.CAW(0, 1, priors=model.priors_for(data))
    draws = same.sample(data[:-1], **options).idata["posterior"]
    C, A, nu = (draws[name].values.ravel() for name in ("C", "A", "nu"))
    mean = C**2 + A**2 * values[-2, 0, 0]
    theirs = stats.gamma.logpdf(values[-1, 0, 0], nu / 2, scale=2 * mean / nu)
    quartiles = (np.percentile(x, [25, 50, 75]) for x in (ours.values, theirs))
    np.testing.assert_allclose(*quartiles, atol=0.25 * theirs.std())


def test_a_refitted_day_has_the_value_that_integration_gives():
    r = bc.example().values[:80, 0, 0] * np.append(np.ones(79), 7)
    scale = np.sqrt(r[1:].mean())
    grid = np.linspace(0.01, 2, 100) * scale, np.linspace(0, 1.8, 90), np.linspace(1, 45, 60)
    C, A, nu = np.ix_(*grid)
    joint = stats.chi.logpdf(C, 2, scale=scale / 2) + stats.norm.logpdf(A, 0.4, 0.25) - nu / 42
    for before, day in itertools.pairwise(r):
        last = stats.gamma.logpdf(day, nu / 2, scale=2 * (C**2 + A**2 * before) / nu)
        joint = joint + last
    exact = logsumexp(joint) - logsumexp(joint - last)
    posterior = bc.CAW(0, 1).sample(bc.RealizedCov(r), **QUICK | {"draws": 15_000})
    with pytest.warns(UserWarning, match="refit=True"):
        posterior.loo()
    assert float(posterior.loo(refit=True).elpd_i[-1]) == pytest.approx(exact, abs=1.5)


def test_leave_future_out_agrees_with_exact_refits(data):
    short, scores = data[:63], []
    for day in range(60, 63):
        past = SMALL.sample(short[:day], **QUICK)
        A, nu = (past.idata["posterior"][name].values.ravel() for name in ("A", "nu"))
        target, last = short.values[1:day].mean(axis=0), short.values[day - 1]
        densities = [
            stats.wishart.logpdf(short.values[day], v, (target + a * a * (last - target)) / v)
            for a, v in zip(A, nu, strict=True)
        ]
        scores.append(logsumexp(densities, b=1 / len(A)))
    posterior = SMALL.sample(short, **QUICK)
    exact = posterior.lfo(split=60, method="exact")
    np.testing.assert_allclose(exact.elpd_i, scores, atol=0.05)
    assert list(exact.elpd_i["time"].values) == list(range(60, 63))


def test_importance_sampling_saves_the_refits(data):
    posterior = bc.CAW(0, 1).sample(data[:104], **QUICK)
    exact, approx = (posterior.lfo(split=100, method=method) for method in ("exact", "approx"))
    np.testing.assert_allclose(approx.elpd_i, exact.elpd_i, atol=0.1)
    assert approx.n_refits < 2 < exact.n_refits
    with pytest.raises(ValueError, match="after the first scored day"):
        posterior.lfo(split=1)


def test_the_table_prints_what_decides_and_keeps_the_rest(data):
    models = {"true": bc.CAW(), "small": bc.CAW(0, 1, dist="t-wishart")}
    fits = bc.fit_all(models, data)
    table = bc.compare(fits)
    assert table["distribution"].to_dict() == {"true": "wishart", "small": "t-wishart"}
    gaps = np.subtract(
        *(x._estimate.forecaster.pointwise(x._estimate.thetas[0]) for x in fits.values())
    )
    assert table.loc["small", "delta_bic_se"] == pytest.approx(2 * np.sqrt(399) * gaps.std())
    assert re.match(r"By BIC, true is best, .* lead\. The distributions differ", table.verdict)
    table["mine"] = ["x", "y"]
    for shown in (repr(table), table._repr_html_(), repr(pickle.loads(pickle.dumps(table)))):
        assert all(word in shown for word in ("delta_bic", "t-wishart", "mine", "is best"))
        assert "LM_min" not in shown
    assert "LM_min" in repr(table[["LM_min"]])
    del table["rank"]
    assert "loglik" in repr(table)
    twins = bc.compare({"a": bc.EWMA(0.8).fit(data), "b": bc.EWMA(0.8001).fit(data)})
    assert twins.verdict.endswith("too little to tell them apart.")


def test_leave_future_out_results_are_ranked(data, posteriors):
    ahead = {name: posterior.lfo(-16) for name, posterior in posteriors.items()}
    before, table = ahead["true"].elpd_i.copy(), bc.compare(ahead)
    gaps = (ahead["small"].elpd_i - ahead["true"].elpd_i).values
    assert table["elpd_lfo"].to_dict() == {name: x.elpd for name, x in ahead.items()}
    assert table["elpd_lfo"].is_monotonic_decreasing
    assert table["elpd_diff"].min() == pytest.approx(-abs(gaps.sum()))
    assert table["elpd_diff_se"].max() == pytest.approx(4 * gaps.std())
    assert table.verdict.startswith("By leave-future-out")
    assert before.identical(ahead["true"].elpd_i)
    assert set(bc.compare(ahead.values()).index) == {repr(x.model) for x in posteriors.values()}
    left_out = bc.compare({name: posterior.loo() for name, posterior in posteriors.items()})
    assert left_out.verdict == bc.compare(posteriors).verdict

    doubled = SMALL.sample(bc.RealizedCov(2 * data.values), **QUICK | {"draws": 200})
    for other, message in [
        (posteriors["small"].lfo(-5), "lfo with horizon 1 on 5 days"),
        (posteriors["small"].loo(), "loo on 399 days"),
        (doubled.lfo(-16), "same units"),
        (posteriors["small"], "on every posterior"),
        (az.loo(posteriors["small"].idata, pointwise=True), "use az.compare"),
    ]:
        with pytest.raises((bc.DataError, TypeError), match=message):
            bc.compare({"true": ahead["true"], "other": other})


@pytest.mark.parametrize("centre", [0.4, 0.0])  # at zero, half of the mass is at -A
def test_the_marginal_likelihood_is_the_integral(centre):
    r = 7 * bc.example().values[:80, 0, 0]
    scale = np.sqrt(r[1:].mean())
    grid = np.linspace(0.01, 2, 80) * scale, np.linspace(-1.5, 1.5, 120), np.linspace(1, 45, 50)
    C, A, nu = np.ix_(*grid)
    of_a = stats.norm(centre, 0.25)
    joint = stats.chi.logpdf(C, 2, scale=scale / 2) + of_a.logpdf(A) + stats.expon.logpdf(nu, 0, 42)
    for before, day in itertools.pairwise(r):
        joint = joint + stats.gamma.logpdf(day, nu / 2, scale=2 * (C**2 + A**2 * before) / nu)
    exact = logsumexp(joint, b=np.prod([x[1] - x[0] for x in grid]))
    model = bc.CAW(0, 1, priors={"A": bc.Prior("Normal", mu=centre, sigma=0.25)})
    row = bc.compare([model.sample(bc.RealizedCov(r), **QUICK)], marginal_likelihood=True).iloc[0]
    assert 0.001 < row["log_ml_se"] < 0.03
    assert row["log_ml"] == pytest.approx(exact, abs=5 * row["log_ml_se"])


def test_a_result_without_a_marginal_likelihood_says_why(data, posteriors):
    pool = bc.Pool([SMALL, bc.EWMA()]).sample(data, **QUICK | {"draws": 100})
    true = posteriors["true"]
    lacking = {"needs a posterior": SMALL.fit(data), "sampled apart": pool, "Bayes": true.robust()}
    lacking["sample_smc"] = true.model.from_idata(true.idata, data)
    table = bc.compare(posteriors | lacking, marginal_likelihood=True)
    assert all(why in table.loc[why, "note"] for why in lacking)
    assert list(table["log_ml"].dropna().sort_values().index) == ["small", "true"]
    assert "marginal likelihood, true is best" in table.verdict
