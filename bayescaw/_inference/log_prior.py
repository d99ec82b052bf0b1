"""The priors' log-densities at posterior draws, in SciPy: a PyMC graph would have to compile."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from bayescaw._base.arrays import Array
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._base.space import ParameterSpace
from bayescaw._base.support import hyperparameters, support

_CELLS = 2000  # in the integral over a pair of shares


class _SignedChi(NamedTuple):
    size: Any  # the distribution of the absolute value

    def logpdf(self, x: Array) -> Array:
        return self.size.logpdf(np.abs(x)) - np.log(2)

    def cdf(self, x: Array) -> Array:
        return (1 + np.sign(x) * self.size.cdf(np.abs(x))) / 2

    def sf(self, x: Array) -> Array:
        return self.cdf(-x)


_UNCUT: dict[str, Callable[..., Any]] = {
    "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    "HalfNormal": lambda sigma: stats.halfnorm(0, sigma),
    "TruncatedNormal": lambda mu, sigma, **ends: stats.norm(mu, sigma),
    "SignedChi": lambda nu, sigma: _SignedChi(stats.chi(nu, 0, sigma)),
    "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta),
    "Exponential": lambda lam: stats.expon(0, 1 / lam),
    "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, 0, beta),
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
}


def _mass(dist: Any, lower: Array, upper: Array) -> Array:
    """Return the probability between two ends, from the tail in which it is precise."""
    below = dist.cdf(lower)
    return np.where(below < 0.5, dist.cdf(upper) - below, dist.sf(lower) - dist.sf(upper))


def with_hyperparameters(
    space: ParameterSpace, priors: Mapping[str, Prior]
) -> Iterator[tuple[Parameter, Prior]]:
    """Yield every sampled variable with its prior: the parameters, and then the priors' own."""
    pending = [(p, priors[p.name]) for p in space]
    for parameter, prior in pending:
        yield parameter, prior
        pending += [(p, p.prior) for p in hyperparameters(parameter, prior).values()]


def log_prior(space: ParameterSpace, priors: Mapping[str, Prior], draws: xr.Dataset) -> xr.Dataset:
    """Return each entry's log-density under its prior, cut to its range, as ArviZ's group."""
    found = {}
    for parameter, prior in with_hyperparameters(space, priors):
        values, arguments = draws[parameter.name], dict(prior._numbers)
        for argument, shared in hyperparameters(parameter, prior).items():
            x = draws[shared.name].values
            arguments[argument] = x.reshape(x.shape + (1,) * (values.ndim - x.ndim))
        dist, (lower, upper) = _UNCUT[prior._dist](**arguments), support(parameter, prior)
        with np.errstate(divide="ignore", invalid="ignore"):
            logp = dist.logpdf(x := values.values) - np.log(_mass(dist, lower, upper))
        inside = (lower <= x) & (x <= upper)
        found[parameter.name] = values.copy(data=np.where(inside, logp, -np.inf))
    return xr.Dataset(found).drop_attrs()


def log_mass_of_pairs(space: ParameterSpace, priors: Mapping[str, Prior]) -> float:
    """Return the log-probability, under fixed priors, that each pair of shares sums below 1."""
    total = 0.0
    for first, second in ((space.parameters[p.sums_with], p) for p in space if p.sums_with):
        one, two = priors[first.name], priors[second.name]
        edges, (lower, upper) = np.linspace(*support(first, one), _CELLS), support(second, two)
        cells = np.diff(_UNCUT[one._dist](**one._numbers).cdf(edges), axis=0)
        dist, left = _UNCUT[two._dist](**two._numbers), 1 - (edges[1:] + edges[:-1]) / 2
        room = _mass(dist, lower, left.clip(lower, upper)) / _mass(dist, lower, upper)
        total += np.log((cells * room).sum(axis=0) / cells.sum(axis=0)).sum()
    return float(total)
