"""The CAW recursion with other news: the size of falls, or switches at a sharp threshold."""

from functools import cached_property

import numpy as np

from bayescaw._accelerators.buffers import Frame, Recursion
from bayescaw._accelerators.caw import CAWAccelerator
from bayescaw._accelerators.density import Density
from bayescaw._accelerators.windows import Windows
from bayescaw._base.arrays import NUMPY, Array, outer
from bayescaw._families.asymmetric import AsymmetricCAW
from bayescaw._families.threshold import ThresholdCAW
from bayescaw._model.bound import BoundFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._searches.caw import BAD_NEWS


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
        assert isinstance(bound.model, ThresholdCAW)
        self.model, self.space = bound.model, bound.space
        self.variable = frame.place(self.model._variable(bound.filled.expected))

    def forward(self, theta: Array, recursion: Recursion, rows: slice) -> None:
        """Set the recursion's switches from these rows of the variable."""
        space, params = self.space, {}
        if "threshold" in space:
            params["threshold"] = space.free(theta * space.unit, "threshold")
        recursion.switch(self.model._weight(self.variable[rows], params, NUMPY).astype(float))


class _ThresholdWindows(Windows):
    """Each window works out its own weights."""

    def __init__(self, whole: Recursion, density: Density, length: int, own: _Transition) -> None:
        super().__init__(whole, density, length)
        self._transition = own

    def _switch(self, k: int, theta: Array) -> None:
        self._transition.forward(theta, self._part, self._rows(k))


class ThresholdAccelerator(CAWAccelerator):
    """Sets each day's weight before the recursion runs."""

    families = (ThresholdCAW,)

    @staticmethod
    def takes(model: Dynamics) -> bool:
        """Leave a smooth transition to generated code."""
        return isinstance(model, ThresholdCAW) and not model.smooth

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
