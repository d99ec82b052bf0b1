"""The CAW recursion with other news: the size of falls, or switches that have parameters."""

from functools import cached_property

import numpy as np

from bayescaw._accelerators.buffers import Frame, Recursion
from bayescaw._accelerators.caw import CAWAccelerator
from bayescaw._accelerators.density import Density
from bayescaw._accelerators.kernels import transition
from bayescaw._accelerators.windows import Windows
from bayescaw._base.arrays import NUMPY, Array, outer
from bayescaw._families.asymmetric import AsymmetricCAW
from bayescaw._families.threshold import ThresholdCAW
from bayescaw._model.bound import BoundFamily
from bayescaw._searches.caw import BAD_NEWS, terms_of


class AsymmetricAccelerator(CAWAccelerator):
    """Bad news is one more input."""

    families = (AsymmetricCAW,)

    def _input(self, scaled: Array, window: int) -> Array:
        if window != BAD_NEWS:
            return super()._input(scaled, window)
        return outer(np.minimum(self.bound.series["returns"], 0) / self.bound.scale)


class _Transition:
    """The weights of a threshold's switches, on all rows or on those of a window."""

    def __init__(self, bound: BoundFamily, frame: Frame) -> None:
        model, self.space = bound.model, bound.space
        assert isinstance(model, ThresholdCAW)
        self.model, self.terms = model, terms_of(bound)
        self.variable = frame.place(model._variable(bound.filled.expected))
        own = [name for name in ("threshold", "width") if name in self.space]
        self.at = {name: int(self.space.positions[name]) for name in own}

    def forward(self, theta: Array, recursion: Recursion, rows: slice) -> None:
        """Set the recursion's switches from these rows of the variable."""
        self.params = {name: theta[at] * self.space.unit[at] for name, at in self.at.items()}
        self.x = self.variable[rows]
        self.weights = self.model._weight(self.x, self.params, NUMPY).astype(float)
        recursion.switch(self.weights)

    def backward(self, theta: Array, recursion: Recursion, gradient: Array) -> None:
        """Add the gradient in threshold and width, once the recursion has run backwards."""
        if not self.model.smooth:
            return
        width, unit = self.params["width"], self.space.unit[self.at["width"]]
        by_weights = self._by_weights(theta, recursion)
        by_gap = by_weights * self.weights * (1 - self.weights) * (unit / width)
        gap = self.model._threshold(self.params) - self.x
        slopes = {"threshold": by_gap.sum(), "width": -(by_gap * gap).sum() / width}
        for name, at in self.at.items():
            gradient[at] += slopes[name]

    def _by_weights(self, theta: Array, recursion: Recursion) -> Array:
        frame, weights = recursion.frame, self.weights * np.ones(recursion.layout.n)
        found = np.zeros_like(weights)
        values, slopes = np.append(theta, 0.0), recursion.slopes[0, frame.start : frame.stop]
        for window, lag, base, rows, _ in self.terms:
            if rows is not None:
                days = slice(frame.start - lag, frame.stop - lag)
                coefficients = (values[base], values[rows.diagonal()], weights[days])
                inputs = (recursion.layout.where, recursion.values[window, days], slopes)
                transition.backward(*coefficients, *inputs, found[days])
        return found


class _ThresholdWindows(Windows):
    """Each window works out its own weights."""

    def __init__(self, whole: Recursion, density: Density, length: int, own: _Transition) -> None:
        super().__init__(whole, density, length)
        self._transition = own

    def _switch(self, k: int, theta: Array) -> None:
        self._transition.forward(theta, self._part, self._rows(k))

    def _backward(self, k: int, theta: Array, gradient: Array) -> None:
        super()._backward(k, theta, gradient)
        self._transition.backward(theta, self._part, gradient)


class ThresholdAccelerator(CAWAccelerator):
    """Sets each day's weight before the recursion runs."""

    families = (ThresholdCAW,)

    @cached_property
    def transition(self) -> _Transition:
        """The weights, which the windows share."""
        return _Transition(self.bound, self.frame)

    def _windows(self, length: int) -> Windows:
        return _ThresholdWindows(self.recursion, self.density, length, self.transition)

    def _down(self) -> Array:
        return np.zeros((self.frame.stop, 1))

    def forward(self, theta: Array) -> tuple[Array, Array | None]:
        """Run the recursion."""
        self.transition.forward(theta, self.recursion, slice(None))
        return super().forward(theta)

    def _all_days(self, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        total = super()._all_days(theta, weights, gradient)
        if gradient is not None and abs(total) < np.inf:
            self.transition.backward(theta, self.recursion, gradient)
        return total
