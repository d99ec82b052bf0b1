"""Scoring a long or wide series one window of days at a time, so that the work stays in cache.

Run over all days at once, each pass reads and writes whole series, and memory sets the pace. Here a
first pass keeps only the state at which each window begins. The gradient's pass then takes the
windows from last to first, and runs each forwards again, scores it and runs it backwards.
"""

import numpy as np

from bayescaw._accelerators.buffers import Density, Frame, Recursion
from bayescaw._accelerators.kernels.layout import padded

Array = np.ndarray
WINDOW_BYTES = 2**17  # of one series
WHOLE_BYTES = 3 * 2**19  # a series up to this size is taken whole


def window_days(recursion: Recursion) -> int | None:
    """Return the length of a window, or None if the series is better taken whole."""
    layout, frame = recursion.layout, recursion.frame
    days = padded(max(WINDOW_BYTES // (8 * layout.width), recursion.lags), layout.lanes)
    costly = layout.stride > 16  # to run twice: products of such matrices outlast their loads
    return None if costly or 8 * layout.width * frame.stop <= WHOLE_BYTES else days


class Windows:
    """Fills a density's ``terms`` from the inputs and the initial state that ``whole`` holds."""

    def __init__(self, whole: Recursion, density: Density, length: int) -> None:
        self._whole, self._lags = whole, whole.lags
        self._part, total = whole.window(length), whole.frame.stop - whole.frame.start
        self._days = [slice(t, min(t + length, total)) for t in range(0, total, length)]
        self._frames = [Frame(0, self._lags, self._lags + d.stop - d.start, 0) for d in self._days]
        self._densities = [density.window(days, self._lags) for days in self._days]
        self._states = np.empty((len(self._days) + 1, self._lags, whole.layout.width))
        self._states[0] = whole.values[0, whole.frame.start - self._lags : whole.frame.start]

    def _advance(self, k: int) -> None:
        """Run window ``k`` forwards, and keep the state for the next."""
        whole, part, lags = self._whole, self._part, self._lags
        part.frame = frame = self._frames[k]
        first = whole.frame.start + self._days[k].start - lags
        rows = slice(first, first + frame.stop)
        part.values[1:, : frame.stop] = whole.values[1:, rows]
        if whole.switches:
            part.down[: frame.stop] = whole.down[rows]
        part.values[0, :lags] = self._states[k]
        part.forward()
        self._states[k + 1] = part.values[0, frame.stop - lags : frame.stop]

    def _score(self, k: int, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        self._advance(k)
        part, own = self._part, None if weights is None else weights[self._days[k]]
        return self._densities[k](theta, part.values[0], part.slopes[0], own, gradient)

    def __call__(self, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        """Return what `Density` does, and add the recursion's gradient to ``gradient`` too."""
        part, lags, last = self._part, self._lags, len(self._days) - 1
        part.prepare(theta)
        if gradient is None:
            return sum(self._score(k, theta, weights, None) for k in range(last + 1))
        for k in range(last):
            self._advance(k)
        slopes, total = part.slopes[0], 0.0
        for k in range(last, -1, -1):
            total += self._score(k, theta, weights, gradient)
            if not np.isfinite(total):
                return total
            if k < last:  # what the later window owes to this one's last days
                slopes[part.frame.stop - lags : part.frame.stop] += slopes[:lags]
            slopes[:lags] = 0.0
            part.backward(fresh=k == last)
        part.collect(theta, gradient)
        return total
