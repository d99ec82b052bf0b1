"""Where the maxima of `ThresholdCAW` are likely to be."""

from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._families.caw import CAW
from bayescaw._families.threshold import NARROWEST, RETURNS, ThresholdCAW
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood
from bayescaw._searches.caw import CAWSearch

_QUANTILES = np.linspace(0.1, 0.9, 81)  # of the variable: where a sharp threshold is looked for


class ThresholdSearch(CAWSearch):
    """A sharp threshold gives no gradient, so it is moved along a grid between the climbs."""

    families = (ThresholdCAW,)

    @property
    def discontinuous(self) -> list[str]:
        """The threshold, if it is sharp and estimated."""
        return ["threshold"] * ("threshold" in self.space and not self.model.smooth)

    @property
    def _switches_sharply(self) -> bool:
        return not self.model.smooth

    def simplifications(self) -> list[dict[str, Any]]:
        """List the CAW's, fewer switches, a sharp transition, and the threshold zero."""
        model, own = self.model, {"switch": "A"}
        changes = [change for change in super().simplifications() if "leverage" not in change]
        changes += [{"p": 0} | own] * (model.p == 1) + [own] * (model.switch == "AB")
        changes += [{"smooth": False}] * model.smooth
        return changes + [{"threshold": 0.0}] * (model.threshold is None and model.on in RETURNS)

    def nested(self) -> list[Dynamics]:
        """List the CAW too: with leverage, if that is this very model."""
        model = self.model
        same = model.on in RETURNS and model.threshold == 0 and not model.smooth
        leverage = model.leverage if same else None
        plain = CAW(model.p, model.q, model.structure, leverage=leverage, dist=model.dist)
        return [plain] if same else [plain, *super().nested()]

    @cached_property
    def _values(self) -> Array:
        return np.unique(self.model._variable(self.bound.filled.expected))

    def _between(self, threshold: float) -> float:
        """Return the same sharp threshold, midway between two of the variable's values."""
        above = np.searchsorted(self._values, threshold)
        inside = 0 < above < len(self._values)
        return self._values[above - 1 : above + 1].mean() if inside else threshold

    def _at(self, theta: Array, threshold: float) -> Array:
        unit = self.space.parameters["threshold"].unit
        return self.space.join({"threshold": np.divide(threshold, unit)}, theta)

    def _on_grid(self, theta: Array) -> Array:
        variable = self.model._variable(self.bound.filled.expected)[self.likelihood.start - 1 : -1]
        return np.array(
            [self._at(theta, self._between(x)) for x in np.quantile(variable, _QUANTILES)]
        )

    def starts(self) -> list[Array]:
        """Add typical points with other thresholds."""
        typical = super().starts()
        if "threshold" not in self.space:
            return typical
        return list(self._on_grid(typical[0])[[40, 5, 20, 60, 75]]) + self.declared_starts()

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Keep the other model's threshold; a sharp transition is the narrowest."""
        found = super().embed(other, theta)
        if "threshold" in self.space and isinstance(other.model, ThresholdCAW):
            threshold = other.model._threshold(other.bound.params(theta)).item()
            found = self._at(found, threshold if other.model.smooth else self._between(threshold))
        return found if "width" in other.space else self.space.join({"width": NARROWEST}, found)

    def escape(self, theta: Array) -> Array:
        """Widen a transition that is too narrow to have a gradient."""
        theta = super().escape(theta)
        if "width" in self.space and self.space.free(theta, "width") < 1e-3:
            return self.space.join({"width": 0.2}, theta)
        return theta

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Take the best threshold for these coefficients; if that is this one, any other."""
        if "threshold" not in self.space:
            return super().perturb(theta, rng)
        grid = self._on_grid(theta)
        values = self.likelihood.pointwise(np.vstack([theta, grid])).sum(axis=1)
        if values.max() > values[0] + 1e-6:
            return grid[values[1:].argmax()]
        moved = super().perturb(theta, rng) if rng.random() < 0.5 else None
        return grid[rng.integers(len(grid))] if moved is None else moved
