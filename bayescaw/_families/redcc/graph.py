"""The definition of the realized DCC model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor
import pytensor.tensor as pt

if TYPE_CHECKING:
    from bayescaw._families.redcc.likelihood import DCCLikelihood


def mean_graph(likelihood: "DCCLikelihood", theta: Any) -> Any:
    """Return ``S_t`` of the scored days in the user's units; numbers are the paper's equations."""
    space, eye = likelihood.space, np.eye(likelihood.n)
    gamma, delta = (space.whole(theta, name) for name in ("gamma", "delta"))
    alpha, beta = (
        space.whole(theta, name) if name in space else pt.zeros(()) for name in ("alpha", "beta")
    )
    factor = pt.linalg.cholesky(likelihood.level.graph(theta))
    roots = np.linalg.cholesky(likelihood.data.values[likelihood.start - 1 :] / likelihood.units)
    white = pt.linalg.solve_triangular(factor, roots, lower=True, b_ndim=2)
    white = white @ white.mT  # 9
    variances = pt.diagonal(white, axis1=-2, axis2=-1)
    correlations = white / pt.sqrt(variances[:, :, None] * variances[:, None, :])  # 8

    def step(
        variance: Any,
        correlation: Any,
        v: Any,
        Q: Any,
        gamma: Any,
        delta: Any,
        alpha: Any,
        beta: Any,
    ) -> tuple[Any, Any]:
        next_v = 1 - gamma - delta + gamma * variance + delta * v  # 6
        next_Q = (1 - alpha - beta) * eye + alpha * correlation + beta * Q  # 7
        return pt.specify_shape(next_v, v.type.shape), pt.specify_shape(next_Q, Q.type.shape)

    before = [variances[0], correlations[0]]
    if likelihood.init == "mean":
        before = [pt.as_tensor(eye.diagonal().copy()), pt.as_tensor(eye)]
    v, Q = pytensor.scan(
        step,
        sequences=[variances[:-1], correlations[:-1]],
        outputs_info=before,
        non_sequences=[gamma, delta, alpha, beta],
        return_updates=False,
    )
    short_run = Q * pt.sqrt(v[:, :, None] * v[:, None, :])  # 4
    mean = factor[1:] @ short_run @ factor[1:].mT  # 3
    reverts = pt.all(gamma + delta < 1) & (alpha + beta < 1)
    return pt.switch(reverts, mean, np.nan) * likelihood.units
