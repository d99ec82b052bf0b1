"""A jump in one asset's own risk, such as its earnings bring.

With probability ``jump_probability``, one asset is picked at random. The part of its returns that
the index does not explain is multiplied by ``jump_size``, which raises its variance and lowers its
correlations. The index and the betas are those of the location ``S``. So a jump of asset ``k``
turns a matrix ``R`` into ``T R T'``, where ``T`` is the identity but for its row ``k``.
"""

import numpy as np

from bayescaw._base.arrays import Array, Params, Tensor, diagonal, last_size, symmetric
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._distributions.index_wishart import index_and_betas

PARAMETERS = [
    Parameter("jump_probability", Prior("Beta", alpha=2, beta=3), 0.3, lower=0.0, upper=1.0),
    Parameter("jump_size", Prior("LogNormal", mu=0.5, sigma=0.25), 1.6, lower=1.0),
]


def _residual_moments(matrices: Tensor, location: Tensor) -> tuple[Tensor, Tensor]:
    """Return the covariances of each asset's residual (a row) with the assets, and its variance."""
    weights, betas = index_and_betas(location)
    with_index = (matrices * weights[..., None, :]).sum(-1)
    covariances = matrices - betas[..., None] * with_index[..., None, :]
    return covariances, diagonal(covariances) - betas * (covariances * weights[..., None, :]).sum(
        -1
    )


def draw(matrices: Array, location: Array, params: Params, rng: np.random.Generator) -> Array:
    """Return the matrices, each after a jump or none."""
    n = matrices.shape[-1]
    place = rng.random(matrices.shape[:-2]) * n / params["jump_probability"]
    growth = (np.floor(place)[..., None] == np.arange(n)) * (params["jump_size"][..., None] - 1)
    return matrices + _added(matrices, location, growth, growth**2)


def mean(means: Array, location: Array, params: Params) -> Array:
    """Return the mean after jumps, given the mean before them."""
    chance = params["jump_probability"][..., None] / means.shape[-1]
    growth = params["jump_size"][..., None] - 1
    return means + _added(means, location, chance * growth, chance * growth**2)


def _added(matrices: Array, location: Array, growth: Array, square: Array) -> Array:
    """Return ``T R T' - R``, given the growth of each asset's residual, and its square."""
    covariances, variances = _residual_moments(matrices, location)
    own = (square * variances)[..., None] * np.eye(matrices.shape[-1])
    return 2 * symmetric(growth[..., None] * covariances) + own


def undo(value: Tensor, location: Tensor, params: Params) -> tuple[Tensor, Tensor]:
    """Suppose of each asset in turn that it jumped, and return what was there before.

    Row ``k`` of the first result is that row of the matrix before asset ``k`` jumped; its other
    rows were those of ``value``. The second result has each jump's ``|T|``.
    """
    (weights, betas), growth = index_and_betas(location), params["jump_size"][..., None] - 1
    determinants = 1 + growth * (1 - betas * weights)
    (covariances, variances), back = _residual_moments(value, location), -growth / determinants
    own = back * diagonal(covariances) + back**2 * variances
    eye = np.eye(last_size(location))
    return value + back[..., None] * covariances + own[..., None] * eye, determinants
