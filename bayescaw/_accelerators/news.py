"""The CAW recursion with other news: the size of falls, or switches that have parameters."""

import numpy as np

from bayescaw._accelerators.caw import CAWAccelerator
from bayescaw._accelerators.kernels import transition
from bayescaw._base.arrays import NUMPY, Array, outer
from bayescaw._families.asymmetric import BAD_NEWS, AsymmetricCAW
from bayescaw._families.caw_search import CAWSearch
from bayescaw._families.threshold import ThresholdCAW
from bayescaw._model.likelihood import Likelihood


class AsymmetricAccelerator(CAWAccelerator):
    """Bad news is one more input."""

    families = (AsymmetricCAW,)

    def _input(self, scaled: Array, window: int) -> Array:
        if window != BAD_NEWS:
            return super()._input(scaled, window)
        return outer(np.minimum(self.likelihood.series["returns"], 0) / self.likelihood.scale)


class ThresholdAccelerator(CAWAccelerator):
    """Sets each day's weight before the recursion runs."""

    families = (ThresholdCAW,)

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood)
        self.windows = None  # they do not keep every day's slope
        self.at = {
            k: int(likelihood.space.positions[k])
            for k in ("threshold", "width")
            if k in likelihood.space
        }

    def _down(self) -> Array:
        model = self.likelihood.model
        assert isinstance(model, ThresholdCAW)
        self.model, self.x = model, self.frame.place(model._variable(self.likelihood.data))
        return np.zeros((len(self.x), self.likelihood.n))

    def forward(self, theta: Array) -> tuple[Array, Array | None]:
        """Run the recursion."""
        self.params = {k: theta[at] * self.likelihood.space.unit[at] for k, at in self.at.items()}
        self.weights = self.model._weight(self.x, self.params, NUMPY) * np.ones(self.likelihood.n)
        self.recursion.switch(self.weights)
        return super().forward(theta)

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        total, terms, gradient = super().evaluate(theta, weights, backward)
        if backward and self.model.smooth and abs(total) < np.inf:
            width, unit = self.params["width"], self.likelihood.space.unit[self.at["width"]]
            by_gap = self._by_weights(theta) * self.weights * (1 - self.weights) * (unit / width)
            gap = self.model._threshold(self.params) - self.x
            slopes = {"threshold": by_gap.sum(), "width": -(by_gap * gap).sum() / width}
            for name, at in self.at.items():
                gradient[at] += slopes[name]
        return total, terms, gradient

    def _by_weights(self, theta: Array) -> Array:
        plan, frame, found = self.likelihood.plan, self.frame, np.zeros_like(self.weights)
        assert isinstance(plan, CAWSearch)
        values, slopes = np.append(theta, 0.0), self.slopes[0, frame.start : frame.stop]
        for window, lag, base, rows, _ in plan.terms:
            if rows is not None:
                days = slice(frame.start - lag, frame.stop - lag)
                coefficients = (values[base], values[rows.diagonal()], self.weights[days])
                inputs = (self.layout.where, self.values[window, days], slopes)
                transition.backward(*coefficients, *inputs, found[days])
        return found
