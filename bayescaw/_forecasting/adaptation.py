"""Learning the spread of forecast errors from past misses, one origin at a time."""

import numpy as np
from scipy import special

Array = np.ndarray
SECTIONS = 20  # draws ``i, i + SECTIONS, ...`` are one sample, independent of the other sections
BANDWIDTH = 1.3  # in place of Silverman's 0.9, as the tails matter more here than the density
SKEW = 0.4  # the tail index of the kernel's upper side: variance jumps up, and only drifts down
TAIL = 0.05  # the share of misses wanted on each side
STEP = 0.04  # what a miss adds to the log of its side; horizons that overlap share it
UNDONE = 5  # a side shrinks no further than so many days of misses undo
FIRST_JUDGED = 20  # so many errors make the first band that is learned from
HALF_LIVES = 5  # older errors have no weight


def _kernel(uniform: Array) -> Array:
    """Return logistic noise with a heavier upper tail, less the thousandth at either end."""
    noise = special.logit(0.001 + 0.998 * uniform) * np.sqrt(3) / np.pi
    return np.where(noise < 0, noise, np.expm1(SKEW * noise) / SKEW)


class Adaptation:
    """Which past errors each origin may draw, and by how much it rescales them.

    ``errors`` is ``(origin, series)``: the log of realized over predicted variance, over
    ``horizon`` days. Their mean is the size of an origin's error. Origin ``t`` knows rows up to
    ``t - horizon``, and nothing here looks at a later one.

    - Weights fall with age (Boudoukh, Richardson and Whitelaw 1998).
    - Sizes are smoothed by a heavy-tailed kernel, so that the worst so far is no ceiling.
    - Each side is stretched after a miss, and relaxed without one (as in Gibbs and Candes 2021).
      It shrinks only a little below the errors themselves: a long calm is no promise of more.
    """

    def __init__(self, errors: Array, horizon: int, half_life: float) -> None:
        self.horizon, count = horizon, len(errors) + horizon
        self._decay = 0.5 ** (np.arange(min(count, int(HALF_LIVES * half_life)))[::-1] / half_life)
        self.sizes = errors.mean(axis=1)
        self.stretch = np.zeros((count, 2))  # logarithms, of the lower and the upper side
        misses, step = np.zeros((count, 2)), STEP / horizon
        noise = _kernel(np.arange(1, count + 1) * 0.6180339887 % 1)  # evenly spread, not random
        for t in range(horizon + FIRST_JUDGED, count):
            self.stretch[t] = (self.stretch[t - 1] + step * misses[t - horizon]).clip(
                -UNDONE * step
            )
            if t < len(errors):
                rows, weights = self.known(t)
                moved = errors[rows] + self._moves(t, slice(None), noise[rows])[:, None]
                pit = weights @ (moved < errors[t])
                misses[t] = np.mean([pit < TAIL, pit > 1 - TAIL], axis=1) - TAIL

    def known(self, t: int) -> tuple[slice, Array]:
        """Return the rows that origin ``t`` may use, and their probabilities."""
        stop = t - self.horizon + 1
        weights = self._decay[-stop:]
        return slice(stop - len(weights), stop), weights / weights.sum()

    def _moves(self, t: int, picks: Array | slice, noise: Array) -> Array:
        """Return what smoothing and stretching add to the sizes of some of the known rows."""
        rows, weights = self.known(t)
        centred = self.sizes[rows] - weights @ self.sizes[rows]
        deviation = np.sqrt(np.pi / 2) * weights @ np.abs(centred)
        independent = 1 / (self.horizon * weights @ weights)
        smooth = centred[picks] + BANDWIDTH * deviation * independent**-0.2 * noise
        lower, upper = np.exp(self.stretch[t])
        return smooth * np.where(smooth < 0, lower, upper) - centred[picks]

    def draw(self, t: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return positions among the known rows, and a factor on the variances of each.

        Within a section each row comes up as often as its weight says, to within one.
        """
        weights = self.known(t)[1]
        size = -(-count // SECTIONS)
        evenly = (np.arange(size) + rng.random((SECTIONS, 1))) / size
        picks = rng.permuted(np.searchsorted(weights.cumsum()[:-1], evenly), axis=1)
        picks = picks.T.ravel()[:count]
        return picks, np.exp(self._moves(t, picks, _kernel(rng.random(count))))
