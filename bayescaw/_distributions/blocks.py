"""Scoring a day on blocks of its matrix: the assets that are there, or a few at a time.

A diagonal block of a Wishart, t-Wishart or matrix-F matrix has the same distribution, around the
same block of the mean. One block of all assets gives the likelihood of data with gaps. Small ones
give the composite likelihood of Pakel, Shephard, Sheppard and Engle (2021).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._data import gaps, validate
from bayescaw._distributions.base import Distribution, composite, degrees_of_freedom


def chain(n: int, size: int) -> list[Array]:
    """Return runs of up to ``size`` neighbours, each of which begins with the last one's end."""
    return [np.arange(first, min(first + size, n)) for first in range(0, max(n - 1, 1), size - 1)]


def all_pairs(n: int) -> list[Array]:
    """Return every pair of assets."""
    return list(np.column_stack(np.triu_indices(n, 1))) or [np.arange(1)]


class Group(NamedTuple):
    """Blocks of one size: each one's day, its number among the blocks, and its assets."""

    days: Array
    blocks: Array
    assets: Array

    def pick(self, rows: Array | slice) -> "Group":
        """Return some of them."""
        return Group(*(x[rows] for x in self))

    def of(self, matrices: Array) -> Array:
        """Return their part of daily matrices, ``(blocks, size, size)``."""
        return matrices[self.days[:, None, None], self.assets[:, :, None], self.assets[:, None, :]]


class Blocks(Distribution):
    """The sum of the log-densities of ``blocks``, on the days whose matrices are ``values``.

    Each day, a block has only the assets that are there. If it is singular it has no density, and
    is left out. ``size`` is that of a composite's blocks, and None for a full likelihood.
    """

    def __init__(
        self, whole: Distribution, values: Array, blocks: list[Array], size: int | None
    ) -> None:
        self.whole, self.values, self.blocks, self.size = whole, values, blocks, size
        nested = whole.nests and (composite(whole.nests, size) if size else whole.nests)
        vars(self)["nests"], self.n = nested, values.shape[-1]
        scored = np.zeros((self.n, self.n), bool)
        for block in blocks:
            scored[np.ix_(block, block)] = True
        self.i, self.j = np.nonzero(np.tril(scored))  # the entries that are read
        self.where = np.zeros((self.n, self.n), np.intp)
        self.where[self.i, self.j] = self.where[self.j, self.i] = np.arange(len(self.i))

    @cached_property
    def _sorted(self) -> tuple[list[Group], Array]:
        present, by_size = gaps.present(self.values), dict[int, list[Group]]()
        for number, block in enumerate(self.blocks):
            counts = (there := present[:, block]).sum(axis=1)
            for k in np.unique(counts[counts > 0]).tolist():
                days = np.flatnonzero(counts == k)
                assets = block[np.nonzero(there[days])[1]].reshape(-1, k)
                by_size.setdefault(k, []).append(Group(days, np.full(len(days), number), assets))
        least = validate.ROUNDING if self.size else validate.SMALLEST_EIGENVALUE
        groups, singular = [], np.zeros(len(self.values), int)
        for parts in by_size.values():
            group = Group(*map(np.concatenate, zip(*parts, strict=True)))
            sound = np.linalg.eigvalsh(validate.correlations(group.of(self.values)))[:, 0] > least
            np.add.at(singular, group.days[~sound], 1)
            groups += [group.pick(sound)] if sound.any() else []
        return groups, singular

    @property
    def groups(self) -> list[Group]:
        """The blocks that are scored, by size."""
        return self._sorted[0]

    @property
    def left_out(self) -> Array:
        """The number of each day's singular blocks."""
        return self._sorted[1]

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List those of the whole; a composite's ``nu`` need only suit its blocks."""
        own, size = self.whole.parameters(sample), min(self.size or self.n, self.n)
        return [degrees_of_freedom("nu", size, size - 1, 2 * size + 8), *own[1:]]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return each day's sum, from matrices ``(..., days, n, n)``. Gaps are not read."""
        return self.logp_entries(value[..., self.i, self.j], mean[..., self.i, self.j], params, xp)

    def logp_entries(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Do the same from the entries that are read, ``(..., days, entries)``."""
        flat = [x.reshape((*tuple(x.shape)[:-2], -1)) for x in (value, mean)]
        terms, places, count = [], np.zeros((len(self.values), len(self.blocks)), np.intp), 1
        for days, blocks, assets in self.groups:
            at = self.where[assets[:, :, None], assets[:, None]] + len(self.i) * days[:, None, None]
            own = self.whole._of_block(params, self.n - assets.shape[1])
            terms.append(self.whole.logp(flat[0][..., at], flat[1][..., at], own, xp))
            places[days, blocks], count = count + np.arange(len(days)), count + len(days)
        nothing = xp.zeros_like(terms[0][..., :1]) if terms else xp.zeros_like(flat[1][..., :1])
        return xp.concatenate([nothing, *terms], axis=-1)[..., places].sum(axis=-1)

    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw whole matrices, which are singular if ``nu`` is small."""
        return self.whole.draw(mean, params, rng)

    def covariance(self, params: Params, n: int) -> tuple[float, float] | None:
        """Return the second moments."""
        return self.whole.covariance(params, n)
