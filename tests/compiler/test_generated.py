"""Generated code against the plain scan, and when it is compiled."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import MODELS, dated_data, noise_data, with_gaps

import bayescaw as bc
from bayescaw import extend
from bayescaw._compiler import codegen, program, tape
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.engine import Engine
from bayescaw._model.generated import GeneratedMeans, generate

DATA = noise_data(3, 22)


@dataclass(frozen=True, repr=False)
class Pieced(extend.Family):
    """Yesterday's matrix and mean, and a slow average, go through the `PIECES` that it names."""

    pieces: tuple[str, ...] = ()
    dist: str = "wishart"
    long_run: extend.LongRun | None = None

    lags, requires = 3, ("returns",)

    @property
    def targeting(self):
        return self.long_run is None

    def parameters(self, sample):
        share = {"prior": bc.Prior("Beta", alpha=2, beta=2), "lower": 0, "upper": 1}
        return [
            extend.Parameter("a", start=0.2, **share),
            extend.Parameter("b", start=0.6, sums_with="a", **share),
            extend.Parameter("c", start=0.4, dims={"asset": sample.assets}, **share),
        ]

    def initial_state(self, params, past, xp):
        return past.presample(), past.presample() * params["b"][..., None, None], past.R(2)

    def step(self, params, past, state, xp):
        (S, slow, fixed), X = state, past.R(1)
        a, b = params["a"][..., None, None], params["b"][..., None, None]
        for name in self.pieces:
            X = PIECES[name](X, S, slow + fixed, params["c"], past, xp)
        S = (1 - a - b) * params["target"] + a * X + b * S
        return S, (S, b * slow + (1 - b) * X, 0.9 * fixed + 0.1 * past.R(1))


def scaled(X, by):
    return X * extend.outer(by)


def ratio(X, S):
    return extend.diagonal(X) / extend.diagonal(S)


def root_of(S, X, xp):
    white = xp.linalg.solve_triangular(xp.linalg.cholesky(S), xp.linalg.cholesky(X), lower=True)
    return extend.sandwich(xp.linalg.cholesky(S), white.mT @ white)


PIECES = {  # each keeps a matrix positive definite
    "older": lambda X, S, M, c, past, xp: (X + past.average(2, lag=2)) / 2,
    "weighted": lambda X, S, M, c, past, xp: X / 2 + past.weighted(xp.exp(-c[..., :2])) / 4,
    "slow": lambda X, S, M, c, past, xp: X / 2 + scaled(M, c),
    "ratio": lambda X, S, M, c, past, xp: scaled(X, ratio(X, S) ** (-c / 2)),
    "clip": lambda X, S, M, c, past, xp: scaled(X, xp.clip(ratio(S, X), c, 1.2)),
    "log": lambda X, S, M, c, past, xp: scaled(X, xp.sigmoid(c - xp.log(ratio(X, M)))),
    "falls": lambda X, S, M, c, past, xp: scaled(X, xp.switch(past.returns() < 0, 1 + c, 0.9)),
    "correlations": lambda X, S, M, c, past, xp: scaled(
        extend.correlations(X), xp.sqrt(extend.diagonal(S)) * xp.softplus(c)
    ),
    "solve": lambda X, S, M, c, past, xp: 2 * extend.symmetric(S @ xp.linalg.solve(S + X, X)),
    "roots": lambda X, S, M, c, past, xp: root_of(S, X, xp),
}


def assert_is_the_scan(likelihood, seed=0):
    bound, rng = likelihood.bound, np.random.default_rng(seed)
    theta = plan_for(likelihood).starts()[0]
    theta = theta * rng.uniform(0.93, 0.97, len(theta)) + 1e-3 * rng.random(len(theta))
    ours, plain, weights = generate(bound)(), Engine(bound), rng.uniform(0.5, 1.5, bound.nobs)
    even = ours.evaluate(theta, None)[2]
    pairs = list(zip(ours.evaluate(theta, weights), plain.evaluate(theta, weights), strict=True))
    pairs += [(ours.evaluate(theta, None)[2], even), (ours.evaluate(theta, weights**0)[2], even)]
    thetas = np.array([theta, 0.99 * theta, theta])
    origins = np.array([bound.start, bound.start + 9, len(bound.data)])
    pairs += zip(ours.states(thetas, origins), plain.states(thetas, origins), strict=True)
    pairs += [(ours.means(thetas), plain.means(thetas))]
    for found, expected in [*pairs, (ours.pointwise(thetas), plain.pointwise(thetas))]:
        assert np.isfinite(expected).all()
        assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max(initial=0))
    return ours


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("war", "pool")])
def test_every_model_is_the_scan(name):
    """WAR's density needs eigenvalues, and a pool's members are among the others."""
    model, init = MODELS[name], ["mean", "observed"][len(name) % 2]
    start = max(model._lags, 60)
    assert_is_the_scan(model._bind(noise_data(3, start + 19), start, init))


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from(sorted(PIECES)), max_size=3),
    st.sampled_from(["wishart", "t-wishart", "matrix-f", "t-riesz", "f-riesz"]),
    st.sampled_from([None, None, bc.Midas(2, 3), bc.Kernel(5.0)]),
    st.integers(2, 4),
    st.integers(20, 28),
    st.sampled_from(["mean", "observed"]),
)
def test_random_steps_are_the_scan(pieces, dist, long_run, n, days, init):
    model = Pieced(tuple(pieces), dist, long_run)
    assert_is_the_scan(model._bind(noise_data(n, days, seed=days), None, init), seed=days)


def test_all_pieces_at_once_as_tables(compiled, monkeypatch):
    monkeypatch.setattr(codegen, "MOST_INSTRUCTIONS", 0)
    assert_is_the_scan(Pieced(tuple(PIECES), "matrix-f")._bind(DATA))


def test_regressors_one_asset_and_a_pools_distribution():
    regressors = bc.Regressors(["vix"], weekday=True)
    assert_is_the_scan(bc.CommonScale(regressors=regressors)._bind(dated_data(2, 45)))
    assert_is_the_scan(Pieced(("ratio",))._bind(noise_data(1, 20)))
    pooled = bc.Pool([bc.EWMA(), bc.GAS()])._bind(DATA)
    assert_is_the_scan(pooled.noise)


def test_gaps_composites_and_wide_data_use_the_density_kernel(monkeypatch):
    monkeypatch.setattr("bayescaw._accelerators.generated.FEWEST_ASSETS", 4)
    gaps = with_gaps(DATA, np.random.default_rng(0).random((22, 3)) < 0.1)
    for likelihood in [
        Pieced(("ratio",), "t-wishart")._bind(gaps),
        Pieced(("ratio",), "composite-wishart(2)")._bind(DATA),
        Pieced(dist="riesz")._bind(noise_data(4, 14)),
    ]:
        assert isinstance(assert_is_the_scan(likelihood), GeneratedMeans)


@pytest.mark.quick
def test_a_mean_that_is_not_positive_definite_has_no_likelihood():
    likelihood = Pieced()._bind(DATA)
    theta = likelihood.space.start
    before = likelihood.evaluate(theta)
    wrong = likelihood.space.join({"a": -3.0}, theta)
    lowest = np.linalg.eigvalsh(Engine(likelihood.bound).means(wrong[None])[:-1])[:, 0]
    total, terms, gradient = likelihood.evaluate(wrong)
    assert total == -np.inf and not gradient.any()
    assert 0 < (lowest < 0).sum() < len(lowest)
    np.testing.assert_array_equal(terms == -np.inf, lowest < 0)
    np.testing.assert_equal(likelihood.evaluate(theta), before)  # no NaN has stayed behind


def test_other_data_of_the_same_width_compile_nothing(compiled):
    model = Pieced(("falls",), "t-wishart")
    data = bc.example().select(["ALPHA", "BRAVO"])
    model.fit(data[:300])
    assert len(compiled) == 2  # it nests the Wishart
    other = bc.example().select(["CHARLIE", "ALPHA"])[500:1000]
    replace(model, dist="wishart").fit(other).filter(bc.example().select(other.assets))
    bc.backtest({"own": model}, other, split=480, refit_every=10, horizons=(1,))
    assert len(compiled) == 2


@pytest.mark.parametrize("damage", [None, "cut short", "one bit", "empty", "no folder"])
def test_the_cache_on_disk_is_used_unless_it_is_damaged(damage, compiled):
    def evaluate():
        program._programs.clear()  # as in a new process
        likelihood = Pieced()._bind(DATA)
        return likelihood.evaluate(likelihood.space.start)

    first, (file,) = evaluate(), program.cache_folder().iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= damage == "one bit"
    file.write_bytes(content[: {"cut short": -100, "empty": 0}.get(damage)])
    if damage == "no folder":
        file.unlink()
        file.parent.rmdir()
        file.parent.touch()
    for _ in range(2):
        np.testing.assert_equal(evaluate(), first)
    assert len(compiled) == {None: 1, "no folder": 3}.get(damage, 2)


def test_another_processor_or_version_has_its_own_cache(compiled, monkeypatch):
    name, features = program._processor()
    monkeypatch.setattr(program, "_environment", program._environment.__wrapped__)
    for change in [
        lambda: None,
        lambda: monkeypatch.setattr(program, "_processor", lambda: (name, features + ",-fma")),
        lambda: monkeypatch.setattr(program.llvmlite, "__version__", "0"),
    ]:
        change()
        program._programs.clear()
        Pieced()._bind(DATA).engines.current()
    assert len(compiled) == 3


def test_an_operation_that_is_not_covered_is_named_and_runs_on_the_scan(monkeypatch):
    def largest(X, S, M, c, past, xp):
        return X * xp.exp(-xp.linalg.eigh(extend.correlations(S))[0][..., -1:, None] / 9)

    monkeypatch.setitem(PIECES, "eigenvalue", largest)
    likelihood = Pieced(("eigenvalue",))._bind(DATA)
    with pytest.warns(UserWarning, match="runs on the scan.*uses the operation Eigh"):
        assert likelihood.engines.announce_fallback()
    total = likelihood.evaluate(theta := likelihood.space.start)[0]
    assert total == pytest.approx(likelihood.pointwise(theta).sum())
    monkeypatch.setattr(tape, "MOST_ARGUMENTS", 100)
    with pytest.warns(UserWarning, match="has over 50 multiplications a day"):
        Pieced()._bind(DATA).engines.announce_fallback()


@pytest.mark.parametrize(("model", "engine"), [(Pieced(), "scan"), (bc.EWMA(), "numba")])
def test_the_scan_and_a_model_without_parameters_compile_nothing(model, engine, compiled):
    likelihood = model._bind(DATA, engine=engine)
    assert type(likelihood.engines.current()) is Engine
    assert not likelihood.engines.announce_fallback() and not compiled


def test_a_users_family_is_searched_from_several_starts():
    @dataclass(frozen=True, repr=False)
    class TwoHills(extend.Family):
        """Its ``x`` starts near a maximum that gives yesterday too little weight."""

        targeting = True

        def parameters(self, sample):
            uniform = bc.Prior("Uniform", lower=0, upper=1)
            return [extend.Parameter("x", uniform, start=0.05, lower=0, upper=1)]

        def step(self, params, past, state, xp):
            x = params["x"][..., None, None]
            weight = 0.1 * xp.exp(-400 * (x - 0.08) ** 2) + 0.3 * xp.exp(-20 * (x - 0.7) ** 2)
            return (1 - weight) * params["target"] + weight * past.R(1), ()

    data = bc.example().select(["ALPHA", "BRAVO"])[:400]
    nearest, best = TwoHills().fit(data, initvals={"x": 0.05}), TwoHills().fit(data)
    assert nearest.params["x"] < 0.2 and best.params["x"] > 0.5
    assert best.loglik > nearest.loglik + 5
