"""The definition of the shared recursion."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt

from bayescaw._blocks.recursion import recursion, sandwich
from bayescaw._families.recursive.design import SWITCH

if TYPE_CHECKING:
    from bayescaw._families.recursive.likelihood import RecursiveLikelihood


def mean_graph(likelihood: "RecursiveLikelihood", theta: Any) -> Any:
    """Return the scored days' ``S_t`` as a graph, in the user's units."""
    design, space, centre = likelihood.design, likelihood.space, likelihood.centre
    order, days, first = design.order, likelihood.nobs, likelihood.start - design.order
    series = {w: pt.as_tensor(likelihood.averages(w)[first:]) for w in design.windows}
    if likelihood.level is not None:
        factor = pt.linalg.cholesky(likelihood.level.graph(theta))
        white = pt.linalg.solve_triangular(
            factor, likelihood.roots(slice(first, None))[0], lower=True, b_ndim=2
        )
        series[1] = white @ white.mT

    def coefficient(base: str, k: int, lag: int) -> Any:
        """Return the ``k``-th matrix of ``A`` or ``B``, for each day if it switches."""
        value, switch = space.whole(theta, base)[k], SWITCH[base]
        if likelihood.down is not None and switch in space:
            down = likelihood.down[likelihood.start - lag :][:days]
            value = value + down[:, :, None] * space.whole(theta, switch)[k]
            if f"{switch}_col" in space:
                value = value + space.whole(theta, f"{switch}_col")[k] * down[:, None, :]
        return pt.diagonal(value, axis1=-2, axis2=-1) if likelihood.diagonal else value

    drive = 0.0
    if likelihood.has_intercept:
        root = space.whole(theta, "C")
        drive = root @ root.T
    for k, (lag, window) in enumerate(design.inputs):
        past = series[window][order - lag : order - lag + days] - centre
        drive = drive + sandwich(coefficient("A", k, lag), past, likelihood.diagonal)

    state: Any = drive
    if design.p:
        if likelihood.init == "observed":
            initial = series[1][order - design.p : order]
        else:
            mean = likelihood.anchor["mean"] / likelihood.units
            initial = mean if likelihood.level is None else centre
        varying = SWITCH["B"] in space
        B = pt.stack([coefficient("B", k, k + 1) for k in range(design.p)], axis=int(varying))
        state = recursion(drive, B, initial - centre, varying=varying)

    mean = state + centre
    if likelihood.level is not None:
        mean = sandwich(factor[order:], mean, diagonal=False)
    if design.targeting:
        bases = [space.whole(theta, name) for name in "AB" if name in space]
        passed = sum(((base @ centre) * base).sum(axis=(0, 2)) for base in bases)
        mean = pt.switch(pt.all(passed < np.diag(centre)), mean, np.nan)
    return mean * likelihood.units
