"""The likelihood of WAR-in-mean on returns alone, from a kernel.

Random numbers would take most of the time, so the particles of one day share a pool of them. Each
still moves by the exact law, with noise that is new that day, which is all that unbiasedness needs.
"""

import numpy as np

from bayescaw._accelerators.kernels import particles as kernel
from bayescaw._accelerators.kernels.layout import LANES, padded
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import NUMPY, Array, log_det
from bayescaw._model.engine import KERNELS
from bayescaw._war.latent import LatentModel

_SHARING = 8  # particles for each number in the pool
_DAYS = 128  # whose noise is drawn together


def loglik(model: LatentModel, thetas: Array, particles: int, rng: np.random.Generator) -> Array:
    """Do what `LatentModel.loglik` does, with the particles rounded up to pairs of tiles."""
    (days, n), count = model.returns.shape, padded(particles, 2 * LANES)
    params, own, pool = model.params(thetas), model.space.unpack(thetas), count // _SHARING + LANES
    clouds, weights = aligned(2, count // LANES, n, n, LANES), aligned(count)
    state = (*clouds, weights, aligned(2, count), aligned(n, LANES))
    roots = NUMPY.linalg.cholesky(params["Sigma"])
    found = -days / 2 * (log_det(roots, NUMPY) + n * np.log(2 * np.pi))
    for k, root in enumerate(roots):
        persistence, a, sizes = own["persistence"][k], own["allocation"][k] @ root, np.ones(days)
        white = (model.returns - params["b"][k]) @ np.linalg.inv(root).T
        clouds[0], weights[:], sizes[0] = 0.0, 1 / count, (1 - persistence) ** -0.5  # stationary
        for first in range(0, days, _DAYS):
            some, length = slice(first, first + _DAYS), min(_DAYS, days - first)
            noise = (
                rng.standard_normal((length, n, n, pool)),
                rng.chisquare(own["K"][k] - n, (length, n, pool)),
                rng.integers(pool - LANES + 1, size=(length, count // (2 * LANES), n)),
                rng.random(length),
            )
            found[k] += kernel.run(persistence**0.5, a, white[some], sizes[some], noise, state)
    return found


KERNELS["particle filter"] = loglik
