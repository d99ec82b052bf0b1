"""The realized DCC model, one step at a time."""

from typing import TYPE_CHECKING

import numpy as np

from bayescaw._blocks.draws import draw_matrices, factor
from bayescaw._families.paths import Paths, group

if TYPE_CHECKING:
    from bayescaw._families.redcc.likelihood import DCCLikelihood

Array = np.ndarray


class DCCPaths(Paths):
    """Keeps ``state``: the variances of ``S*`` less 1 on the diagonal, its correlations off it."""

    def __init__(self, likelihood: "DCCLikelihood", thetas: Array, origins: Array) -> None:
        self.likelihood, self.shape = likelihood, likelihood.shape(thetas)
        self.level = likelihood.level.paths(thetas, origins)
        self.own = np.arange(likelihood.n)
        workspace, groups = likelihood.workspace, group(thetas)
        self.state = np.empty((len(thetas), likelihood.n, likelihood.n))
        for paths in groups:
            workspace.forward(thetas[paths[0]].copy())
            rows = workspace.state[origins[paths] + workspace.frame.shift]
            self.state[paths] = workspace.layout.unpack(rows)
        thetas = thetas[:1] if len(groups) == 1 else thetas
        self.a, self.b = (thetas[:, positions] for positions in likelihood.entries)
        self._step()

    def _step(self) -> None:
        self.root = factor(self.level.level())
        correlations = self.state.copy()
        correlations[:, self.own, self.own] = 1.0
        outer = self.root * np.sqrt(1 + self.state[:, None, self.own, self.own])
        mean = outer @ correlations @ outer.mT
        self._mean = (mean + mean.mT) * (self.likelihood.units / 2)

    def mean(self) -> Array:
        """Return the next day's mean."""
        return self._mean

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw around it."""
        return draw_matrices(self.likelihood.spec.dist, self._mean, *self.shape, rng)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        """Update the level and both recursions."""
        day, inverse = matrices / self.likelihood.units, np.linalg.inv(self.root)
        self.level.advance(day)
        news = inverse @ day @ inverse.mT
        variances = news[:, self.own, self.own]
        news /= np.sqrt(variances[:, :, None] * variances[:, None, :])
        news[:, self.own, self.own] = variances - 1
        self.state = self.a * news + self.b * self.state
        self._step()
