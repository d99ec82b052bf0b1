"""Estimating the realized DCC model, jointly or in three steps.

The steps are the level, each asset's variance, and the correlations. A constant or kernel level is
there before the first. A MIDAS level is estimated with one ``gamma`` and ``delta`` for all assets:
with no short run at all, it would take on that persistence. The variances are estimated by the
gamma quasi-likelihood that a Wishart implies for its diagonal, and the correlations and degrees of
freedom by the full likelihood given the rest.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, cholesky, diagonal, standardise
from bayescaw._families.leverage import down_days
from bayescaw._families.redcc import ReDCC, news_weights
from bayescaw._inference.stepwise import Step, StepwisePlan
from bayescaw._model.likelihood import Likelihood


def news_slopes(asymmetry: Array, share: Array, down: Array) -> Array:
    """Return the derivative of `news_weights` in the asymmetry."""
    return 2 * (down - share) / (1 + asymmetry * (2 * share - 1)) ** 2


def _by_asset(likelihood: Likelihood) -> Array:
    """Return the positions of the variances' parameters, with a column for each asset."""
    positions = likelihood.space.positions
    return np.array([positions[k] for k in ("gamma", "delta", "asymmetry") if k in positions])


class _Variances:
    """Each asset's quasi-likelihood, on the data standardised by the level in ``theta``."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.known: dict[bytes, Array] = {}
        self.positions = _by_asset(likelihood)
        leverage = getattr(likelihood.model, "leverage", None)
        self.down = leverage and down_days(leverage, likelihood.data)[likelihood.start - 1 : -1]

    def __call__(self, asset: int, theta: Array) -> tuple[float, Array, Array]:
        from scipy.signal import lfilter

        likelihood = self.likelihood
        key = theta[: likelihood.space.pairs.min()].tobytes()
        if key not in self.known:
            days = np.arange(likelihood.start - 1, len(likelihood.data))
            root = cholesky(likelihood.bound.levels_on(days, likelihood.bound.params(theta)))
            self.known[key] = diagonal(standardise(root, likelihood.matrices[days], NUMPY)).T.copy()
        series, at = self.known[key][asset], self.positions[:, asset]
        (gamma, delta), news, by_asymmetry = theta[at[:2]], series[:-1] - 1, []
        if self.down is not None:
            switch = (theta[at[2]], likelihood.statistics["down_share"][asset], self.down[:, asset])
            news = series[:-1] * news_weights(*switch) - 1
            by_asymmetry = [gamma * series[:-1] * news_slopes(*switch)]
        before = series[0] - 1 if likelihood.init == "observed" else 0.0
        state = lfilter([gamma], [1, -delta], news, zi=[delta * before])[0]
        slopes = lfilter([1], [1, -delta], [news, np.append(before, state[:-1]), *by_asymmetry])
        ratios, half_nu = series[1:] / (1 + state), likelihood.n + 4  # a typical weight
        terms, gradient = -half_nu * (np.log1p(state) + ratios), np.zeros(len(theta))
        gradient[at] = slopes @ (half_nu * (ratios - 1) / (1 + state))
        return terms.sum(), terms, gradient


class ReDCCSearch(StepwisePlan):
    """The joint search, and the three steps."""

    families = (ReDCC,)

    def starts(self) -> list[Array]:
        """Return a persistent short run, and a fleeting one around a quicker level."""
        fleeting = {"gamma": 0.3, "delta": 0.3, "alpha": 0.1, "beta": 0.4, "omega": 25.0}
        return [*super().starts(), self.space.join(fleeting, self.space.start)]

    def simplifications(self) -> list[dict[str, Any]]:
        """List a simpler distribution, decaying weights, and no leverage."""
        long_run, changes = self.model.long_run, super().simplifications()
        if getattr(long_run, "weights", None) == "beta":
            changes.append({"long_run": replace(long_run, weights="decay")})
        return changes + [{"leverage": None}] * (self.model.leverage is not None)

    def steps(self) -> list[Step]:
        """List the three steps, if the specification asks for them."""
        if self.model.method == "joint":
            return []
        own, joint = _by_asset(self.likelihood), self.likelihood.evaluate
        level, variances = [[k] for k in range(own.min())], _Variances(self.likelihood)
        last = [[k] for k in range(own.max() + 1, self.space.size)]
        steps = [Step(joint, level + own.tolist() + last)] if level else []
        steps += [Step(partial(variances, i), own[:, i, None].tolist()) for i in range(self.n)]
        return [*steps, Step(joint, last)]

    def _left_out(self, step: Step) -> int:
        return 0 if step.criterion == self.likelihood.evaluate else self.space.pairs.min()
