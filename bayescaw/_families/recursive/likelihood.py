"""The shared recursion bound to data."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._blocks.draws import draw_matrices
from bayescaw._blocks.engine import is_diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._data.limits import require_memory
from bayescaw._families.leverage import market_link
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.linear import LinearForm, noise_terms
from bayescaw._families.parameters import Block, shape_blocks, triangle_block
from bayescaw._families.paths import Paths, window_sums
from bayescaw._families.recursive import search
from bayescaw._families.recursive.design import Design, coefficient_blocks, terms
from bayescaw._families.recursive.fast import Workspace
from bayescaw._families.recursive.paths import RecursivePaths

if TYPE_CHECKING:
    from bayescaw._families.model import Model

Array = np.ndarray
MOST_PARAMETERS = 25_000


class RecursiveLikelihood(Likelihood):
    """The likelihood of a `Design`. ``smaller`` are the models that its specification nests."""

    def __init__(
        self,
        spec: "Model",
        design: Design,
        smaller: list["Model"],
        data: RealizedCov,
        start: Any,
        init: str,
        anchor: Anchor | None,
    ) -> None:
        self.design, self._smaller = design, smaller
        super().__init__(spec, data, start, init, anchor)
        self.terms = terms(design, self.space)
        self.diagonal = is_diagonal(self.terms)
        self.label = {"t-wishart": "TWishart", "matrix-f": "MatrixF"}.get(design.dist, self.label)
        self.uses_signs = design.leverage is not None
        self.linear = design.leverage is None and design.long_run is None
        self.sees_future = design.long_run is not None and design.long_run._sees_future
        self.centre = np.zeros((self.n, self.n))
        if self.level is not None:
            self.centre, self.implied_params = np.eye(self.n), self.level.implied_params
        elif design.targeting:
            self.centre = self.anchor["target"] / self.units
            self.implied_params = self.n * (self.n + 1) // 2
        self.has_intercept = design.long_run is None and not design.targeting
        self._shapes = [self.space.slices[b.name].start for b in shape_blocks(design.dist, self.n)]

    def check_data(self) -> None:
        """Refuse data without the signs that leverage needs, and models too large to estimate."""
        design, n = self.design, self.n
        if design.leverage is not None:
            design.leverage._require(self.data)
        advice = 'Use structure="diagonal" or "scalar" with targeting=True, or fewer assets.'
        full = design.structure == "full" or getattr(design.leverage, "structure", "") == "full"
        count = (design.p + len(design.inputs)) * n * n if full else 0
        count += 0 if design.targeting else n * (n + 1) // 2
        if count > MOST_PARAMETERS:
            raise ValueError(
                f"{self.spec!r} of {n} assets has over {count:,} parameters; the limit is "
                f"{MOST_PARAMETERS:,}. {advice}"
            )
        need = (4 + len(design.windows)) * self.data.values.nbytes // (1 if full else 2)
        require_memory(need, f"{self.spec!r} on {len(self.data)} days of {n} assets", advice)

    def make_anchor(self) -> Anchor:
        """Add the target, the market's link to the assets, and what the level needs."""
        design, anchor = self.design, {"mean": self.matrices[self.start :].mean(axis=0)}
        if design.targeting:
            anchor["target"] = anchor["mean"]
        if design.leverage is not None and design.leverage.on == "market":
            anchor |= market_link(self.data, self.start, np.sqrt(np.diag(anchor["mean"])))
        if design.long_run is not None:
            anchor |= design.long_run._anchor(self.data, self.start)
        return anchor

    def blocks(self) -> list[Block]:
        """List the intercept or the level, the coefficients, and the degrees of freedom."""
        design, assets = self.design, self.data.assets
        self.level = None if design.long_run is None else design.long_run._bind(self, design.order)
        head = [] if design.targeting else [triangle_block("C", assets, self.scale)]
        scale = self.scale
        if self.level is not None:
            head, scale = self.level.blocks(), np.ones(self.n)  # R* has no units
        return head + coefficient_blocks(design, assets, scale) + shape_blocks(design.dist, self.n)

    @property
    def matrices(self) -> Array:
        """The series that drives the recursion and is scored."""
        return self.data.values

    def roots(self, days: slice) -> tuple[Array, Array]:
        """Return lower-triangular square roots of the scaled `matrices`, and the ``ln|R|``."""
        roots = np.linalg.cholesky(self.matrices[days])
        logdet = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        roots /= self.scale[:, None]
        return roots, logdet

    def averages(self, window: int) -> Array:
        """Return the scaled mean of the ``window`` days up to each day."""
        scaled = self.matrices / self.units
        return scaled if window == 1 else window_sums(scaled, window)[1:] / window

    @cached_property
    def down(self) -> Array | None:
        """Ones where a day switches an asset's coefficients."""
        leverage = self.design.leverage
        if leverage is None:
            return None
        return leverage._down(self.data.returns, self.data.market, self.n)

    def shape(self, theta: Any) -> tuple[Any, Any]:
        """Return ``nu`` and ``kappa``; 1 stands in for one that the distribution lacks."""
        nu, kappa, *_ = (*(theta.T[k] for k in self._shapes), 1.0, 1.0)
        return nu, kappa

    def distribution(self, theta: Any) -> Any:
        """Score the scan recursion."""
        from bayescaw._blocks.distributions import BY_NAME
        from bayescaw._families.recursive.graph import mean_graph

        shape = self.shape(theta)[: len(self._shapes)]
        return BY_NAME[self.design.dist].dist(*shape, mean_graph(self, theta))

    def make_workspace(self) -> Workspace:
        """Return the kernels' buffers."""
        return Workspace(self)

    def evaluate(
        self, theta: Array, weights: Array | None = None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        gradient = np.zeros(len(theta))
        workspace = self.workspace
        total = workspace.evaluate(theta, self._shapes, weights, gradient if backward else None)
        if not abs(total) < np.inf or (self.design.targeting and not self.reverts(theta)):
            return -np.inf, workspace.density.terms, np.zeros(len(theta))
        return total, workspace.density.terms, gradient

    @cached_property
    def _bases(self) -> Array:
        return np.stack([term.base for term in self.terms])

    def reverts(self, theta: Array) -> bool:
        """Tell whether the variances that a target implies for the intercept are positive."""
        coefs = np.append(theta, 0.0)[self._bases]
        return bool(
            (((coefs @ self.centre) * coefs).sum(axis=(0, 2)) < self.centre.diagonal()).all()
        )

    def means(self, theta: Array) -> Array:
        """Return the filter."""
        means = self.workspace.states(theta)
        if self.level is not None:
            root = np.linalg.cholesky(self._levels(theta))
            means = root @ means @ root.mT
        means *= self.units
        return means

    def _levels(self, theta: Array) -> Array:
        assert self.level is not None
        after = self.level.paths(theta[None], np.array([len(self.data)])).level()
        return np.concatenate([self.workspace.levels(theta), after])

    def long_run(self, theta: Array) -> Array | None:
        """Return ``M_t``."""
        return None if self.level is None else self._levels(theta) * self.units

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw around the filter."""
        with np.errstate(over="ignore", invalid="ignore"):  # a prior draw may explode
            return draw_matrices(self.design.dist, self.means(theta)[:-1], *self.shape(theta), rng)

    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin paths from the filter's states."""
        return RecursivePaths(self, thetas, origins)

    def extras(self, theta: Array) -> dict[str, Any]:
        """Show the target."""
        if self.level is not None:
            return self.level.extras()
        if not self.design.targeting:
            return {}
        return {"target": (("asset", "asset_2"), self.anchor["target"])}

    def noise(self, theta: Array) -> tuple[float, float]:
        """Return the distribution's covariance."""
        return noise_terms(self.design.dist, *self.shape(theta), self.n)

    def linear_form(self, theta: Array) -> LinearForm | None:
        """Return the form of ``S``, or of ``S*``; switching coefficients have none."""
        design = self.design
        if design.leverage is not None:
            return None
        values = theta * self.space.unit
        A = self.space.whole(values, "A")
        B = self.space.whole(values, "B") if design.p else A[:0]
        if self.has_intercept:
            root = self.space.whole(values, "C")
            intercept = root @ root.T
        else:
            centre = self.centre if self.level is not None else self.anchor["target"]
            intercept = centre - sum(M @ centre @ M.T for M in (*A, *B))
        weights = np.zeros((len(A), max(design.lags("A"))))
        for row, (lag, window) in zip(weights, design.inputs, strict=True):
            row[lag - 1 : lag - 1 + window] = 1 / window
        return LinearForm(intercept, A, weights, B, self.noise(theta), self.level is not None)

    def nested(self) -> list["Model"]:
        """List the smaller models."""
        return self._smaller

    starts = search.starts
    embed = search.embed
    nudge = search.nudge
    shake = search.shake
    align = search.align
