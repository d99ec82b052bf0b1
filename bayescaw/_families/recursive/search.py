"""Where the shared recursion's maxima are likely to be, and which points are the same model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._families.likelihood import Likelihood
from bayescaw._families.parameters import align_triangle

if TYPE_CHECKING:
    from bayescaw._families.recursive.likelihood import RecursiveLikelihood

Array = np.ndarray


def _term_positions(self: "RecursiveLikelihood") -> list[Array]:
    """Return, for each term, the stacked positions of its matrix and of its switches."""
    return [np.stack([part for part in term[2:] if part is not None]) for term in self.terms]


def starts(self: "RecursiveLikelihood") -> list[Array]:
    """Return equal dynamics for all assets, with most weight on the first lags."""
    design, n = self.design, self.n
    root = np.linalg.cholesky(self.anchor["mean"] / self.units)
    news = 0.05 if design.dist == "normal" else 0.25
    shares = [(news, 0.95 - news), (news / 2, 0.97 - news / 2)] if design.p else [(0.7, 0.0)] * 2
    levels: list[dict[str, Any]] = [{}] if self.level is None else self.level.starts()
    found = []
    for (a, b), values in zip(shares, levels, strict=False):
        values = {"C": root * np.sqrt(1 - a - b), "nu": 2 * n + 8, "kappa": 2 * n + 20} | values
        for name, share in (("A", a), ("B", b)):
            weights = 0.4 ** np.arange(len(design.lags(name)))
            values[name] = np.sqrt(share * weights / weights.sum())[:, None, None] * np.eye(n)
        found.append(self.space.join(values))
    return found


def embed(self: "RecursiveLikelihood", other: Likelihood, theta: Array) -> Array:
    """Copy parameters by name. A Wishart is a heavy-tailed law at very large ``kappa``."""
    values = {block.name: other.space.whole(theta, block.name) for block in other.space}
    theirs = dict(zip(other.space.blocks["A"].axes["lag_A"], values["A"], strict=True))
    values["A"] = [theirs.get(lag, 0 * values["A"][0]) for lag in self.design.lags("A")]
    theta = self.space.join(values)
    if "kappa" in self.space and "kappa" not in other.space:
        theta[self.space.slices["kappa"]] = 1e6
    return theta


def nudge(self: "RecursiveLikelihood", theta: Array) -> list[Array]:
    """Give a little of its siblings' weight to each lag that is zero, where it would stay."""
    theta = theta.copy()
    if "kappa" in self.space:
        place = self.space.slices["kappa"]
        theta[place] = theta[place].clip(max=20 * self.n + 20)
    bases = [np.append(theta, 0.0)[term.base] for term in self.terms]
    empty = [term for term, base in zip(self.terms, bases, strict=True) if not base.any()]
    for term in empty:
        kin = [t for t in self.terms if (t.source == 0) == (term.source == 0) and t is not term]
        for other in kin or [t for t in self.terms if t is not term]:
            theta[other.base[other.base >= 0]] *= 0.95 if kin else 0.7
        theta[term.base.diagonal()] = 0.6 if not kin else 0.2 if term.source == 0 else 0.12
    return [theta]


def shake(self: "RecursiveLikelihood", theta: Array, rng: np.random.Generator) -> Array | None:
    """Redraw a later lag, flip some assets' signs in one, or move weight between two."""
    if self.design.structure == "scalar":
        return None
    values, positions = np.append(theta, 0.0), _term_positions(self)
    kinds = [[k for k, t in enumerate(self.terms) if (t.source > 0) == news] for news in (0, 1)]
    several = [kind for kind in kinds if len(kind) > 1]
    if not several:
        if self.diagonal:
            return None
        own = positions[rng.integers(len(positions))]
        values[own] += rng.normal(0, 0.3 / self.n, own.shape)
        return values[:-1]
    kind, move = several[rng.integers(len(several))], rng.random()
    if self.design.structure == "full" and move > 0.3:
        # Later lags of a full model are nearly of low rank, and its maxima differ in directions.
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


def align(self: "RecursiveLikelihood", thetas: Array, reference: Array | None = None) -> Array:
    """Fix the signs that the likelihood cannot see: of each lag, and of each column of ``C``."""
    thetas = align_triangle(self.space, "C", thetas)
    together = self.design.leverage is not None and self.design.leverage.on == "market"
    for term, positions in zip(self.terms, _term_positions(self), strict=True):
        free = np.unique(positions[positions >= 0])
        if reference is None:
            lean = thetas[..., term.base.diagonal()].sum(axis=-1)
        else:
            lean = thetas[..., free] @ reference[free]
        thetas[..., free] *= np.where(lean < 0, -1.0, 1.0)[..., None]
        if term.rows is not None and (together or self.n == 1):
            _align_down_days(term.base, term.rows, thetas, reference)
    return thetas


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
