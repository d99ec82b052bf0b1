"""Climbing to one maximum of a function that is minus infinity in places."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

from bayescaw._base.arrays import Array, differences

Function = Callable[[Array], tuple[float, Array]]
DENSE = 1500  # beyond this many parameters, no square matrix of them is formed while climbing
_ROUNDING = 1e-13  # a line search cannot see a gain that is a smaller share of the value
_MORE_BITS = 6  # by which a climb's grid may get finer and still hide rounding


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS on one thread: its matrices are small, and chains or workers use the cores."""
    return _controller().limit(limits=1)


def on_grid(values: Array, bits: int) -> Array:
    """Round to multiples of ``2 ** -bits``, which wipes out how a processor has rounded."""
    return np.ldexp(np.rint(np.ldexp(values, bits)), -bits)


class Point(NamedTuple):
    """Where a climb ended, and the gain that it still expected."""

    x: Array
    value: float
    gain: float


class _Dense:
    """The BFGS estimate of the inverse curvature, updated in place in its upper triangle."""

    def __init__(self, inverse: Array) -> None:
        self.inverse = np.array(inverse, order="F")

    def times(self, vector: Array) -> Array:
        return blas.dsymv(1.0, self.inverse, vector)

    def update(self, step: Array, change: Array, product: float) -> None:
        image = self.times(change)
        other = (0.5 + 0.5 * (change @ image) / product) * step - image
        blas.dsyr2(1 / product, step, other, a=self.inverse, overwrite_a=True)


class _Limited:
    """The same from the last 30 steps alone."""

    def __init__(self) -> None:
        self.pairs: list[tuple[Array, Array, float]] = []

    def times(self, vector: Array) -> Array:
        if not self.pairs:
            return vector * (0.01 / max(np.abs(vector).max(), 1e-300))
        shares = []
        for step, change, product in reversed(self.pairs):
            shares.append(step @ vector / product)
            vector = vector - shares[-1] * change
        _, change, product = self.pairs[-1]
        vector = vector * (product / (change @ change))
        for (step, change, product), share in zip(self.pairs, reversed(shares), strict=True):
            vector = vector + (share - change @ vector / product) * step
        return vector

    def update(self, step: Array, change: Array, product: float) -> None:
        self.pairs = [*self.pairs[-29:], (step, change, product)]


def bfgs(
    function: Function,
    x: Array,
    inverse: Array | None,
    tolerance: float = 1e-6,
    rival: float = -np.inf,
    bits: int = 52,
) -> Point:
    """Maximise by BFGS from the inverse curvature ``inverse``, or by L-BFGS if it is None.

    SciPy's line searches fail on infinite values, and its BFGS update is cubic in the number of
    parameters; this one bisects, and is quadratic. A climb ends early when it stalls, or has
    slowed down so much that it cannot reach the value ``rival``.

    A long climb magnifies a difference in the last bit until it leads to another maximum. If each
    step keeps only a few leading ``bits``, every processor visits the very same points. In a valley
    that is narrower than this grid, steps keep missing, and each further miss adds a bit. A climb
    that would need many more is cut short, and its ``gain`` is infinite.
    """
    value, gradient = function(x)
    if not value > -np.inf:
        return Point(x, -np.inf, np.inf)
    metric = _Limited() if inverse is None else _Dense(inverse)
    slope, calm, earlier, finest = np.inf, 0, -np.inf, bits + _MORE_BITS
    for iteration in range(1, 400 + 4 * min(len(x), 1000)):
        direction = metric.times(gradient)
        slope = gradient @ direction
        calm = calm + 1 if slope < 2 * tolerance else 0
        if calm == 3 or not slope > max(1e-4 * tolerance, _ROUNDING * abs(value)):
            break
        longest = np.abs(direction).max()
        low, high, length, found = 0.0, np.inf, min(1.0, 0.5 / longest), None
        for trials in range(30):
            bits += trials >= 6 and bits < 52
            if bits > finest:
                return Point(x, value, np.inf)
            size = math.frexp(1.1 * length * longest)[1]  # the longest step is a power of two
            trial = x + on_grid(length * direction, bits - size)
            new_value, new_gradient = function(trial)
            if not new_value >= value + 1e-4 * length * slope:
                high = length
                if low == 0:  # the top of the parabola through what is known
                    top = 0.5 * slope * length / (slope * length - (new_value - value))
                    length *= min(max(top, 0.1), 0.5)
                    continue
            else:
                found, low = (trial, new_value, new_gradient), length
                if new_gradient @ direction <= 0.9 * slope:
                    break
            length = 3 * low if high == np.inf else (low + high) / 2
        if found is None:
            break
        step, change = found[0] - x, gradient - found[2]
        x, value, gradient = found
        if (product := step @ change) > 0:
            metric.update(step, change, product)
        if iteration % 25 == 0:
            if value + 8 * (value - earlier) + 5 < rival or value - earlier < 10 * tolerance:
                break
            earlier = value
    return Point(x, value, max(slope, 0.0) / 2)


class Curvature(NamedTuple):
    """Minus the Hessian at ``x``, ``H``, as ``inv(|H|) = root root'``.

    Column 0 is that of ``lowest``, the least eigenvalue after dividing ``H`` by ``size size'`` to a
    unit diagonal.
    """

    x: Array
    root: Array
    size: Array
    lowest: float

    @classmethod
    def of(cls, function: Function, x: Array, central: bool = True) -> "Curvature":
        """Difference the exact gradient; flat directions get a large but finite variance."""
        rows = differences(lambda at: -function(at)[1], x, central)
        size = np.sqrt(np.abs(rows.diagonal()) + 1e-2)
        values, vectors = np.linalg.eigh((rows + rows.T) / 2 / np.outer(size, size))
        return cls(x, vectors / size[:, None] / np.sqrt(np.abs(values).clip(1e-8)), size, values[0])

    @property
    def is_saddle(self) -> bool:
        """Whether the function clearly curves upwards somewhere."""
        return self.lowest < -1e-5


def refine(function: Function, point: Point) -> Point:
    """Climb on with the exact curvature, and off any saddle."""
    for _ in range(3):
        curvature, before = Curvature.of(function, point.x, central=False), point.value
        starts = [point.x]
        if curvature.is_saddle:
            starts += [
                point.x + length * curvature.root[:, 0] for length in (0.3, -0.3, 0.02, -0.02)
            ]
        start = max(starts, key=lambda x: function(x)[0])
        point = bfgs(function, start, curvature.root @ curvature.root.T, 1e-7)
        if point.value - before < (1e-4 if curvature.is_saddle else 0.01):
            break
    # The last gain is below the rounding of the values, so the gradient judges this step. That
    # matters in a pool, whose log-likelihood is linear in any error of its members' parameters.
    step = curvature.root @ (function(point.x)[1] @ curvature.root)
    if np.abs(step).max() < 1e-5:
        value = function(point.x + step)[0]
        if value >= point.value - _ROUNDING * abs(point.value):
            return Point(point.x + step, value, point.gain)
    return point
