"""Scoring a long or wide series one window of days at a time, so that the work stays in cache.

Run over all days at once, each pass reads and writes whole series, and memory sets the pace. Here a
first pass keeps only the state at which each window begins. The gradient's pass then takes the
windows from last to first, and runs each forwards again, scores it and runs it backwards.
"""

import numpy as np

from bayescaw._accelerators.buffers import Frame, Recursion, Whitener
from bayescaw._accelerators.density import Density
from bayescaw._accelerators.kernels.layout import padded
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._accelerators.recursive import _MidasLevel

Array = np.ndarray
WINDOW_BYTES = 2**19  # of one series; in shorter windows, the calls from Python would set the pace
WHOLE_BYTES = 3 * 2**19  # a series up to this size is taken whole


def window_days(recursion: Recursion) -> int | None:
    """Return the length of a window, or None if the series is better taken whole."""
    layout, frame = recursion.layout, recursion.frame
    days = padded(max(WINDOW_BYTES // (8 * layout.width), recursion.lags), layout.lanes)
    costly = layout.stride > 16  # to run twice: products of such matrices outlast their loads
    return None if costly or 8 * layout.width * frame.stop <= WHOLE_BYTES else days


class Windows:
    """Fills a density's ``terms`` from the inputs and the initial state that ``whole`` holds.

    A window's days begin at row ``lead``, by default just after the lags.
    """

    def __init__(self, whole: Recursion, density: Density, length: int, lead: int = 0) -> None:
        self._whole, lead = whole, lead or whole.lags
        self._part, total = whole.window(lead + length), whole.frame.stop - whole.frame.start
        self._days = [slice(t, min(t + length, total)) for t in range(0, total, length)]
        self._frames = [Frame(0, lead, lead + d.stop - d.start, 0) for d in self._days]
        self._densities = [density.window(days, lead) for days in self._days]
        self._before, self._direct = slice(lead - whole.lags, lead), self._part.slopes[0]
        self._states = np.zeros((len(self._days) + 1, whole.lags, whole.layout.width))
        self._states[0] = whole.values[0, whole.frame.start - whole.lags : whole.frame.start]

    def _rows(self, k: int) -> slice:
        """Return where the rows of window ``k`` lie among the whole's."""
        frame, day = self._frames[k], self._whole.frame.start + self._days[k].start
        return slice(day - frame.start, day - frame.start + frame.stop)

    def _load(self, k: int, theta: Array) -> None:
        """Fill the inputs of window ``k``."""
        self._part.values[1:, : self._frames[k].stop] = self._whole.values[1:, self._rows(k)]

    def _switch(self, k: int, theta: Array) -> None:
        """Set the switches of window ``k``."""
        self._part.down = self._whole.down[self._rows(k).start :]

    def _advance(self, k: int, theta: Array) -> None:
        """Run window ``k`` forwards, and keep the state for the next."""
        whole, part = self._whole, self._part
        part.frame = frame = self._frames[k]
        self._load(k, theta)
        if whole.switches:
            self._switch(k, theta)
        part.values[0, self._before] = self._states[k]
        part.forward()
        self._states[k + 1] = part.values[0, frame.stop - whole.lags : frame.stop]

    def _score(self, k: int, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        self._advance(k, theta)
        own = None if weights is None else weights[self._days[k]]
        return self._densities[k](theta, self._part.values[0], self._direct, own, gradient)

    def _backward(self, k: int, theta: Array, gradient: Array) -> None:
        """Run window ``k`` backwards, with what the later window owes to its last days."""
        slopes, stop, is_last = self._part.slopes[0], self._frames[k].stop, k + 1 == len(self._days)
        if not is_last:
            slopes[stop - self._whole.lags : stop] += slopes[self._before]
        slopes[self._before] = 0.0
        self._part.backward(fresh=is_last)

    def __call__(self, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        """Return what `Density` does, and add the recursion's gradient to ``gradient`` too."""
        count, total = len(self._days), 0.0
        self._part.prepare(theta)
        if gradient is None:
            return sum(self._score(k, theta, weights, None) for k in range(count))
        for k in range(count - 1) if self._whole.has_state else ():
            self._advance(k, theta)
        for k in reversed(range(count)):
            total += self._score(k, theta, weights, gradient)
            if not np.isfinite(total):
                return total
            self._backward(k, theta, gradient)
        self._part.collect(theta, gradient)
        return total


class MidasWindows(Windows):
    """Each window also works out its own level, and takes that out of its days and their lags."""

    def __init__(
        self,
        whole: Recursion,
        density: Density,
        length: int,
        level: _MidasLevel,
        whitener: Whitener,
        from_data: bool,
    ) -> None:
        super().__init__(whole, density, length, whole.frame.start - whole.frame.first)
        self._direct, self._from_data = aligned(*self._direct.shape), from_data
        self._levels, self._whiteners = list[_MidasLevel](), list[Whitener]()
        for k, (days, frame) in enumerate(zip(self._days, self._frames, strict=True)):
            like = self._whiteners[0] if k and frame == self._frames[0] else None
            self._whiteners.append(whitener.window(days.start, frame, like))
            self._levels.append(level.window(self._rows(k).start, self._before.start, frame.stop))
            self._densities[k].follow(self._whiteners[k])

    def _load(self, k: int, theta: Array) -> None:
        self._levels[k].forward(theta, self._whiteners[k].levels)
        self._whiteners[k].forward(self._part.values[1])
        if self._from_data and k == 0:
            self._states[0] = self._part.values[1, self._before]

    def _backward(self, k: int, theta: Array, gradient: Array) -> None:
        part, whitener, start = self._part, self._whiteners[k], self._before.stop
        part.slopes[0, start:], part.slopes[1] = self._direct[start:], 0.0
        super()._backward(k, theta, gradient)
        if self._from_data and k == 0:
            part.slopes[1, self._before] += part.slopes[0, self._before]
        whitener.backward(part.values, part.slopes, self._direct)
        self._levels[k].backward(theta, whitener.level_slopes, gradient)
