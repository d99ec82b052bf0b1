"""Where the CAW recursion's maxima are likely to be, and which points are the same model."""

import sys
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._families.asymmetric import AsymmetricCAW
from bayescaw._families.caw import CAW, CAWRecursion
from bayescaw._families.coefficients import STRUCTURES
from bayescaw._families.har import HAR
from bayescaw._families.leverage import SWITCH
from bayescaw._inference.search_plan import SearchPlan
from bayescaw._model.bound import BoundFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood

BAD_NEWS = sys.maxsize  # in place of a window: the term's input is no average of matrices


class Term(NamedTuple):
    """One term ``B_t X B_t'``, where ``X`` is the mean of ``window`` days from ``lag`` back.

    A window of 0 stands for ``S`` itself. ``base``, ``rows`` and ``columns`` are ``n`` by ``n``
    positions in the parameter vector, -1 for a zero: ``B_t = base + down rows + columns down``.
    """

    window: int
    lag: int
    base: Array
    rows: Array | None = None
    columns: Array | None = None


def terms_of(bound: BoundFamily) -> list[Term]:
    """List the terms of a `CAWRecursion`: those of ``A``, of ``B``, and any of bad news."""
    model, found, positions = bound.model, [], bound.space.positions
    assert isinstance(model, CAWRecursion)
    own = [(lag, 0) for lag in range(1, model.p + 1)]
    for base, inputs in (("A", model._inputs), ("B", own)):
        names = (base, SWITCH[base], f"{SWITCH[base]}_col")
        for k, (lag, window) in enumerate(inputs):
            found.append(Term(window, lag, *(positions[x][k] for x in names if x in positions)))
    if isinstance(model, AsymmetricCAW):
        found.append(Term(BAD_NEWS, 1, positions["N"][0]))
    return found


class CAWSearch(SearchPlan):
    """High orders have several maxima, which differ in signs and in the weights of their lags."""

    families: ClassVar[tuple[type, ...]] = (CAWRecursion,)

    @cached_property
    def terms(self) -> list[Term]:
        """The recursion's terms."""
        return terms_of(self.bound)

    @property
    def advice(self) -> str:
        """What to try if a fit does not converge."""
        model = self.model
        if model.leverage is None or not model._has_target or model._has_constant_intercept:
            return super().advice
        return (
            "This leverage switches deviations from the level, so a down day lowers S if R is "
            'below it, which often leaves no maximum. Use bc.Leverage(intercept="constant").'
        )

    @cached_property
    def _positions(self) -> list[Array]:
        """For each term, the stacked positions of its matrix and of its switches."""
        return [np.stack([part for part in term[2:] if part is not None]) for term in self.terms]

    @cached_property
    def _kinds(self) -> list[list[int]]:
        """The numbers of the terms in past means, and of those in past matrices."""
        return [[k for k, t in enumerate(self.terms) if (t.window > 0) == news] for news in (0, 1)]

    @property
    def _switches_sharply(self) -> bool:
        return True

    def simplifications(self) -> list[dict[str, Any]]:
        """List a simpler structure, distribution or leverage, and fewer lags."""
        rank, leverage = STRUCTURES.index(self.model.structure), self.model.leverage
        changes: list[dict[str, Any]] = [{"structure": STRUCTURES[rank - 1]}] if rank else []
        changes += super().simplifications() + self.fewer_lags()
        if leverage is not None:
            if leverage.structure == "full":
                changes.append({"leverage": replace(leverage, structure="diagonal")})
            if leverage.switch == "AB":
                changes.append({"leverage": replace(leverage, switch="A")})
            if leverage.structure == "diagonal" and leverage.switch == "A":
                changes.append({"leverage": None})
        return changes

    def fewer_lags(self) -> list[dict[str, Any]]:
        """List the models with one ``B`` less, and one ``A`` less."""
        p, q, leverage = self.model.p, self.model.q, self.model.leverage
        changes: list[dict[str, Any]] = [{"p": p - 1}] if p else []
        if p == 1 and leverage is not None:  # no B is left to switch
            changes[0]["leverage"] = replace(leverage, switch="A")
        return changes + [{"q": q - 1}] * (q > 1)

    def starts(self) -> list[Array]:
        """Return the typical point and, unless there is a level, a more persistent one."""
        typical, news = self.space.start, self.model._TYPICAL_NEWS
        if not self.model.p or self.model.long_run is not None:
            return super().starts()
        shares = {"C": 0.03 / 0.05, "A": 0.5, "B": (0.97 - news / 2) / (0.95 - news)}
        values = {
            k: np.sqrt(x) * self.space.full(typical, k)
            for k, x in shares.items()
            if k in self.space
        }
        return [*super().starts(), self.space.join(values, typical)]

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Copy parameters by name, and each ``A`` and its switches by lag; what is new is zero."""
        values = {p.name: other.space.full(theta, p.name) for p in other.space}
        ours, theirs = (space.parameters["A"].dims["lag_A"] for space in (self.space, other.space))
        for name in values.keys() & {"A", "G", "G_col"}:
            by_lag = dict(zip(theirs, values[name], strict=True))
            values[name] = [by_lag.get(lag, 0 * values[name][0]) for lag in ours]
        fill = super().embed(other, theta)
        for positions in self._positions:
            fill[positions[positions >= 0]] = 0.0
        return self.space.join(values, fill)

    def escape(self, theta: Array) -> Array:
        """Give a little of its siblings' weight to each lag that is zero, where it would stay."""
        theta = super().escape(theta)
        for term in [t for t in self.terms if not np.append(theta, 0.0)[t.base].any()]:
            others = [t for t in self.terms if t is not term]
            kin = [t for t in others if (t.window == 0) == (term.window == 0)]
            for other in kin or others:
                theta[other.base[other.base >= 0]] *= 0.95 if kin else 0.7
            theta[term.base.diagonal()] = 0.6 if not kin else 0.12 if term.window else 0.2
        return theta

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Redraw a later lag, flip some assets' signs in one, or move weight between two."""
        if self.model.structure == "scalar":
            return None
        values, positions = np.append(theta, 0.0), self._positions
        several = [kind for kind in self._kinds if len(kind) > 1]
        if not several:
            if self.model._is_diagonal:
                return None
            own = positions[rng.integers(len(positions))]
            values[own] += rng.normal(0, 0.3 / self.n, own.shape)
            return values[:-1]
        kind, move = several[rng.integers(len(several))], rng.random()
        if self.model.structure == "full" and move > 0.3:
            # A full model's later lags are nearly of low rank; its maxima differ in directions.
            own = positions[rng.choice([k for k in kind if self.terms[k].lag > 1] or kind[1:])]
            size = np.linalg.norm(values[own[0]])
            values[own] *= 0.3
            values[own[0]] += rng.normal(0, 0.4 * size / self.n, own[0].shape)
        elif rng.random() < 0.5:
            rows = rng.random(self.n) < 0.25
            rows[rng.integers(self.n)] = True
            values[positions[rng.choice(kind[1:])][:, rows]] *= -1
        else:
            a, b = (positions[k][0].diagonal() for k in rng.choice(kind, 2, replace=False))
            size, angle = np.hypot(values[a], values[b]), rng.uniform(0.1, 1.4)
            values[a], values[b] = size * np.sin(angle), size * np.cos(angle)
        return values[:-1]

    def explore(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Rotate two ``B`` into each other, and two ``A``, if there are several of both.

        If two terms had the same input, a rotation would change nothing. Two lags of ``S`` nearly
        do, so maxima lie all around that circle. Each asset's angle differs a little, since maxima
        also differ in which lag carries which asset.
        """
        if self.model.structure == "scalar" or min(map(len, self._kinds)) < 2:
            return None
        if rng.random() < 0.3:
            return self.perturb(theta, rng)
        values = np.append(theta, 0.0)
        around = [(rng.uniform(-np.pi, np.pi), 0.5), (0.0, 0.25)]
        for kind, (angle, spread) in zip(self._kinds, around, strict=True):
            a, b = (self._positions[k] for k in rng.choice(kind, 2, replace=False))
            turns = np.exp(1j * rng.normal(angle, spread, (self.n, 1)))
            turned = (values[a] + 1j * values[b]) * turns
            values[a], values[b], values[-1] = turned.real, turned.imag, 0.0
        return values[:-1]

    def sums_of_squares(self) -> Array:
        """Return each asset's own coefficients at all lags, which add up to its persistence."""
        return np.unique(np.column_stack([term.base.diagonal() for term in self.terms]), axis=0)

    @property
    def needs_short_steps(self) -> bool:
        """With leverage and several lags, down days have sums of squares of their own."""
        return self.model.leverage is not None and len(self.terms) > 2

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Fix the signs that the likelihood cannot see: of each lag, and of ``C``'s columns."""
        thetas = super().align(thetas)
        together = self.model.leverage is not None and self.model.leverage.on == "market"
        for term, positions in zip(self.terms, self._positions, strict=True):
            free = np.unique(positions[positions >= 0])
            if reference is None:
                lean = thetas[..., term.base.diagonal()].sum(axis=-1)
            else:
                lean = thetas[..., free] @ reference[free]
            thetas[..., free] *= np.where(lean < 0, -1.0, 1.0)[..., None]
            if term.rows is not None and self._switches_sharply and (together or self.n == 1):
                _align_down_days(term.base, term.rows, thetas, reference)
        return thetas


class HARSearch(CAWSearch):
    """Its nested models have fewer windows."""

    families = (HAR,)

    def fewer_lags(self) -> list[dict[str, Any]]:
        """Fit every subset of up to five windows; of more, only the leading ones."""
        windows = self.model.windows
        dropped = windows if 1 < len(windows) <= 5 else windows[1:][-1:]
        return [{"windows": [w for w in windows if w != drop]} for drop in dropped]


class AsymmetricSearch(CAWSearch):
    """The model nests the symmetric one."""

    families = (AsymmetricCAW,)

    def nested(self) -> list[Dynamics]:
        """List the symmetric model too."""
        model = self.model
        return [CAW(model.p, model.q, model.structure, dist=model.dist), *super().nested()]


def _align_down_days(base: Array, switch: Array, thetas: Array, reference: Array | None) -> None:
    """When all assets switch together, ``A + G`` has a sign of its own, if ``G`` can turn it."""
    if ((base >= 0) & (switch < 0)).any():
        return
    base, switch = base[switch >= 0], switch[switch >= 0]
    up = thetas[..., base] * (base >= 0)
    down = up + thetas[..., switch]
    like = up if reference is None else reference[base] * (base >= 0) + reference[switch]
    turned = (down * like).sum(axis=-1, keepdims=True) < 0
    thetas[..., switch] = np.where(turned, -down - up, thetas[..., switch])
