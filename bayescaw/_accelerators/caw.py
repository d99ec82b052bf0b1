"""The accelerator of the CAW recursion."""

from typing import Any, ClassVar

import numpy as np

from bayescaw._accelerators.buffers import Recursion, Whitener
from bayescaw._accelerators.density import density_for
from bayescaw._accelerators.intercept import ConstantIntercept
from bayescaw._accelerators.recursive import (
    RecursiveAccelerator,
    _FixedLevel,
    _MidasLevel,
    window_sums,
)
from bayescaw._accelerators.scaling import Scaling
from bayescaw._accelerators.windows import MidasWindows, Windows, window_days
from bayescaw._base.arrays import Array
from bayescaw._families.bekk import BEKK
from bayescaw._families.caw import CAW
from bayescaw._families.har import HAR
from bayescaw._model.bound import BoundFamily
from bayescaw._searches.caw import terms_of


class CAWAccelerator(RecursiveAccelerator):
    """Runs the recursion on deviations from ``centre``: the target, ``I``, or zero."""

    families: ClassVar[tuple[type, ...]] = (CAW, HAR, BEKK)

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        model: Any = bound.model
        n, frame, terms = bound.n, self.frame, terms_of(bound)
        down = None if model.leverage is None else self._down()
        self.is_fixed = type(self.level) is _FixedLevel
        moves = model._level is not None and not self.is_fixed
        tracked = len({0, 1} | {term.window for term in terms}) if moves else 1
        self.recursion = Recursion(
            n, terms, frame, model._is_diagonal, down, not model._has_target, tracked
        )
        self.layout, self.values = self.recursion.layout, self.recursion.values
        self.slopes, self.before = (
            self.recursion.slopes,
            slice(frame.start - model.lags, frame.start),
        )
        self.constant = (
            ConstantIntercept(bound, self.recursion) if model._has_constant_intercept else None
        )
        self.bases = np.stack([term.base for term in terms]) if model.targeting else None
        self.centre = np.eye(n) * bool(self.level)
        if model.targeting:
            self.centre = bound.statistics["target"] / bound.units
        if self.constant:
            self.values[0, self.before] = self.layout.row(self.centre)
            self.centre = np.zeros((n, n))
        centre = self.layout.row(self.centre)

        if self.level is None:
            scaled = bound.matrices / bound.units
            for rows, days in zip(self.values[1:], self.recursion.windows[1:], strict=True):
                self.layout.pack(frame.place(self._input(scaled, days)), rows)
                rows -= centre
            mean = self.layout.row(bound.sample.mean / bound.units) - centre
            self.values[0, self.before] = self.values[1, self.before] if self.from_data else mean
            del scaled
            self.direct, whitener = self.slopes[0], None
        else:
            self.whitener = whitener = Whitener(bound, self.layout, frame, centre)
            self.direct = self.layout.rows(frame.stop) if moves else self.slopes[0]
            space, own = bound.space, model._level._parameters(bound.sample)
            self._of_level = np.r_[*(space.slices[p.name] for p in own), 0:0]
            self._whitened_at: bytes | None = None
            if self.is_fixed:
                self._whiten(space.start)
        self.density = density_for(bound, self.layout, frame, centre, whitener)
        self.scaling = Scaling(bound, self.recursion, centre) if model.regressors else None
        self.windows: Windows | None = None
        if length := window_days(self.recursion):
            if not moves:
                self.windows = self._windows(length)
            elif isinstance(self.level, _MidasLevel):
                shared = (self.recursion, self.density, length)
                self.windows = MidasWindows(*shared, self.level, self.whitener, self.from_data)

    def _windows(self, length: int) -> Windows:
        """Return the windows of a model whose level, if it has one, stays put."""
        return Windows(self.recursion, self.density, length)

    def _whiten(self, theta: Array) -> None:
        """Take the level out of the data, unless its parameters are those of the last call."""
        assert self.level is not None
        if (at := theta[self._of_level].tobytes()) == self._whitened_at:
            return
        self._whitened_at = None  # in case this call is interrupted
        self.level.forward(theta, self.whitener.levels)
        self.whitener.forward(self.values[1])
        if self.from_data:
            self.values[0, self.before] = self.values[1, self.before]
        self._whitened_at = at

    def _down(self) -> Array:
        """Return whether each row's day switches the coefficients: each asset's, or all."""
        returns = self.bound.series[self.bound.model.requires[0]]
        return self.frame.place(returns.reshape(len(returns), -1) < 0)

    def _input(self, scaled: Array, window: int) -> Array:
        """Return each day's average of the latest matrices."""
        return scaled if window == 1 else window_sums(scaled, window)[1:] / window

    def forward(self, theta: Array) -> tuple[Array, Array | None]:
        """Run the recursion; return the rows of the means, and those of the level."""
        if self.constant:
            self.constant.forward(theta)
        if self.scaling:
            self.scaling.remove(theta)
            if self.from_data:
                self.values[0, self.before] = self.values[1, self.before]
        elif self.level is not None:
            self._whiten(theta)
        self.recursion.prepare(theta)
        self.recursion.forward()
        return self.values[0], self.whitener.levels if self.level else None

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        gradient, score = np.zeros(len(theta)), self.windows or self._all_days
        if self.constant and self.windows:
            self.constant.forward(theta)
        total = score(theta, weights, gradient if backward else None)
        if self.constant and backward and abs(total) < np.inf:
            self.constant.backward(gradient)
        return total if self._reverts(theta) else -np.inf, self.density.terms, gradient

    def _reverts(self, theta: Array) -> bool:
        if self.bases is None:
            return True
        if self.constant:
            return bool((self.constant.value.diagonal() > 0).all())
        coefs = np.append(theta, 0.0)[self.bases]
        with np.errstate(over="ignore", invalid="ignore"):
            return (((coefs @ self.centre) * coefs).sum(axis=(0, 2)) < self.centre.diagonal()).all()

    def _all_days(self, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        """Do what `Windows` does, in one pass each way."""
        means, direct = self.forward(theta)[0], self.direct
        if self.scaling:
            means, direct = self.scaling.restore(), self.scaling.direct
        total = self.density(theta, means, direct, weights, gradient)
        if gradient is None or not abs(total) < np.inf:
            return total
        if self.scaling:
            self.scaling.restore_backward()
        elif self.level is None or self.is_fixed:
            direct[self.before] = 0.0
        else:
            self.slopes[0], self.slopes[1] = direct, 0.0
        self.recursion.backward()
        self.recursion.collect(theta, gradient)
        if self.from_data and len(self.slopes) > 1:
            self.slopes[1, self.before] += self.slopes[0, self.before]
        if self.scaling:
            self.scaling.remove_backward(gradient)
        elif self.level is not None and not self.is_fixed:
            self.whitener.backward(self.values, self.slopes, direct)
            self.level.backward(theta, self.whitener.level_slopes, gradient)
        return total

    def _means(self, theta: Array) -> Array:
        means = super()._means(theta)
        return means * self.scaling.k[self.scaling.lags :, None] if self.scaling else means
