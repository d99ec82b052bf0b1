"""Every variant of the shared recursion against its definition and against a plain loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import TRUTH, C, dated_data, noise_data, somewhere
from scipy import stats

import bayescaw as bc
from bayescaw._accelerators import windows
from bayescaw._accelerators.kernels import density, diagonal, full, whitening
from bayescaw._api import contract
from bayescaw._inference.search_plan import plan_for

SHORT = bc.Midas(days=3, lags=4)
MODELS = [
    bc.CAW(0, 1),
    bc.CAW(1, 1, "scalar"),
    bc.CAW(2, 3),
    bc.CAW(3, 2, "full"),
    bc.CAW(1, 1, dist="t-wishart"),
    bc.CAW(1, 1, "full", dist="matrix-f"),
    bc.CAW(2, 1, targeting=True),
    bc.CAW(1, 1, "full", targeting=True, leverage=bc.Leverage("market", "AB")),
    bc.CAW(2, 1, leverage=bc.Leverage("asset", "AB")),
    bc.CAW(1, 2, leverage=bc.Leverage("market", "A", "full")),
    bc.CAW(2, 2, "full", leverage=bc.Leverage("asset", "AB", "full")),
    bc.CAW(2, 1, long_run=SHORT, dist="t-wishart"),
    bc.CAW(1, 2, long_run=SHORT, leverage=bc.Leverage("market", "AB")),
    bc.CAW(2, 1, "full", long_run=SHORT, leverage=bc.Leverage("asset", "AB", "full")),
    bc.HAR((1, 3, 7)),
    bc.HAR((2, 5), "full", targeting=True, dist="matrix-f"),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def plain_means(result, init):
    """The papers' equations, a day at a time, from the public parameters."""
    model, data, start, p = result.model, result.data, result.start, result.params
    R, n = data.values, len(data.assets)
    midas, leverage = getattr(model, "long_run", None), getattr(model, "leverage", None)
    root = np.tile(np.eye(n), (len(R), 1, 1))
    if midas:
        m, count = midas.days, midas.lags
        phi = (1 - np.arange(1, count + 1) / count) ** (float(p.omega) - 1)
        for t in range(m * count, len(R)):
            sums = [R[t - m * (k + 1) : t - m * k].sum(0) for k in range(count)]
            level = p.C.values @ p.C.values.T + float(p.theta) * np.average(sums, 0, phi)
            root[t] = np.linalg.cholesky(level)
    Y = np.linalg.inv(root) @ R @ np.linalg.inv(root).mT
    mean = np.eye(n) if midas else R[start:].mean(0)
    centred = midas or model.targeting
    centre = mean if centred else 0
    S = Y.copy() if init == "observed" else np.tile(mean, (len(R), 1, 1))

    def coefficient(name, switch, lag, t):
        value = p[name].sel(lag=lag).values.copy()
        for j in range(n) if switch in p else ():
            if (data.returns[t - lag, j] if leverage.on == "asset" else data.market[t - lag]) < 0:
                value[j] += p[switch].sel(lag=lag).values[j]
                if f"{switch}_col" in p:
                    value[:, j] += p[f"{switch}_col"].sel(lag=lag).values[:, j]
        return value

    for t in range(start, len(R)):
        S[t] = mean if centred else p.C.values @ p.C.values.T
        for lag in p.lag.values:
            A = coefficient("A", "G", lag, t)
            past = Y[t - lag : t].mean(0) if isinstance(model, bc.HAR) else Y[t - lag]
            S[t] += A @ (past - centre) @ A.T
            if "B" in p:
                B = coefficient("B", "H", lag, t)
                S[t] += B @ (S[t - lag] - centre) @ B.T
    return (root @ S @ root.mT)[start:]


@every_model
@pytest.mark.parametrize("init", ["mean", "observed"])
@pytest.mark.quick
def test_filter_is_the_papers_recursion(model, init):
    result = somewhere(model, noise_data(3, 60), init)
    means = plain_means(result, init)
    np.testing.assert_allclose(result.filter(), means, rtol=1e-10)
    if model.dist == "wishart":
        nu, days = float(result.params.nu), result.data.values[result.start :]
        terms = [stats.wishart.logpdf(R, nu, S / nu) for R, S in zip(days, means, strict=True)]
        assert result.loglik == pytest.approx(sum(terms), rel=1e-11)


@every_model
def test_engines_agree(model):
    init = ["mean", "observed"][MODELS.index(model) % 2]
    contract.check_engines(somewhere(model, noise_data(3, 55), init))


@pytest.mark.parametrize("n", [1, 6, 11])
@pytest.mark.parametrize("model", [MODELS[k] for k in (8, 11, 13)], ids=repr)
def test_engines_agree_at_sizes_that_cross_vector_widths(model, n):
    contract.check_engines(somewhere(model, noise_data(n, 79), "observed", start=47))


@pytest.mark.parametrize("n", [2, 5, 6, 7, 8, 9])
@pytest.mark.parametrize(
    "model", [MODELS[3], bc.CAW(2, 1, "full", long_run=SHORT), MODELS[15]], ids=repr
)
def test_engines_agree_on_packed_and_square_rows(model, n):
    contract.check_engines(somewhere(model, noise_data(n, 85), "observed"))


@pytest.mark.parametrize("n", [35, 36, 37, 38, 39])
@pytest.mark.parametrize(
    "model", [MODELS[8], bc.CAW(2, 1, long_run=SHORT, dist="matrix-f")], ids=repr
)
def test_engines_agree_with_every_remainder_of_a_block(model, n):
    contract.check_engines(somewhere(model, noise_data(n, 47), "observed"))


OTHERS = [
    bc.CAW(long_run=bc.Kernel(20.0)),
    bc.CAW(2, 1, long_run=bc.Midas(days=3, lags=4, threshold=0.0)),
    bc.ThresholdCAW(),
    bc.ThresholdCAW(2, 2, switch="AB"),
    bc.ThresholdCAW(2, 1, "full", "asset", "AB"),
    bc.ThresholdCAW(0, 2, threshold=0.1),
]
WINDOWED = [(m, 3) for m in MODELS + OTHERS] + [(MODELS[11], 37), (OTHERS[3], 37)]


@pytest.mark.parametrize("days", [129, 131, 150])
@pytest.mark.parametrize(("model", "n"), [*WINDOWED, (MODELS[3], 9), (MODELS[8], 37)], ids=repr)
def test_windows_of_days_give_what_the_whole_series_does(model, n, days, monkeypatch):
    result = somewhere(model, noise_data(n, days + 25), ["mean", "observed"][days % 3 > 0], 25)
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    weights = np.random.default_rng(0).uniform(0.5, 1.5, days)
    whole = likelihood.evaluate(theta, weights)
    assert likelihood.engines.current().windows is None
    likelihood.release()
    monkeypatch.setattr(windows, "WINDOW_BYTES", 0)
    monkeypatch.setattr(windows, "WHOLE_BYTES", 0)
    assert likelihood.engines.current().windows is not None
    for backward in (False, True):
        assert not np.isfinite(
            likelihood.engines.current().evaluate(1e200 * theta, None, backward)[0]
        )
        found = likelihood.engines.current().evaluate(theta, weights, backward)
        for ours, theirs in zip(found[: 2 + backward], whole, strict=False):
            np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_a_kernel_is_compiled_once_for_few_assets_and_once_for_many():
    kernels = [density.density, whitening.whiten, whitening.whiten_backward]
    kernels += [diagonal.forward, diagonal.backward, full.forward, full.backward]
    counts = []
    for n, days in [(2, 30), (35, 40), (36, 40), (37, 400)]:
        for model in (MODELS[2], MODELS[3], MODELS[11]):
            result = somewhere(model, noise_data(n, days))
            result._estimate.forecaster.evaluate(result._estimate.thetas[0])
        counts.append([len(kernel.signatures) for kernel in kernels])
    assert min(counts[0]) > 0
    assert counts[0] == counts[1]
    assert counts[2] == counts[3] == [2, 2, 2, *counts[0][3:]]


@pytest.mark.quick
def test_a_hundred_assets_score_as_in_scipy():
    result = somewhere(bc.CAW(targeting=True), noise_data(100, 8))
    nu, days = float(result.params.nu), result.data.values[result.start :]
    means = plain_means(result, "mean")
    terms = [stats.wishart.logpdf(R, nu, S / nu) for R, S in zip(days, means, strict=True)]
    assert result.loglik == pytest.approx(sum(terms), rel=1e-11)


@every_model
def test_forecasts_and_files(model):
    result = somewhere(model, noise_data(3, 60))
    contract.check_steps(result)
    contract.check_forecasts(result)
    contract.check_saving(result)


@given(
    model=st.sampled_from(MODELS),
    n=st.integers(1, 9),
    days=st.integers(17, 100),
    power=st.floats(-8, 8),
)
def test_units_shift_the_likelihood_by_a_known_constant(model, n, days, power):
    data, c = noise_data(n, days), 10**power
    scaled = bc.RealizedCov(data.values * c, returns=data.returns, market=data.market)
    ours, theirs = somewhere(model, data), somewhere(model, scaled)
    shift = -ours.nobs * n * (n + 1) / 2 * np.log(c)
    assert theirs.loglik == pytest.approx(ours.loglik + shift, rel=1e-9, abs=1e-7)
    np.testing.assert_allclose(theirs.params.A, ours.params.A, rtol=1e-9)


@given(model=st.sampled_from(MODELS), seed=st.integers(0, 100))
def test_aligning_signs_changes_no_likelihood(model, seed):
    result = somewhere(model, noise_data(3, 50))
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    reference = np.random.default_rng(seed).normal(size=len(theta))
    turned = plan_for(likelihood).align(theta, reference)
    assert likelihood.evaluate(turned)[0] == pytest.approx(result.loglik, rel=1e-12)
    np.testing.assert_allclose(
        plan_for(likelihood).align(turned), plan_for(likelihood).align(theta), atol=1e-14
    )


@given(model=st.sampled_from(MODELS), seed=st.integers(0, 100))
def test_an_impossible_point_leaves_no_trace(model, seed):
    result = somewhere(model, noise_data(3, 50, seed))
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    before = likelihood.evaluate(theta)
    value, _, gradient = likelihood.evaluate(theta * np.where(theta < 2, 1e200, 1))
    assert value == -np.inf
    assert np.isfinite(gradient).all()
    after = likelihood.evaluate(theta)
    assert after[0] == before[0]
    np.testing.assert_array_equal(after[2], before[2])


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bc.CAW(), TRUTH),
        (bc.CAW(1, 1, "scalar"), TRUTH | {"A": 0.5, "B": 0.8}),
        (bc.CAW(1, 1, "full"), TRUTH | {"A": [[0.5, 0.1], [-0.05, 0.45]], "B": 0.8 * np.eye(2)}),
        (bc.CAW(2, 1), TRUTH | {"B": [[0.6, 0.65], [0.5, 0.45]]}),
        (bc.CAW(dist="t-wishart"), TRUTH | {"kappa": 9.0}),
        (bc.CAW(dist="matrix-f"), TRUTH | {"kappa": 15.0}),
        (bc.CAW(targeting=True), {"target": C @ C.T, "A": [0.5, 0.48], "B": [0.8, 0.8], "nu": 9}),
        (bc.CAW(leverage=bc.Leverage()), TRUTH | {"G": [0.1, 0.05]}),
        (
            bc.CAW(leverage=bc.Leverage("market", "AB")),
            TRUTH | {"G": [0.05, 0.05], "H": [-0.1, 0.03]},
        ),
        (
            bc.CAW(long_run=bc.Midas(10, 8)),
            TRUTH | {"B": [0.6, 0.6], "theta": 0.08, "omega": 3.0},
        ),
        (bc.HAR((1, 10)), {"C": C, "A": [[0.6, 0.5], [0.65, 0.75]], "nu": 12.5}),
    ],
    ids=lambda value: repr(value) if isinstance(value, bc.Model) else "",
)
def test_parameters_are_recovered_from_simulated_data(model, params):
    contract.check_recovery(model, params, 3000)


CONSTANT = bc.CAW(targeting=True, leverage=bc.Leverage(intercept="constant"))
WEEKLY = bc.CAW(regressors=bc.Regressors(weekday=True))
LEARNED = bc.Pool([bc.CAW(), bc.EWMA()], "learned")


@pytest.mark.parametrize(
    ("model", "name", "value", "message"),
    [
        (CONSTANT, "down_together", np.full((2, 2), 45.0), "must lie between 0 and 1"),
        (CONSTANT, "down_together", np.full((2, 2), np.nan), "has entries that are not finite"),
        (WEEKLY, "weekday_effect", np.full(5, np.nan), "has entries that are not finite"),
        (bc.ThresholdCAW(smooth=True), "variable_sd", -1.0, "must not be negative"),
        (bc.ThresholdCAW(smooth=True), "variable_sd", np.nan, "has entries that are not finite"),
        (LEARNED, "kappa", 1.0, "must be one finite number above 2"),
        (LEARNED, "kappa", [5.0, 6.0], "must be one finite number above 2"),
    ],
)
def test_fix_names_an_impossible_statistic(model, name, value, message):
    likelihood = model._bind(data := dated_data(2, 60))
    params = dict(likelihood.dataset(likelihood.space.start))
    model.fix(params, data)
    with pytest.raises(ValueError, match=f"{name} {message}"):
        model.fix(params | {name: value}, data)


def test_fix_does_not_pass_equal_weights_off_as_learned():
    likelihood = LEARNED._bind(data := noise_data(2, 60))
    with pytest.raises(ValueError, match="params lacks weights"):
        LEARNED.fix(likelihood.dataset(likelihood.space.start).drop_vars("weights"), data)


@pytest.mark.parametrize("init", ["mean", "observed"])
def test_no_gradient_depends_on_the_call_before_it(init):
    data = bc.example()[:120]
    level = bc.Midas(days=5, lags=4, weights="beta", threshold=0.0)
    model = bc.CAW(long_run=level, leverage=bc.Leverage())
    used = model._bind(data, None, init)
    theta = plan_for(used).starts()[0]
    for k in range(len(theta)):  # a level that has not changed is not taken out again
        used.evaluate(theta)
        theta[k] += 0.01
        value, _, gradient = model._bind(data, None, init).evaluate(theta)
        assert used.evaluate(theta)[0] == value > -np.inf
        np.testing.assert_array_equal(used.evaluate(theta)[2], gradient)
