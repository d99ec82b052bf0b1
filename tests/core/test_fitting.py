from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytest
import xarray as xr
from samples import TRUTH, C, noise_data
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import bayescaw as bc
from bayescaw._inference import search
from bayescaw._inference.optimise import Point, bfgs, refine


@pytest.fixture(scope="module")
def data():
    return bc.CAW().simulate(TRUTH, 400, random_seed=2)


@pytest.mark.quick
def test_one_asset_matches_scipy_in_estimates_and_both_errors(data):
    single = data.select(data.assets[:1])
    r = single.values[:, 0, 0]

    def terms(x):
        c, a, b, nu = x
        s = [r[1:].mean()]
        for before in r[:-1]:
            s.append(c * c + a * a * before + b * b * s[-1])
        return stats.gamma.logpdf(r[1:], nu / 2, scale=2 * np.array(s[1:]) / nu)

    best = optimize.minimize(lambda x: -terms(x).sum(), [0.3, 0.5, 0.8, 12], tol=1e-7)
    inverse = np.linalg.inv(-approx_hess3(best.x, lambda x: terms(x).sum()))
    scores = approx_fprime(best.x, terms, centered=True)
    fit = bc.CAW().fit(single)
    table = fit.summary().table
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.bic == pytest.approx(2 * best.fun + 4 * np.log(399))
    np.testing.assert_allclose(table["estimate"], best.x, rtol=1e-3)
    np.testing.assert_allclose(table["se_hessian"], np.sqrt(inverse.diagonal()), rtol=2e-3)
    sandwich = inverse @ scores.T @ scores @ inverse
    np.testing.assert_allclose(table["se_sandwich"], np.sqrt(sandwich.diagonal()), rtol=2e-3)


def test_the_answer_does_not_depend_on_what_was_fitted_before(data):
    model = bc.CAW(2, 1, "full", priors={"nu": bc.Prior("Uniform", lower=50, upper=60)})
    bc.CAW(2, 2).fit(data, start=2)
    first = model.fit(data)
    search._memory.clear()
    xr.testing.assert_identical(bc.CAW(2, 1, "full").fit(data).params, first.params)


def test_no_model_ends_below_one_that_it_nests(data):
    def loglik(model):
        return model.fit(data, start=5).loglik

    chain = [
        bc.CAW(0, 1, "scalar"),
        bc.CAW(0, 1),
        bc.CAW(1, 1),
        bc.CAW(1, 2),
        bc.CAW(1, 2, leverage=bc.Leverage()),
        bc.CAW(1, 2, "full", leverage=bc.Leverage()),
    ]
    assert (np.diff([loglik(model) for model in chain]) > -1e-6).all()
    assert loglik(bc.HAR((1, 3, 5))) >= max(loglik(bc.HAR((1, 5))), loglik(chain[1])) - 1e-6
    assert loglik(bc.CAW(dist="t-wishart")) >= loglik(chain[2]) - 0.01  # kappa stops at a million


def test_climbing_survives_walls_and_leaves_saddles():
    def walled(x):
        if (x <= 0).any():
            return -np.inf, 0 * x
        return np.sum(np.log(x) - 100 * x), 1 / x - 100

    for inverse in (np.eye(3), None):
        np.testing.assert_allclose(bfgs(walled, np.ones(3), inverse, 1e-10).x, 0.01, rtol=1e-4)

    def saddle(x):
        return -((x[0] ** 2 - 1) ** 2) - x[1] ** 2, np.array(
            [4 * x[0] * (1 - x[0] ** 2), -2 * x[1]]
        )

    assert abs(refine(saddle, Point(np.zeros(2), -1, 0)).x[0]) == pytest.approx(1, abs=1e-3)


def test_newer_data_are_matched_by_name_and_date():
    data = bc.example()
    fit = bc.CAW().fit(data[:500].select(data.assets[:2]), start=data.dates[10])
    longer = fit.filter(data.select(data.assets[::-1]))
    xr.testing.assert_allclose(longer[:490], fit.filter())
    with pytest.warns(bc.DataWarning, match="gap of about 200 days"):
        np.testing.assert_allclose(fit.filter(data[700:])[-1], longer[-1], rtol=1e-9)
    with pytest.raises(bc.DataError, match=data.assets[0]):
        fit.filter(data.select(data.assets[1:]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bc.CAW(-1), "p must be a whole number"),
        (lambda d: bc.CAW(1, 0), "q must be a whole number of at least 1"),
        (lambda d: bc.CAW(structure="diag"), "Did you mean 'diagonal'"),
        (lambda d: bc.CAW(dist="normal"), "dist='normal' is not known"),
        (lambda d: bc.CAW(targeting=True, long_run=bc.Midas()), "choose one"),
        (lambda d: bc.CAW(leverage="asset"), r"must be bc.Leverage\(\)"),
        (lambda d: bc.HAR((5, 1)), "windows must rise"),
        (lambda d: bc.Prior("Normal", sd=1), "no argument 'sd'"),
        (lambda d: bc.Prior("Gamma", alpha=1, beta=-1), "beta of a Gamma prior must be positive"),
        (lambda d: bc.CAW(priors={"nu": 3}), "must be like bc.Prior"),
        (lambda d: bc.CAW(priors={"mu": bc.Prior("Normal")}).build(d), "prior for 'mu'"),
        (lambda d: bc.CAW(priors={"A": bc.Prior("Normal", mu=[1, 2, 3])}).build(d), "broadcast"),
        (lambda d: bc.CAW(priors={"nu": bc.Prior("Beta", alpha=1, beta=1)}).build(d), "no mass"),
        (lambda d: bc.CAW().build(d, engine="jax"), "engine='jax'"),
        (lambda d: bc.CAW().fit(d, init="zero"), "init='zero'"),
        (lambda d: bc.CAW(2, 1).fit(d, start=1), "only from position 2"),
        (lambda d: bc.CAW().fit(d[:6]), "Too few days"),
        (lambda d: bc.CAW(long_run=bc.Midas()).fit(d[:200]), "needs 241 days"),
        (lambda d: bc.CAW(leverage=bc.Leverage("market")).fit(d), "market's daily returns"),
        (lambda d: bc.CAW(leverage=bc.Leverage()).fit(bc.RealizedCov(d.values)), "daily returns"),
        (lambda d: bc.CAW().fix({"C": C}, d), "lacks A, B, nu"),
        (lambda d: bc.CAW().fix(TRUTH | {"G": 1}, d), "no parameter 'G'"),
        (lambda d: bc.CAW().fix(TRUTH | {"A": C}, d), r"A\[0, 1, 0\] is 0.2"),
        (lambda d: bc.CAW().fix(TRUTH | {"nu": 0.5}, d), "nu is 0.5"),
        (lambda d: bc.CAW().fix(TRUTH | {"B": [9, 9]}, d), "not a finite, positive definite"),
        (lambda d: bc.CAW().fix(TRUTH, d).std_errors(), "fixed, not estimated"),
        (lambda d: bc.CAW().fix(TRUTH, d).long_run(), "no long-run component"),
        (lambda d: bc.CAW().simulate(TRUTH | {"B": [1.5, 1.5]}, 100), "exploded"),
        (lambda d: bc.CAW().sample(d, draws=10**12), "fewer draws"),
        (lambda d: bc.from_toml('family = "CAW"\nr = 2'), "no setting 'r'"),
        (lambda d: bc.from_toml('family = "cow"\n'), "Choose from"),
    ],
)
def test_bad_input_names_its_cause(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(data)


def test_a_full_model_of_500_assets_is_refused():
    data = bc.RealizedCov(np.tile(np.eye(500), (12, 1, 1)))
    with pytest.raises(ValueError, match=r"limit is 25,000.*targeting=True"):
        bc.CAW(structure="full").fit(data)


def test_a_midas_mean_that_is_not_positive_definite_is_an_error_not_nan(data):
    model = bc.CAW(0, 1, long_run=bc.Midas(2, 3))
    params = {"C": 0.01 * C, "theta": 0.5, "omega": 2.0, "A": [1.1, 1.1], "nu": 2.0}
    calm = bc.RealizedCov(np.tile(np.eye(2), (20, 1, 1)))
    with pytest.raises(ValueError, match=r"At step \d+.*not positive definite"):
        model.fix(params, calm).forecast(10, random_seed=0)
    likelihood, theta = model._bind_at(params, data, None, "mean")
    assert likelihood.evaluate(theta)[0] == -np.inf


def test_a_climb_does_not_search_for_gains_below_rounding():
    calls = []

    def hill(x):
        calls.append(x)
        return 3e7 - np.cosh(x).sum() + 2e-8 * np.sin(1e9 * x).sum(), -np.sinh(x)

    point = bfgs(hill, np.array([2e-5, -3e-5]), np.eye(2), 1e-7)
    assert point.gain < 1e-8
    assert len(calls) == 1


def test_refining_takes_a_last_step_whose_gain_is_below_rounding():
    def hill(x):
        return -1e6 - x @ x / 2, -x

    start = np.array([3e-6, -2e-6])
    np.testing.assert_allclose(refine(hill, Point(start, hill(start)[0], 0)).x, 0, atol=1e-10)


def test_a_climb_is_cut_short_in_a_valley_narrower_than_the_grid_and_can_go_on():
    turn, calls = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0], []
    stiffness = np.geomspace(1, 1e12, 10)

    def valley(x):
        calls.append(y := turn @ x - 1)
        return -stiffness @ y**2 / 2, -(stiffness * y) @ turn

    start, inverse = (1 + 30 / np.sqrt(stiffness)) @ turn, turn.T / stiffness @ turn
    cut = bfgs(valley, start, inverse, 1e-4, bits=12)
    assert cut.gain == np.inf
    assert bfgs(valley, cut.x, inverse, 1e-4).value > -1e-3
    assert len(calls) < 300


def test_a_fit_leaves_a_saddle_on_which_the_search_has_ended(data, monkeypatch):
    model = bc.CAW(0, 1, "scalar")
    best = model.fit(data).loglik

    def without_news(likelihood, initvals):
        theta = likelihood.space.start.copy()
        theta[likelihood.space.slices["A"]] = 0.0  # its slope is zero there
        return search.Maxima([theta], [-np.inf], 1, None)

    monkeypatch.setattr("bayescaw._inference.maximum_likelihood.search", without_news)
    fit = model.fit(data)
    assert fit.converged
    assert fit.loglik == pytest.approx(best, abs=1e-3)


def test_toml_is_read_in_any_letter_case():
    text = "FAMILY='caw'\nDist='T-Wishart'\n[Priors.nu]\nDIST='gamma'\nAlpha=4\nBETA=1"
    priors = {"nu": bc.Prior("Gamma", alpha=4, beta=1)}
    assert bc.from_toml(text) == bc.CAW(dist="t-wishart", priors=priors)


def test_initvals_choose_the_maximum():
    # With uncorrelated assets, the relative sign of their coefficients is not seen.
    model, params = bc.CAW(0, 1), {"C": np.eye(2), "A": [0.6, 0.6], "nu": 8}
    data = bc.RealizedCov(model.simulate(params, 400, random_seed=0).values * np.eye(2))
    best, other = model.fit(data, initvals=params), model.fit(data, initvals={"A": [0.6, -0.5]})
    assert other.loglik == pytest.approx(best.loglik, abs=1e-4)
    assert np.linalg.det(other.params["A"][0]) < 0 < np.linalg.det(best.params["A"][0])
    draws = model.sample(data, initvals=other.params, random_seed=0, progressbar=False).idata
    assert (draws.posterior.A.prod("asset") < 0).all()
    with pytest.raises(ValueError, match="no finite likelihood at initvals"):
        bc.CAW().fit(data, initvals={"B": [9, 9]})


@pytest.mark.parametrize("text", ["family = 'CAW'", 'family="CAW"', "family='CAW' # a/b.c"])
def test_one_line_of_toml_is_text(text, tmp_path):
    assert bc.from_toml(text) == bc.CAW()
    (path := tmp_path / "p=2.txt").write_text(text + "\np = 2")
    assert bc.from_toml(str(path)) == bc.CAW(2)
    with pytest.raises(FileNotFoundError):
        bc.from_toml("q=3.toml")


def on_two_processors(likelihood, monkeypatch):
    """Search twice; the second time, errors of one bit reach all values, gradients and scores."""
    kind, rng, found = type(likelihood.engines.current()), np.random.default_rng(0), []
    evaluate = kind.evaluate

    def rounded_otherwise(self, theta, *rest):
        return evaluate(self, theta * (1 + 2e-16 * rng.integers(-1, 2, len(theta))), *rest)

    for function in (evaluate, rounded_otherwise):
        monkeypatch.setattr(kind, "evaluate", function)
        monkeypatch.setattr(search, "_memory", {})
        found.append(search.search(likelihood))
    return found


def test_rounding_does_not_steer_the_search(monkeypatch):
    model, data = bc.CAW(1, 1, "full", leverage=bc.Leverage("market")), noise_data(3, 100)
    ours, theirs = on_two_processors(model._bind(data), monkeypatch)
    np.testing.assert_array_equal(ours.seed, theirs.seed)
    np.testing.assert_array_equal(ours.thetas[1:], theirs.thetas[1:])


def test_rounding_does_not_steer_the_search_along_a_ridge(ak, monkeypatch):
    model = bc.CAW(1, 1, long_run=bc.Midas(), leverage=bc.Leverage("market", "AB"))
    ours, theirs = on_two_processors(model._bind(ak[:1236], 243, "observed"), monkeypatch)
    np.testing.assert_array_equal(ours.seed, theirs.seed)
    assert ours.values[0] == pytest.approx(theirs.values[0], abs=0.1)


def test_rounding_does_not_steer_the_second_round(ak, monkeypatch):
    model = bc.CAW(2, 2, long_run=bc.Midas())
    ours, theirs = on_two_processors(model._bind(ak[:1236], 242, "observed"), monkeypatch)
    assert ours.explored is not None
    np.testing.assert_array_equal(ours.explored, theirs.explored)


def test_fits_in_threads_leave_pytensors_mode_as_it_was():
    before, data = pytensor.config.mode, bc.example().select(["ALPHA", "BRAVO"])
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(bc.CAW(structure="scalar").fit, [data[: 200 + k] for k in range(4)]))
    assert pytensor.config.mode == before
