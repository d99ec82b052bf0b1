"""The shared recursion, one step at a time."""

from typing import TYPE_CHECKING

import numpy as np

from bayescaw._blocks.draws import draw_matrices, factor
from bayescaw._families.paths import History, Paths, group

if TYPE_CHECKING:
    from bayescaw._families.recursive.likelihood import RecursiveLikelihood

Array = np.ndarray


class RecursivePaths(Paths):
    """Keeps, newest first, the lags of the state, of the single days and of the signs."""

    def __init__(self, likelihood: "RecursiveLikelihood", thetas: Array, origins: Array) -> None:
        self.likelihood, design, n = likelihood, likelihood.design, likelihood.n
        self.shape, self.windows = likelihood.shape(thetas), design.windows
        workspace, groups = likelihood.workspace, group(thetas)
        depths = [max([0] + [t.lag for t in likelihood.terms if t.source == s]) for s in (0, 1)]
        self.lags = [list(np.empty((depth, len(thetas), n, n))) for depth in depths]
        for paths in groups:
            workspace.forward(thetas[paths[0]].copy())
            rows = origins[paths] + workspace.frame.shift
            for values, lags in zip(workspace.values, self.lags, strict=False):
                for k, lag in enumerate(lags):
                    lag[paths] = workspace.layout.unpack(values[rows - 1 - k])
        down = likelihood.down
        self.down = [] if down is None else [down[origins - 1 - k] for k in range(design.order)]
        self.level = None if likelihood.level is None else likelihood.level.paths(thetas, origins)
        longest = self.windows[-1]
        self.history = History(likelihood.matrices, origins, longest) if longest > 1 else None

        thetas = thetas[:1] if len(groups) == 1 else thetas
        padded = np.column_stack([thetas, np.zeros(len(thetas))])
        self.coefs = [
            [
                padded[:, part.diagonal() if likelihood.diagonal else part]
                for part in (term.base, term.rows, term.columns)
                if part is not None
            ]
            for term in likelihood.terms
        ]
        self.intercept = np.zeros((n, n))
        if likelihood.has_intercept:
            root = likelihood.space.whole(thetas, "C")
            self.intercept = root @ root.mT
        self._step()

    def _step(self) -> None:
        likelihood = self.likelihood
        state = self.intercept
        for term, (coef, *switches) in zip(likelihood.terms, self.coefs, strict=True):
            if term.source < 2:
                past = self.lags[term.source][term.lag - 1]
            else:
                assert self.history is not None
                window = self.windows[term.source - 1]
                past = self.history.weighted(np.full(window, 1 / window))
                past = past / likelihood.units - likelihood.centre
            if switches:
                down = self.down[term.lag - 1]
                coef = coef + (down if likelihood.diagonal else down[:, :, None]) * switches[0]
                if len(switches) > 1:
                    coef = coef + switches[1] * down[:, None, :]
            if likelihood.diagonal:
                state = state + coef[:, :, None] * coef[:, None, :] * past
            else:
                state = state + coef @ past @ coef.mT
        self.state, mean = state, state + likelihood.centre
        if self.level is not None:
            self.root = factor(self.level.level())
            mean = self.root @ mean @ self.root.mT
        self._mean = (mean + mean.mT) * (likelihood.units / 2)

    def mean(self) -> Array:
        """Return the next day's mean."""
        return self._mean

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw around it."""
        return draw_matrices(self.likelihood.design.dist, self._mean, *self.shape, rng)

    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        """Draw the market's return from its regression on the assets'."""
        anchor = self.likelihood.anchor
        if "market_beta" not in anchor:
            return None
        beta = anchor["market_beta"]
        noise = anchor["market_noise"] * np.sqrt(matrices @ beta @ beta)
        return returns @ beta + noise * rng.standard_normal(len(returns))

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        """Shift every lag by a day."""
        likelihood = self.likelihood
        day = matrices / likelihood.units
        if self.history is not None:
            self.history.append(matrices)
        if self.level is not None:
            self.level.advance(day)
            inverse = np.linalg.inv(self.root)
            day = inverse @ day @ inverse.mT
        for lags, newest in zip(self.lags, (self.state, day - likelihood.centre), strict=True):
            lags.insert(0, newest)
            lags.pop()
        if likelihood.design.leverage is not None:
            signs = likelihood.design.leverage._down(returns, market, likelihood.n)
            self.down = [signs, *self.down[:-1]]
        self._step()
