"""Estimating `LogHAR`, jointly or by least squares.

The steps of the second are a regression of the log variances, the level ``c`` that turns its
fitted values into means, a regression of the correlations, and the distribution's
parameters by the likelihood.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array, correlations, diagonal
from bayescaw._data import wild
from bayescaw._families.log_har import LogHAR
from bayescaw._inference.stepwise import Step, StepwisePlan
from bayescaw._model.likelihood import Likelihood
from bayescaw._searches.log_design import Design

# Typical precisions, which put the criteria on the scale of a log-likelihood.
_OF_LOGS, _OF_CORRELATIONS = 4.0, 25.0


class LogHARSearch(StepwisePlan):
    """The nested models, and the steps of least squares."""

    families = (LogHAR,)

    def simplifications(self) -> list[dict[str, Any]]:
        """List the models with a simpler distribution, pooled coefficients, or no market term."""
        changes = super().simplifications()
        changes += [{"structure": "scalar"}] * (self.model.structure == "diagonal")
        return changes + [{"market": False}] * ("b_market" in self.space)

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Without a term of its own, the market has the coefficients of the rest."""
        market = {} if "b_market" in other.space else {"b_market": other.space.full(theta, "b")}
        return self.space.join(market, super().embed(other, theta))

    @cached_property
    def design(self) -> Design:
        """The regressions' right-hand sides."""
        return Design(self.bound)

    @cached_property
    def _logs(self) -> Array:
        return np.log(diagonal(self.likelihood.observed)) - self.likelihood.statistics["log_mean"]

    @cached_property
    def _there(self) -> Array:
        return self.likelihood.data._present[self.likelihood.start :]

    @cached_property
    def _both_there(self) -> Array:
        i, j = np.tril_indices(self.n)
        return self._there[:, i] & self._there[:, j]

    @cached_property
    def _not_wild(self) -> Array:
        data = self.likelihood.data
        return ~np.isin(np.arange(self.likelihood.start, len(data)), wild.find(data).days)

    def _errors(self, theta: Array) -> Array:
        return (self._logs - self.design.log_variances(theta)[:-1]) * self._there

    @cached_property
    def _correlations(self) -> Array:
        return correlations(self.likelihood.observed)[:, *np.tril_indices(self.n)]

    def _squares(self, theta: Array) -> tuple[float, Array, Array]:
        errors = self._errors(theta)
        terms = -_OF_LOGS / 2 * (errors**2).sum(axis=1)
        return terms.sum(), terms, self.design.log_variances_backward(theta, _OF_LOGS * errors)

    def _level(self, theta: Array) -> tuple[float, Array, Array]:
        """The gamma quasi-likelihood, at whose maximum ``R_ii / S_ii`` has mean 1.

        It leaves out wild days: one would make ``c`` so high that forecasts explode.
        """
        errors = self._errors(theta) * self._not_wild[:, None]
        terms, slopes = _OF_LOGS * (errors - np.expm1(errors)).sum(axis=1), np.expm1(errors)
        return terms.sum(), terms, self.design.log_variances_backward(theta, _OF_LOGS * slopes)

    def _correlation_squares(self, theta: Array) -> tuple[float, Array, Array]:
        errors = (self._correlations - self.design.shapes(theta)[:-1]) * self._both_there
        terms = -_OF_CORRELATIONS / 2 * (errors**2).sum(axis=1)
        return terms.sum(), terms, self.design.shapes_backward(theta, _OF_CORRELATIONS * errors)

    def steps(self) -> list[Step]:
        """List the four steps, if the specification asks for them."""
        if self.model.method == "joint":
            return []
        own = [p.name for p in self.likelihood.distribution.parameters(self.bound.sample)]
        names = [
            (self._squares, [p.name for p in self.space if p.name not in ("share", *own)]),
            (self._level, ["c"]),
            (self._correlation_squares, ["share"] * (self.n > 1)),
            (self.likelihood.evaluate, own),
        ]
        places = np.arange(self.space.size)[:, None].tolist()
        return [
            Step(criterion, [group for k in some for group in places[self.space.slices[k]]])
            for criterion, some in names
            if some
        ]
