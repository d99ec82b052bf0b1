"""The Riesz distributions: their densities, draws, kernels and order of the assets."""

import itertools

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pymc.logprob.utils import ParameterValueError
from samples import noise_data, somewhere
from scipy import stats

import bayescaw as bc
from bayescaw._accelerators import windows
from bayescaw._api import contract
from bayescaw._base.arrays import NUMPY
from bayescaw._distributions.base import in_order, named
from benchmarks.sbc import ranks

S = np.array([[2.0, 0.6, -0.2], [0.6, 1.0, 0.1], [-0.2, 0.1, 0.5]])
NU = np.array([6.0, 14.0, 9.5])
LAWS = {
    "riesz": (bc.Riesz, {"nu": NU}),
    "t-riesz": (bc.TRiesz, {"nu": NU, "kappa": np.array(24.0)}),
    "f-riesz": (bc.FRiesz, {"nu": NU, "kappa": np.array([40.0, 22.0, 30.0])}),
}
TRUTH = {"C": 0.3 * np.linalg.cholesky(S), "A": [0.5, 0.45, 0.4], "B": [0.8, 0.83, 0.85]}
every_law = pytest.mark.parametrize("name", LAWS)


def logp(dist, value):
    return pm.logp(dist, value).eval(mode="FAST_COMPILE")


def shuffled(name, assets):
    """The distribution in an order that is not its own inverse."""
    return in_order(name, [*assets[1:], assets[0]])


@every_law
@given(n=st.integers(1, 6), nu=st.floats(0.1, 200), kappa=st.floats(0.1, 200))
def test_equal_entries_give_the_released_distribution(name, n, nu, kappa):
    value, mean = noise_data(n, 8).values.reshape(2, 4, n, n)
    one = {"nu": np.array(n - 1 + nu), "kappa": np.array(n + 1 + kappa)}
    each = {k: np.full(n, one[k]) if x.ndim else one[k] for k, x in LAWS[name][1].items()}
    released = named(named(name).nests).logp(value, mean, one, NUMPY)
    np.testing.assert_allclose(named(name).logp(value, mean, each, NUMPY), released, 1e-10, 1e-9)


def test_the_riesz_density_is_that_of_bartletts_factor():
    R = stats.wishart.rvs(9, S / 9, random_state=0)
    root, powers = np.linalg.cholesky(S), np.arange(3, 0, -1)
    B = np.sqrt(NU)[:, None] * np.linalg.solve(root, np.linalg.cholesky(R))
    expected = stats.chi.logpdf(B.diagonal(), NU - np.arange(3)).sum()
    expected += stats.norm.logpdf(B[np.tril_indices(3, -1)]).sum()
    jacobian = 8 * np.prod(B.diagonal() ** powers) * np.prod(root.diagonal() / np.sqrt(NU)) ** 4
    assert logp(bc.Riesz.dist(NU, S), R) == pytest.approx(expected - np.log(jacobian), rel=1e-12)


@every_law
@pytest.mark.parametrize("source", ["pymc", "numpy, in another order"])
def test_draws_have_the_mean_the_covariance_and_the_density(name, source):
    (cls, params), count, law = LAWS[name], 60_000, named(name)
    if source == "pymc":
        variable = cls.dist(*params.values(), S, size=count)
        draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
        some = law.logp(draws[:5], S, params, NUMPY)
        np.testing.assert_allclose(logp(cls.dist(*params.values(), S), draws[:5]), some)
    else:
        law = named(shuffled(name, "abc"))._for_assets("abc")
        draws = law.draw(np.tile(S, (count, 1, 1)), params, np.random.default_rng(0))
    density = law.logp(draws[:30_000], S, params, NUMPY)

    def averages(values, expected):
        error = values.std(axis=0) / np.sqrt(len(values))
        assert (abs(values.mean(axis=0) - expected) < 4.5 * error).all()
        assert error.max() < 0.02 * np.abs(expected).max()

    averages(draws, S)
    errors = (draws - S)[:, *np.triu_indices(3)]
    averages(errors[:, :, None] * errors[:, None, :], law._entry_covariance(S, params))
    narrow = stats.wishart.logpdf(np.moveaxis(draws[:30_000], 0, -1), 14, S / 14)
    averages(np.exp(narrow - density), 1.0)


def test_pymc_refuses_degrees_of_freedom_that_do_not_fit():
    with np.errstate(all="ignore"):
        assert logp(bc.FRiesz.dist(NU, NU, S), -S) == -np.inf
        assert np.isfinite(logp(bc.FRiesz.dist([0.1, 1.1, 2.1], [4.1, 3.1, 2.1], S), S))
        with pytest.raises(ParameterValueError, match="nu_i > i - 1"):
            logp(bc.Riesz.dist([5, 5, 1.9], S), S)
        with pytest.raises(ParameterValueError, match=r"kappa_i > n \+ 2 - i"):
            logp(bc.FRiesz.dist(NU, [3.9, 9, 9], S), S)
    for nu in (7.0, [7.0, 8.0]):
        with pytest.raises(ValueError, match="nu needs one entry for each row"):
            bc.TRiesz.dist(nu, 9.0, S)


def uneven(model, data):
    """A result whose degrees of freedom differ widely between the assets."""
    params, n = somewhere(model, data, "observed").params, len(data.assets)
    params["nu"] = params.nu + np.arange(n) ** 2 % 7
    if "kappa" in params and params.kappa.ndim:
        params["kappa"] = params.kappa - 5 * (np.arange(n) % 3)
    return model.fix(params, data, init="observed")


FAMILIES = {
    "diagonal": lambda dist: bc.CAW(dist=dist),
    "square rows": lambda dist: bc.CAW(1, 1, "full", leverage=bc.Leverage(), dist=dist),
    "level": lambda dist: bc.CAW(long_run=bc.Midas(2, 3), dist=dist),
    "redcc": lambda dist: bc.ReDCC(bc.Midas(2, 3), dist=dist),
}


@pytest.mark.parametrize(
    ("family", "name", "n", "reorder"),
    [
        *(("diagonal", name, 3, False) for name in LAWS),
        ("diagonal", "f-riesz", 1, False),
        ("square rows", "t-riesz", 4, True),
        ("level", "riesz", 3, False),
        ("level", "f-riesz", 37, True),
        ("redcc", "f-riesz", 3, True),
    ],
)
def test_kernels_equal_the_scan(family, name, n, reorder):
    data = noise_data(n, 45)
    model = FAMILIES[family](shuffled(name, data.assets) if reorder else name)
    result = uneven(model, data)
    assert result._estimate.forecaster.engines.accelerator is not None
    contract.check_engines(result)


@pytest.mark.parametrize("level", [None, bc.Midas(3, 4), bc.Kernel(20.0)], ids=repr)
@pytest.mark.parametrize("in_order", [False, True])
def test_windows_of_days_give_what_the_whole_series_does(level, in_order, monkeypatch):
    data = noise_data(3, 150)
    dist = "f-riesz" if in_order else shuffled("f-riesz", data.assets)
    result = uneven(bc.CAW(long_run=level, dist=dist), data)
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    whole = likelihood.evaluate(theta)
    likelihood.release()
    monkeypatch.setattr(windows, "WINDOW_BYTES", 0)
    monkeypatch.setattr(windows, "WHOLE_BYTES", 0)
    assert likelihood.engines.current().windows is not None
    assert likelihood.evaluate(theta * np.where(theta < 2, 1e200, 1))[0] == -np.inf
    for ours, theirs in zip(likelihood.evaluate(theta), whole, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


@every_law
def test_an_order_is_the_model_of_reordered_data_with_results_in_the_users_order(name):
    assets = ['a "b"', "c, d", " e (f)"]
    data = bc.RealizedCov(noise_data(3, 60).values, assets=assets)
    assets = list(data.assets)
    result = uneven(bc.CAW(targeting=True, dist=shuffled(name, assets)), data)
    moved = data.select([*assets[1:], assets[0]])
    theirs = bc.CAW(targeting=True, dist=name).fix(result.params, moved, init="observed")
    plain = bc.CAW(targeting=True, dist=name).fix(result.params, data, init="observed")
    assert result.loglik == pytest.approx(theirs.loglik, rel=1e-12)
    assert abs(result.loglik - plain.loglik) > 0.1
    assert list(result.params.nu.asset) == assets
    xr.testing.assert_identical(result.filter(), plain.filter())
    contract.check_saving(result)


def test_a_wrong_order_or_range_is_refused():
    data = bc.RealizedCov(noise_data(3, 30).values, assets=["a", "b", "c"])
    with pytest.raises(ValueError, match="only the Riesz distributions"):
        bc.CAW(dist="wishart(b, a, c)")
    with pytest.raises(ValueError, match="same in any order"):
        bc.order_assets(bc.CAW(), data)
    for order in ("b, a", "b, a, a", "b, a, x"):
        with pytest.raises(ValueError, match="name each of them once"):
            bc.CAW(dist=f"riesz({order})").fit(data)
    with pytest.raises(ValueError, match=r"nu\[a\] is 1.5; it must lie in \(2, inf\)"):
        bc.CAW(dist="riesz(c, b, a)").fix(TRUTH | {"nu": [1.5, 9, 9]}, data)
    with pytest.raises(ValueError, match=r"no mass where nu must lie: from \[0 1 2\] to inf"):
        bc.CAW(dist="riesz", priors={"nu": bc.Prior("Uniform", upper=1.5)}).fit(data)


@every_law
def test_parameters_are_recovered_and_residuals_are_standard(name):
    fit = contract.check_recovery(bc.CAW(dist=name), TRUTH | LAWS[name][1], 2000)
    np.testing.assert_allclose(np.cov(fit.residuals().T), np.eye(6), atol=0.3)


def test_the_search_finds_the_order_that_made_the_data():
    params = TRUTH | {"nu": [5, 15, 40], "kappa": [60, 9, 20]}
    made = bc.CAW(dist="f-riesz").simulate(params, 1000, random_seed=0)
    for order in list(itertools.permutations(made.assets))[3::2]:
        found = bc.order_assets(bc.CAW(dist="f-riesz"), made.select(list(order)))
        assert found == bc.CAW(dist=f"f-riesz({', '.join(made.assets)})")


def test_simulation_based_calibration():
    found = ranks(replications=16, days=100, draws=19, seed=0, dist="f-riesz")
    for name, column in found.items():
        assert stats.kstest((column + 0.5) / 20, "uniform").pvalue > 0.0005, name


def test_the_reference_maxima_and_the_posterior_on_real_data(ak, data_dir):
    fx, model = bc.read(data_dir / "panels" / "fx5.csv"), bc.CAW(dist="f-riesz")
    for data, days, loglik, gain in [(ak, 1236, -1911.61, 2.39), (fx, 1254, 19467.05, 3.30)]:
        fits = [m.fit(data[:days]) for m in (model, bc.CAW())]
        assert fits[0].converged
        assert fits[0].loglik == pytest.approx(loglik, abs=0.05)
        ours, wisharts = (
            f._estimate.forecaster.with_data(data).pointwise(f._estimate.thetas[0])[f.nobs :]
            for f in fits
        )
        assert (ours - wisharts).mean() == pytest.approx(gain, abs=0.01)
    assert model.sample(ak[:1236], random_seed=0, progressbar=False).converged
