"""Stretching the surprises in the assets' own variances.

In real data each asset's own log variance is more uncertain than the correlations imply. So a draw
``R*`` of the index-Wishart keeps its correlations, and each asset's surprise in log variance is
moved ``stretch`` times as far from the assets' mean surprise.
"""

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor, diagonal, outer, symmetric
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._distributions.index_wishart import index_part, index_weights, log_moment

PARAMETERS = [Parameter("stretch", Prior("LogNormal", mu=0.6, sigma=0.6), 1.7, lower=0.0)]
_NODES = (-1.0, 1.0)  # of a Gauss-Hermite rule with equal weights


def scaling(value: Tensor, location: Tensor, stretch: Tensor, xp: Namespace) -> Tensor:
    """Return the factors on the volatilities that multiply own surprises by ``stretch``."""
    surprises = xp.log(diagonal(value) / diagonal(location))
    return xp.exp((stretch[..., None] - 1) / 2 * (surprises - surprises.mean(-1, keepdims=True)))


def mean(location: Array, params: Params) -> Array:
    """Return the mean after the stretch, to about 0.3% unless ``nu`` is near its lower bound.

    The mean of ``R*`` is the location. What the stretch adds is ``z`` times a smooth function
    of ``s / z``, whose logarithm is nearly normal, and so a quadrature gives its mean.
    """
    index = index_part(location, index_weights(location))
    variance = -8 * log_moment(0.5, 0.5, params)[..., None, None]
    total, scale = location, outer(diagonal(location) ** 0.5)
    index, rest = index / scale, (location - index) / scale
    for node in _NODES:  # under a law halfway between those that z and s tilt it to
        ratio = np.exp(node * variance**0.5 - variance / 4)
        weight = np.exp(-node * variance**0.5 / 4 - variance / 32) / len(_NODES)
        total = total + weight * scale * _added_by_stretch(index, index + ratio * rest, params)
    return total


def _added_by_stretch(index: Array, mean: Array, params: Params) -> Array:
    """Return what the stretch adds to the ``mean`` of a Wishart with noncentrality ``index``.

    The variances are taken to be lognormal, with their true means and covariances, and then
    corrected for the skew of their logarithms.
    """
    noise, extra = (x[..., None, None] for x in (2 / params["nu"], params["stretch"] - 1))
    n, variances = mean.shape[-1], diagonal(mean)
    explained = diagonal(index) / variances
    # The mean and covariance of the assets' own log variances.
    spread = np.log1p(noise * (mean**2 - index**2) / outer(variances))
    centring = np.eye(n) - 1 / n
    logs, spread = (
        (np.log(variances) - diagonal(spread) / 2) @ centring,
        centring @ spread @ centring,
    )
    half = extra / 2 * (logs + extra[..., 0] * diagonal(spread) / 4)[..., None]
    factor = np.exp(half + half.mT + extra**2 * spread / 4 + _skew_term(diagonal(spread), extra))
    # The covariance of each entry with the own log variances of its two assets.
    with_own = symmetric(mean - explained[..., None] * index)
    with_all = (mean / variances[..., None, :]) @ mean / n - explained.mean(-1)[
        ..., None, None
    ] * index
    return factor * (mean + extra * noise * (with_own - with_all)) - mean


def _skew_term(variances: Array, extra: Array) -> Array:
    """Return the log of the mean of each entry's factor, less the same for lognormal variances.

    The factor is a product of powers ``u`` of the assets' variances. If those are independent
    chi-squared, with ``v`` the variance of the logarithm, each adds ``u (u - 1) (2 - u) v**2 / 6``.
    """
    n = variances.shape[-1]
    powers = -extra / n, extra * ((1 + np.eye(n)) / 2 - 1 / n)
    of_others, of_own = (u * (u - 1) * (2 - u) / 6 for u in powers)
    squares = (variances[..., None] * n / (n - 1)) ** 2
    own = (squares + squares.mT) / (1 + np.eye(n))
    return of_own * own + of_others * (squares.sum(-2, keepdims=True) - own)
