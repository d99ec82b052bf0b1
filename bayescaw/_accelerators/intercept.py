"""The intercept that a target implies under leverage, for the CAW recursion's kernels."""

import numpy as np

from bayescaw._accelerators.buffers import Recursion
from bayescaw._base.arrays import Array, outer, symmetric
from bayescaw._families.leverage import SWITCH, passed_on
from bayescaw._model.bound import BoundFamily


class ConstantIntercept:
    """``value`` is the target less what `passed_on` gives, at unit mean variances."""

    def __init__(self, bound: BoundFamily, recursion: Recursion) -> None:
        self.space, self.layout = bound.space, recursion.layout
        self.row, self.by_row = recursion.intercepts
        target = np.eye(bound.n)
        if bound.model.targeting:
            target = bound.statistics["target"] / bound.units
        self.params = {"target": target, "down_together": bound.statistics["down_together"]}
        self.bases = [name for name in SWITCH if name in self.space]
        self.names = [p.name for p in self.space if p.name[0] in "ABGH"]

    def forward(self, theta: Array) -> None:
        """Set the recursion's intercept."""
        self.params |= {name: self.space.full(theta, name) for name in self.names}
        with np.errstate(all="ignore"):
            self.value = self.params["target"] - sum(passed_on(k, self.params) for k in self.bases)
        self.row[self.layout.where] = self.value

    def backward(self, gradient: Array) -> None:
        """Add to ``gradient`` what reaches the coefficients through the intercept."""
        where, params = self.layout.where, self.params
        W = symmetric(self.by_row[where] * np.where(where == where.T, 0.5, 1.0))
        W += np.diag(W.diagonal())
        T, chance = params["target"], params["down_together"].diagonal()
        V = params["down_together"] - outer(chance)
        for name in self.bases:
            rows, columns = SWITCH[name], f"{SWITCH[name]}_col"
            G, K = (params.get(k, 0 * params[name]) for k in (rows, columns))
            mean = W @ (params[name] + chance[:, None] * G + K * chance) @ T
            slopes = {
                name: mean,
                rows: chance[:, None] * mean + ((W * V) @ G + W @ K * V) @ T,
                columns: mean * chance + W @ (K @ (T * V) + G @ T * V),
            }
            for k in slopes.keys() & self.names:
                free = (positions := self.space.positions[k]) >= 0
                gradient -= 2 * np.bincount(positions[free], slopes[k][free], len(gradient))
