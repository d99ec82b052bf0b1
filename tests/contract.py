"""Checks that every family must pass. Each takes a result, from `fix`, `fit` or `sample`."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc import logp

import bayescaw as bc


def check_engines(result):
    """The kernels equal the scan definition, and its automatic gradient, to 1e-9."""
    likelihood, theta = result._likelihood, result._thetas[0]
    weights = np.random.default_rng(0).uniform(0.5, 1.5, likelihood.nobs)
    vector = pt.vector("theta", shape=theta.shape)
    terms = logp(likelihood.distribution(vector), likelihood.observed)
    outputs = [terms, pt.grad(terms @ weights, vector)]
    with pytensor.config.change_flags(cxx=""):  # a scan would compile its step to C
        terms, gradient = pytensor.function([vector], outputs, mode="FAST_COMPILE")(theta)
    total, fast_terms, fast_gradient = likelihood.evaluate(theta, weights)
    assert np.isfinite(total)
    np.testing.assert_allclose(fast_terms, terms, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(total, terms @ weights, rtol=1e-9)
    np.testing.assert_allclose(fast_gradient, gradient, rtol=1e-9, atol=1e-12 * abs(gradient).max())


def check_steps(result):
    """Stepping a path through the real days retraces the filter."""
    likelihood, theta, data = result._likelihood, result._thetas[0], result.data
    means = likelihood.means(theta)
    origins = np.array([likelihood.start, likelihood.start + 3])
    paths = likelihood.paths(np.tile(theta, (2, 1)), origins)
    matrices = data.values
    if likelihood.observes == "returns":
        matrices = data.returns[:, :, None] * data.returns[:, None, :]
    for step in range(likelihood.nobs - 3):
        np.testing.assert_allclose(paths.mean(), means[[step, step + 3]], rtol=1e-8, atol=1e-12)
        days = origins + step
        signs = [None if x is None else x[days] for x in (data.returns, data.market)]
        paths.advance(matrices[days], *signs)


def check_forecasts(result):
    """A one-step forecast is the filter's next value, and later days change no earlier one."""
    data, cut = result.data, len(result.data) - 5
    filtered = result.filter()
    forecast = result.forecast(2, data=data[:cut], draws=10, random_seed=0)
    np.testing.assert_allclose(forecast.mean[0], filtered[cut - result.start], rtol=1e-9)
    factor = np.where(np.arange(len(data)) < cut, 1.0, -3.0)
    changed = data._replace(
        values=data.values * factor[:, None, None] ** 2,
        returns=None if data.returns is None else data.returns * factor[:, None],
        market=None if data.market is None else data.market * factor,
    )
    again, same = result.filter(changed), cut - result.start + 1
    np.testing.assert_allclose(again[:same], filtered[:same], rtol=1e-12)
    assert not np.allclose(again[same:], filtered[same:])


def check_saving(result, folder):
    """A loaded result is the saved one, down to its seeded forecast."""
    assert bc.from_toml(result.model.to_toml()) == result.model
    result.save(folder / "result.nc")
    loaded = bc.load(folder / "result.nc")
    assert (type(loaded), loaded.model, loaded.bic) == (type(result), result.model, result.bic)
    xr.testing.assert_identical(loaded.params, result.params)
    ours, theirs = (r.forecast(3, draws=20, random_seed=1) for r in (result, loaded))
    xr.testing.assert_identical(ours.draws, theirs.draws)
    xr.testing.assert_identical(ours.mean, theirs.mean)


def check_recovery(model, params, days, seed=0):
    """A fit to simulated data lies within four standard errors of the truth."""
    data = model.simulate(params, days, random_seed=seed)
    fit, truth = model.fit(data), model.fix(params, data)
    assert fit.converged
    assert fit.loglik >= truth.loglik
    errors = fit.std_errors("hessian")
    for name in errors:
        assert (abs(fit.params[name] - truth.params[name]) <= 4 * errors[name]).all(), name
    return fit
