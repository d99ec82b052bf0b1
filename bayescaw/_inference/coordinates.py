"""Coordinates in which a posterior is close to the standard normal.

Coefficients enter a recursion as squares, and the data fix the sum of these squares over the lags
far better than each coefficient. So the posterior lies close to the surface of a sphere, where no
mass matrix helps NUTS, and it may have several modes there. `Polar` replaces such coefficients by a
radius and a direction. `Standardised` removes the correlation and curvature that are left, and
`StackedModes` moves all the modes to the origin. Each includes its Jacobian, so they change what a
draw costs and not its distribution.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._inference.optimise import Curvature, Function, bfgs

_LOOSE = 32  # directions along which a ridge is followed
_REACH = 4.0  # standard deviations, beyond which a ridge is taken to go straight on
_STEP = 0.02  # standard deviations, for third derivatives
_NEAR = 4.0  # standard deviations, within which chains find their own way to another mode
_APART = 8.0  # the log-odds by which a mode's own share prevails there over its nearest neighbour's


class Mode(NamedTuple):
    """A posterior mode in unconstrained numbers, and Laplace's estimate of its log-mass."""

    free: Array
    value: float
    root: Array
    log_mass: float


class Polar:
    """A density with each row of ``groups`` as a log-radius and a stereographic direction.

    ``groups`` are positions in the vector. Directions are zero at ``x``, which becomes ``origin``.
    """

    def __init__(self, density: Function, x: Array, groups: Array) -> None:
        self._density, self._groups = density, groups
        radii = np.linalg.norm(x[groups], axis=1)
        self._axes = np.linalg.qr(x[groups, None], mode="complete")[0]
        self._axes[:, :, 0] = x[groups] / radii[:, None]
        self.origin = x.copy()
        self.origin[groups], self.origin[groups[:, 0]] = 0.0, np.log(radii)

    def _map(self, u: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the vector, its groups along the axes, their directions, and two factors."""
        x, y = u.copy(), u[self._groups]
        radius = np.exp(y[:, 0])
        y[:, 0] = 0.0
        shrink = 4 / (4 + np.vecdot(y, y))
        scale = radius * shrink  # the map is conformal, and stretches all lengths by this
        point = y * scale[:, None]
        point[:, 0] = 2 * scale - radius
        x[self._groups] = np.matvec(self._axes, point)
        return x, point, y, shrink, scale

    def free(self, u: Array) -> Array:
        """Return the original vector."""
        return self._map(u)[0]

    def __call__(self, u: Array) -> tuple[float, Array]:
        """Return the log-density and its gradient."""
        x, point, y, shrink, scale = self._map(u)
        value, gradient = self._density(x)
        by_point, sides = np.vecmat(gradient[self._groups], self._axes), y.shape[1] - 1
        by_shrink = (2 * by_point[:, 0] + np.vecdot(by_point, y)) * scale + sides
        by_group = by_point * scale[:, None] - y * (by_shrink * shrink / 2)[:, None]
        by_group[:, 0] = np.vecdot(by_point, point) + sides + 1
        gradient[self._groups] = by_group
        return value + (sides * np.log(scale) + u[self._groups[:, 0]]).sum(), gradient


class Standardised:
    """A density in standard deviations from its mode, along the ridges that pass through it.

    With the principal axes in falling order of length, each is shifted by a quadratic in those
    before it, which cancels that third derivative. Such a shift keeps volumes. ``units`` make the
    lengths of the entries comparable, and ``groups`` of entries first take their `Polar` form.

    Attributes
    ----------
    misfit : float
        The root mean square of the gradient's difference from the standard normal's.
    """

    def __init__(self, density: Function, mode: Mode, units: Array, groups: Array) -> None:
        centre, root, self.size = mode.free, mode.root, len(mode.free)
        # A radius and a direction help only if the radius stays well away from zero.
        groups = groups[np.square(centre[groups]).sum(1) > 4 * np.square(root[groups]).sum((1, 2))]
        if groups.size:
            density = Polar(density, centre, groups)
            root = Curvature.of(density, density.origin).root
            centre = bfgs(density, density.origin, root @ root.T).x
            root = Curvature.of(density, centre).root
        self._density, self._mode, self._log_volume = density, centre, np.linalg.slogdet(root)[1]
        self._root = root @ np.linalg.svd(root * units[:, None])[2].T
        bends = [np.zeros((self.size, 0, 0)), self._third_derivatives(min(self.size, _LOOSE))]
        trial, misfits = np.random.default_rng(0).standard_normal((32, self.size)), []
        for self._bend in bends:  # far from normal, the shift can do harm
            misfits.append(np.linalg.norm([self(z)[1] + z for z in trial]) / len(trial) ** 0.5)
        better = int(misfits[1] < misfits[0])
        self._bend, self.misfit = bends[better], misfits[better]

    def _third_derivatives(self, count: int) -> Array:
        """Return those in axes ``(k, i, j)``, where ``i`` and ``j`` come before ``k``."""

        def gradient(*axes: int) -> Array:
            step = _STEP * self._root[:, list(axes)].sum(axis=1)
            return self._density(self._mode + step)[1] @ self._root

        centre, along = gradient(), [gradient(i) for i in range(count)]
        found = np.zeros((self.size, count, count))
        for j, i in combinations_with_replacement(range(count), 2):
            change = gradient(i, j) - along[i] - along[j] + centre
            found[i + 1 :, i, j] = found[i + 1 :, j, i] = change[i + 1 :] / _STEP**2
        return found

    def _map(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the vector, the shift's slopes in the loose axes, and how far out those are."""
        count = self._bend.shape[1]
        share = np.tanh(z[:count] / _REACH)
        slopes = self._bend.reshape(self.size * count, count) @ (_REACH * share)
        slopes = slopes.reshape(self.size, count)
        return self._mode + self._root @ (z + slopes @ (_REACH / 2 * share)), slopes, share

    def free(self, z: Array) -> Array:
        """Return the original vector."""
        x = self._map(z)[0]
        return self._density.free(x) if isinstance(self._density, Polar) else x

    def __call__(self, z: Array) -> tuple[float, Array]:
        """Return the log-density and its gradient."""
        x, slopes, share = self._map(z)
        value, gradient = self._density(x)
        if not abs(value) < np.inf:
            return -np.inf, np.zeros(self.size)
        gradient = gradient @ self._root
        gradient[: len(share)] += (gradient @ slopes) * (1 - share * share)
        return value + self._log_volume, gradient


def _share(
    density: Function, slopes: Array, levels: Array, k: int, x: Array
) -> tuple[float, Array]:
    """Return the part ``k`` of a log-density that a softmax divides, and its gradient."""
    (value, gradient), odds = density(x), slopes @ x + levels
    odds -= np.logaddexp.reduce(odds)
    return value + odds[k], gradient + slopes[k] - np.exp(odds) @ slopes


class StackedModes:
    """The sum of a density's parts around its modes, each `Standardised`.

    A draw from it belongs to each part with that part's share of the sum. So chains need not cross
    the valleys between modes, and each mode still gets its true weight.
    """

    def __init__(
        self, density: Function, modes: Sequence[Mode], units: Array, groups: Array
    ) -> None:
        centres = np.array([mode.free for mode in modes])
        variances = np.square(modes[0].root).sum(axis=1)
        gaps = (np.square(centres[:, None] - centres) / variances).sum(axis=-1)
        far = [k for k in range(len(modes)) if (gaps[k, :k] > _NEAR**2).all()]
        parts, modes, centres, gaps = (
            [density],
            [modes[k] for k in far],
            centres[far],
            gaps[far][:, far],
        )
        if len(modes) > 1:
            slopes = 2 * _APART / gaps[gaps > 0].min() * (centres - centres[0]) / variances
            levels = np.array([mode.log_mass - modes[0].log_mass for mode in modes])
            levels -= np.vecdot(slopes, centres + centres[0]) / 2
            parts = [partial(_share, density, slopes, levels, k) for k in range(len(modes))]
        with np.errstate(all="ignore"):
            pairs = zip(parts, modes, strict=True)
            self._parts = [Standardised(part, mode, units, groups) for part, mode in pairs]
        self.size, self.misfit = len(units), max(part.misfit for part in self._parts)

    @np.errstate(all="ignore")  # a diverging trajectory overflows
    def __call__(self, z: Array) -> tuple[float, Array]:
        """Return the log-density and its gradient."""
        if len(self._parts) == 1:
            return self._parts[0](z)
        values, gradients = zip(*(part(z) for part in self._parts), strict=True)
        if (total := np.logaddexp.reduce(values)) == -np.inf:
            return total, gradients[0]
        return total, np.exp(np.subtract(values, total)) @ gradients

    @np.errstate(all="ignore")
    def free(self, z: Array, rng: np.random.Generator) -> Array:
        """Turn a draw into one of the original density."""
        if len(self._parts) == 1:
            return self._parts[0].free(z)
        odds = [part(z)[0] + rng.gumbel() for part in self._parts]
        return self._parts[np.argmax(odds)].free(z)
