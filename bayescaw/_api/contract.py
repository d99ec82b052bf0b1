"""Checks that every family and distribution must pass. Each raises an AssertionError."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from bayescaw._api.files import load
from bayescaw._api.fit import Fit
from bayescaw._api.model import Model
from bayescaw._api.result import Result
from bayescaw._api.toml import from_toml
from bayescaw._base.arrays import NUMPY, Array, Seed
from bayescaw._base.parameters import Sample, Values
from bayescaw._base.space import ParameterSpace
from bayescaw._base.varma import entry_covariance
from bayescaw._distributions.base import Distribution
from bayescaw._distributions.wishart import Wishart
from bayescaw._inference.point_estimate import PointEstimate
from bayescaw._model.engine import Engine
from bayescaw._model.likelihood import Likelihood, parts_of

_DAYS = 60  # scored days that `check` looks at
_DRAWS = 40_000


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def _same(ours: Array, theirs: Array, message: str, rtol: float = 1e-9) -> None:
    _require(np.isfinite(theirs).all(), f"{message}: some values are not finite")
    atol = 1e-3 * rtol * np.abs(theirs).max(initial=0)
    np.testing.assert_allclose(ours, theirs, rtol, atol, err_msg=message)


def check_engines(result: Result) -> None:
    """The scan, the step in NumPy and any accelerator agree to 1e-9, gradients included."""
    thetas = result._estimate.thetas[:1]
    for part, at in parts_of(result._estimate.forecaster, thetas).values():
        _compare_engines(part, thetas[0, at])


def _compare_engines(likelihood: Likelihood, theta: Array) -> None:
    import pytensor

    plain, weights = (
        Engine(likelihood.bound),
        np.random.default_rng(0).uniform(0.5, 1.5, likelihood.nobs),
    )
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        total, terms, gradient = plain.evaluate(theta, weights)
    _same(plain.pointwise(theta[None])[0], terms, "The log-density in NumPy is not the scan's")
    _require(np.isfinite(gradient).all(), "The scan's gradient is not finite")
    if likelihood.engines.is_fast:
        ours = likelihood.evaluate(theta, weights)
        for fast, slow in zip(ours, (total, terms, gradient), strict=True):
            _same(np.asarray(fast), np.asarray(slow), "The accelerator is not the scan")
        means = likelihood.engines.current().means(theta[None])
        _same(means, plain.means(theta[None]), "Its filter is not the step's")


def check_steps(result: Result) -> None:
    """Paths that are given the real days retrace the filter, each with its own parameters."""
    forecaster, data = result._estimate.forecaster, result.data
    # Seven paths, so that a batch is seldom mistaken for the assets without an error.
    theta, days = result._estimate.thetas[0], np.arange(7) % 4
    thetas = theta * (1 - 1e-4 * np.arange(7))[:, None]
    means = np.array([forecaster.means(theta) for theta in thetas])
    paths = forecaster.paths(thetas, forecaster.start + days)
    for _ in range(forecaster.nobs - 3):
        _same(paths.mean, means[np.arange(7), days], "A path does not retrace the filter", 1e-8)
        real = (data.values, data.returns, data.market)
        if forecaster.assumptions() or "quarticity" in forecaster.requires:  # no path draws these
            paths.observe()
        else:
            paths.advance(*(None if x is None else x[forecaster.start + days] for x in real))  # type: ignore[arg-type]
        days += 1
    if forecaster.linear:
        paths = forecaster.paths(np.tile(theta, (3, 1)), np.full(3, len(data)))
        for _ in range(3):
            paths.advance(np.array([0.5, 1.0, 1.5])[:, None, None] * data.values[-1])
        _same(paths.mean[1], paths.mean.mean(axis=0), "The family says linear, and is not")


def check_forecasts(result: Result) -> None:
    """A one-day forecast is the filter's next value, and later days change no earlier one."""
    data, cut, filtered = result.data, len(result.data) - 5, result.filter().values
    known = {} if data.regressors is None else data.regressors.iloc[cut : cut + 1]
    ahead = result.assuming(
        {k: x for k, x in known.items() if result._estimate.forecaster.assuming({k: x})}
    )
    forecast = ahead.forecast(2, data=data[:cut], draws=10, random_seed=0)
    _same(forecast.mean.values[0], filtered[cut - result.start], "A forecast is not the filter")
    factor = np.where(np.arange(len(data)) < cut, 1.0, -3.0)
    changed = data._replace(
        values=data.values * factor[:, None, None] ** 2,
        returns=None if data.returns is None else data.returns * factor[:, None],
        market=None if data.market is None else data.market * factor,
    )
    again, same = result.filter(changed).values, cut - result.start + 1
    _same(again[:same], filtered[:same], "The filter sees its own future", 1e-12)
    _require(not np.allclose(again[same:], filtered[same:], atol=0), "The filter ignores the past")


def _accelerators(result: Result) -> list[tuple[type | None, bool]]:
    parts = parts_of(result._estimate.forecaster, result._estimate.thetas[:1])
    return [(part.engines.accelerator, part.engines.is_fast) for part, _ in parts.values()]


def check_saving(result: Result) -> None:
    """A loaded result is the saved one, down to its seeded forecast."""
    _require(from_toml(result.model.to_toml()) == result.model, "The model changes in TOML")
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "result.nc")
        loaded = load(Path(folder) / "result.nc")
    facts = [(type(r), r.model, r.bic) for r in (result, loaded)]
    _require(facts[0] == facts[1], f"Saving turns {facts[0]} into {facts[1]}")
    xr.testing.assert_identical(loaded.params, result.params)
    ours, theirs = (r.forecast(3, draws=20, random_seed=1).to_xarray() for r in (result, loaded))
    if _accelerators(result) == _accelerators(loaded):
        xr.testing.assert_identical(ours, theirs)
    else:
        xr.testing.assert_allclose(ours, theirs, rtol=1e-8)


def check_distribution(distribution: Distribution) -> None:
    """At typical values and two assets, the draws have the mean, the density and the covariance."""
    mean, rng = np.array([[2.0, 0.5], [0.5, 0.8]]), np.random.default_rng(0)
    space = ParameterSpace(distribution.parameters(Sample(["a", "b"], mean)))
    params = space.unpack(space.start)
    draws = distribution.draw(np.broadcast_to(mean, (_DRAWS, 2, 2)), params, rng)

    def averages(values: Array, expected: Array | float, message: str) -> None:
        error = np.abs(values.mean(axis=0) - expected)
        _require((error < 5 * values.std(axis=0) / np.sqrt(_DRAWS)).all(), message)

    averages(draws, mean, "The draws do not have the mean that they were given")
    errors = (draws - mean)[:, [0, 1, 1], [0, 0, 1]]
    if (terms := distribution.covariance(params, 2)) is not None and np.isfinite(terms).all():
        products = errors[:, :, None] * errors[:, None, :]
        averages(products, entry_covariance(mean, terms), "The draws have another covariance")
    # Over the draws, the ratio of any other density to theirs averages 1.
    narrow = {"nu": np.array(6 * mean[0, 0] ** 2 / errors[:, 0].var() + 6)}
    ratios = Wishart().logp(draws, mean, narrow, NUMPY) - distribution.logp(
        draws, mean, params, NUMPY
    )
    averages(np.exp(ratios), 1.0, "logp is not the density of the draws, with all its constants")


def check(result: Result) -> None:
    """Check a family and its distribution, in seconds and without compiling anything.

    The scan graph, the filter and the paths must agree; a forecast must equal the filter and never
    see its own future; a saved result must come back; and the distribution's draws must have its
    mean, density and covariance.

    Parameters
    ----------
    result : Fit or Posterior
        From ``fix``, ``fit`` or ``sample``, with at least ten scored days. Give parameters that are
        not zero, and that differ between assets.

    Raises
    ------
    AssertionError
        Saying which check failed.
    """
    forecaster = result._estimate.forecaster
    if forecaster.nobs < 10:
        raise ValueError(f"The checks need ten scored days, and the result has {forecaster.nobs}")
    short = forecaster.with_data(result.data[: result.start + _DAYS])
    first: Fit = Fit._of(PointEstimate(short, result._estimate.thetas[:1], result.loglik, True, ()))
    for run in (check_engines, check_steps, check_forecasts):
        run(first)
    check_saving(result)
    if "name" in vars(type(forecaster.distribution)):  # the others belong to one family
        check_distribution(forecaster.distribution)


def check_recovery(
    model: Model, params: Values, days: int, random_seed: Seed = 0, engine: str = "numba"
) -> Fit:
    """Check that a fit to simulated data lies within four standard errors of the truth.

    Parameters
    ----------
    model : Model
    params : xarray.Dataset or dict
        The truth, as `Model.simulate` takes it.
    days : int
    random_seed : int or numpy.random.Generator
    engine : {"numba", "scan"}

    Returns
    -------
    Fit

    Raises
    ------
    AssertionError
        Naming the parameter that was missed.
    """
    data = model.simulate(params, days, random_seed=random_seed)
    fit, truth = model.fit(data, engine=engine), model.fix(params, data)
    _require(fit.converged and fit.loglik >= truth.loglik, "The fit did not reach the maximum")
    for name, error in fit.std_errors("hessian").items():
        missed = abs(fit.params[name] - truth.params[name])
        _require((missed <= 4 * error).all(), f"{name} is over four standard errors off")
    return fit
