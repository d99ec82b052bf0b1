"""The index-Wishart distribution, in which the market's variance has a spread of its own.

The index is the portfolio that gives each asset the same volatility under ``S``. Whiten ``R`` by a
root of ``S`` whose first axis is the index. The result ``Z`` has three parts: the index's variance
``z = Z[0, 0]``, the betas ``b = Z[1:, 0] / z``, and the rest, ``E = Z[1:, 1:] - z b b'``. Then

    z     is F(nu_index, kappa_index), scaled to have mean 1
    s     is z ** coupling / chi2(kappa), scaled likewise: one scale for all but the index
    b | s is normal, with variance s / (nu z)
    E | s is Wishart(nu - 1, s I / nu)

So the mean of ``R`` is ``S``. A Wishart has ``nu_index = nu``, no coupling, and infinite kappas.
"""

import numpy as np

from bayescaw._base.arrays import (
    NUMPY,
    Array,
    Namespace,
    Params,
    Tensor,
    diagonal,
    log_det,
    multigammaln,
    outer,
)
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.priors import Prior
from bayescaw._base.varma import entry_covariance
from bayescaw._distributions.base import Distribution, degrees_of_freedom
from bayescaw._distributions.wishart import bartlett

LEAST_KAPPA = 4.0  # so that R has a variance
MOST_DEGREES = 1000.0  # as good as infinite; within two bounds, samplers work on a log scale


def index_weights(mean: Tensor) -> Tensor:
    """Return the index's weights, scaled so that its variance under ``mean`` is 1."""
    weights = diagonal(mean) ** -0.5
    return weights / ((outer(weights) * mean).sum((-2, -1)) ** 0.5)[..., None]


def index_and_betas(mean: Tensor) -> tuple[Tensor, Tensor]:
    """Return the index's weights, and each asset's beta on the index under ``mean``."""
    weights = index_weights(mean)
    return weights, (mean * weights[..., None, :]).sum(-1)


def index_part(matrices: Tensor, weights: Tensor) -> Tensor:
    """Return the part of covariance matrices that a regression on this portfolio explains."""
    covariances = (matrices * weights[..., None, :]).sum(-1)
    return outer(covariances) / (covariances * weights).sum(-1)[..., None, None]


def _log_index_moment(power: Tensor, params: Params, xp: Namespace) -> Tensor:
    """Return ``ln E[z ** power]``."""
    nu, kappa = params["nu_index"] / 2, params["kappa_index"] / 2
    gammas = xp.gammaln(nu + power) - xp.gammaln(nu) + xp.gammaln(kappa - power) - xp.gammaln(kappa)
    return gammas + power * xp.log((kappa - 1) / nu)


def log_moment(of_z: float, of_s: float, params: Params) -> Array:
    """Return ``ln E[z ** of_z * s ** of_s]``."""
    kappa, coupling = params["kappa"] / 2, params["coupling"]
    own = of_s * np.log(kappa - 1) + NUMPY.gammaln(kappa - of_s) - NUMPY.gammaln(kappa)
    shared = _log_index_moment(of_z + of_s * coupling, params, NUMPY)
    return own + shared - of_s * _log_index_moment(coupling, params, NUMPY)


class IndexWishart(Distribution):
    """It depends neither on the order of the assets nor on their units."""

    name = "index-wishart"

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the index's two degrees of freedom and, if there is more to ``R``, the rest's."""
        n, usual = sample.n, Prior("LogNormal", mu=3, sigma=0.7)
        found = [
            Parameter("nu_index", usual, 20, lower=0.0, upper=MOST_DEGREES),
            Parameter("kappa_index", usual, 16, lower=LEAST_KAPPA, upper=MOST_DEGREES),
        ]
        rest = [
            degrees_of_freedom("nu", n, n - 1, 2 * n + 20),
            degrees_of_freedom("kappa", n, LEAST_KAPPA, 40, upper=MOST_DEGREES),
            Parameter("coupling", Prior("Beta", alpha=2, beta=2), 0.45, lower=0.0, upper=1.0),
        ]
        return found + rest if n > 1 else found

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        n, root, observed = mean.shape[-1], xp.linalg.cholesky(mean), xp.linalg.cholesky(value)
        z = ((index_weights(mean)[..., None] * observed).sum(-2) ** 2).sum(-1)
        trace = (xp.linalg.solve_triangular(root, observed, lower=True) ** 2).sum((-2, -1))
        log_det_Z = log_det(observed, xp) - log_det(root, xp)
        jacobian = -(n + 1) / 2 * log_det(root, xp)
        return self._logp_whitened(z, trace, log_det_Z, n, params, xp) + jacobian

    def _logp_whitened(
        self, z: Tensor, trace: Tensor, log_det_Z: Tensor, n: int, params: Params, xp: Namespace
    ) -> Tensor:
        """Return the log-density of ``Z``, from its first entry, trace and log determinant."""
        a, b = params["nu_index"] / 2, params["kappa_index"] / 2
        odds = z * a / (b - 1)
        terms = xp.gammaln(a + b) - xp.gammaln(a) - xp.gammaln(b) - xp.log(z)
        terms = terms + a * xp.log(odds) - (a + b) * xp.log1p(odds)
        if "nu" not in params:
            return terms
        # Given z, the betas and the rest are those of a t-Wishart.
        nu, kappa, coupling, m = params["nu"], params["kappa"], params["coupling"], n - 1
        ratio = nu / (kappa - 2) * xp.exp(_log_index_moment(coupling, params, xp)) / z**coupling
        log_det_E, power = log_det_Z - xp.log(z), (kappa + nu * m) / 2
        terms = terms + nu * m / 2 * xp.log(ratio) - m / 2 * xp.log(np.pi * z)
        terms = terms + (nu - n - 1) / 2 * log_det_E - multigammaln((nu - 1) / 2, m, xp)
        terms = terms + xp.gammaln(power) - xp.gammaln(kappa / 2)
        return terms - power * xp.log1p(ratio * (trace - z))

    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw a Wishart's Bartlett factor, and rescale its first row and the others."""
        batch, n = mean.shape[:-2], mean.shape[-1]
        nu, kappa = params["nu_index"], params["kappa_index"]
        z = rng.chisquare(nu, batch) / nu * (kappa - 2) / rng.chisquare(kappa, batch)
        if n == 1:
            return mean * z[..., None, None]
        nu, kappa, coupling = params["nu"], params["kappa"], params["coupling"]
        s = z**coupling / np.exp(_log_index_moment(coupling, params, NUMPY))
        s = s * (kappa - 2) / rng.chisquare(kappa, batch)
        factor = bartlett(nu, mean, rng, NUMPY) * np.sqrt(s / nu)[..., None, None]
        factor[..., 0, 0] = np.sqrt(z)
        # A Householder reflection turns the first axis of the Cholesky factor onto the index.
        root = NUMPY.linalg.cholesky(mean)
        mirror = index_weights(mean)[..., None, :] @ root + np.eye(1, n)
        root = (root - root @ mirror.mT @ mirror / mirror[..., :1]) @ factor
        return root @ root.mT

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        """Given ``z`` and ``s``, ``R`` is a noncentral Wishart with mean ``z index + s rest``."""
        if "nu" not in params:
            return (
                np.expm1(log_moment(2, 0, params | {"kappa": 6, "coupling": 0}))[..., None, None]
                * means**2
            )
        index = index_part(means, index_weights(means))
        zz, zs, ss = (np.exp(log_moment(2 - k, k, params))[..., None, None] for k in range(3))
        of_all, of_index, of_rest = (
            [entry_covariance(part, terms) for terms in ((1, 0), (0, 1))]
            for part in (means, index, means - index)
        )
        mixed = [whole - a - b for whole, a, b in zip(of_all, of_index, of_rest, strict=True)]
        noise = (zs * mixed[0] + ss * of_rest[0]) / params["nu"]
        return noise + (zz - 1) * of_index[1] + (zs - 1) * mixed[1] + (ss - 1) * of_rest[1]
