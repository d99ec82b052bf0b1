"""The realized DCC model bound to data."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._blocks.draws import draw_matrices, factor
from bayescaw._data.container import RealizedCov
from bayescaw._data.limits import require_memory
from bayescaw._families.likelihood import Anchor, Likelihood, Maximiser
from bayescaw._families.linear import noise_terms
from bayescaw._families.midas import Midas
from bayescaw._families.parameters import Block, align_triangle, shape_blocks
from bayescaw._families.paths import Paths
from bayescaw._families.priors import Prior
from bayescaw._families.redcc import stages
from bayescaw._families.redcc.fast import Workspace
from bayescaw._families.redcc.paths import DCCPaths

if TYPE_CHECKING:
    from bayescaw._families.model import Model
    from bayescaw._families.redcc.model import ReDCC

Array = np.ndarray
MOST_FOR_LEVEL = 600  # parameters


class DCCLikelihood(Likelihood):
    """The likelihood of a `ReDCC`.

    Attributes
    ----------
    pairs : array
        The positions of each recursion's two coefficients, ``(2, recursions)``: ``gamma`` and
        ``delta`` of each asset, then ``alpha`` and ``beta`` if there are correlations.
    entries : array
        The same for each entry of the matrix, ``(2, n, n)``.
    shapes : list
        The positions of the degrees of freedom.
    """

    spec: "ReDCC"
    linear = False

    def __init__(
        self, spec: "ReDCC", data: RealizedCov, start: Any, init: str, anchor: Anchor | None
    ) -> None:
        super().__init__(spec, data, start, init, anchor)
        self.label = {"t-wishart": "TWishart", "matrix-f": "MatrixF"}.get(spec.dist, self.label)
        self.sees_future = spec._component._sees_future
        self.implied_params = self.level.implied_params
        space, n = self.space, self.n
        self.pairs = np.array(
            [
                np.hstack([space.positions(name) for name in names if name in space])
                for names in (("gamma", "alpha"), ("delta", "beta"))
            ]
        )
        self.entries = self.pairs[:, np.where(np.eye(n), np.arange(n), n)]
        self.shapes = [space.slices[block.name].start for block in shape_blocks(spec.dist, n)]

    def check_data(self) -> None:
        """Refuse what is too large to estimate."""
        long_run, count = self.spec.long_run, self.n * (self.n + 1) // 2
        if isinstance(long_run, Midas) and not long_run.targeting and count > MOST_FOR_LEVEL:
            raise ValueError(
                f"The intercept of {long_run!r} has {count:,} parameters for {self.n} assets; the "
                f"limit is {MOST_FOR_LEVEL}. Use bc.Midas(targeting=True) or bc.Kernel()."
            )
        what = f"{self.spec!r} on {len(self.data)} days of {self.n} assets"
        require_memory(8 * self.data.values.nbytes, what, "Use fewer assets or days.")

    def make_anchor(self) -> Anchor:
        """Add what the level needs."""
        return super().make_anchor() | self.spec._component._anchor(self.data, self.start)

    def blocks(self) -> list[Block]:
        """List the level's parameters, the variances', the correlations', and the shape."""
        self.level = self.spec._component._bind(self, 1)
        news, memory = Prior("Beta", alpha=1, beta=4), Prior("Uniform", lower=0, upper=1)
        assets, share = {"asset": self.data.assets}, partial(Block, lower=0.0, upper=1.0)
        own = [share("gamma", news, assets), share("delta", memory, assets)]
        if self.n > 1:
            own += [share("alpha", news), share("beta", memory)]
        return self.level.blocks() + own + shape_blocks(self.spec.dist, self.n)

    def shape(self, theta: Any) -> tuple[Any, Any]:
        """Return ``nu`` and ``kappa``; a Wishart has ``nu`` twice."""
        return theta[..., self.shapes[0]], theta[..., self.shapes[-1]]

    def distribution(self, theta: Any) -> Any:
        """Score the scan recursions."""
        from bayescaw._blocks.distributions import BY_NAME
        from bayescaw._families.redcc.graph import mean_graph

        family: Any = BY_NAME[self.spec.dist]
        return family.dist(*self.shape(theta)[: len(self.shapes)], mean_graph(self, theta))

    def make_workspace(self) -> Workspace:
        """Return the kernels' buffers."""
        return Workspace(self)

    def evaluate(
        self, theta: Array, weights: Array | None = None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        gradient, workspace = np.zeros(len(theta)), self.workspace
        total = workspace.evaluate(theta, weights, gradient if backward else None)
        if not abs(total) < np.inf or theta[self.pairs].sum(axis=0).max() >= 1:
            return -np.inf, workspace.density.terms, np.zeros(len(theta))
        return total, workspace.density.terms, gradient

    def _levels(self, theta: Array) -> Array:
        after = self.level.paths(theta[None], np.array([len(self.data)])).level()
        return np.concatenate([self.workspace.levels(theta), after])

    def means(self, theta: Array) -> Array:
        """Return the filter."""
        roots = factor(self._levels(theta))
        roots *= self.scale[:, None]
        return roots @ self.workspace.short_run(theta) @ roots.mT

    def long_run(self, theta: Array) -> Array:
        """Return ``M_t``."""
        return self._levels(theta) * self.units

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw around the filter."""
        with np.errstate(over="ignore", invalid="ignore"):  # a prior draw may be impossible
            return draw_matrices(self.spec.dist, self.means(theta)[:-1], *self.shape(theta), rng)

    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin paths from the filter's states."""
        return DCCPaths(self, thetas, origins)

    def noise(self, theta: Array) -> Any:
        """Return the terms of the distribution's covariance."""
        return noise_terms(self.spec.dist, *self.shape(theta), self.n)

    def extras(self, theta: Array) -> dict[str, Any]:
        """Show the target or the bandwidth."""
        return self.level.extras()

    def starts(self) -> list[Array]:
        """Return a persistent short run, and a fleeting one around a quicker level."""
        shared = self.level.starts()[0] | {"nu": 2 * self.n + 8, "kappa": 2 * self.n + 20}
        return [
            self.space.join(shared | own)
            for own in (
                {"gamma": 0.25, "delta": 0.7, "alpha": 0.05, "beta": 0.9},
                {"gamma": 0.3, "delta": 0.3, "alpha": 0.1, "beta": 0.4, "omega": 25.0},
            )
        ]

    def nested(self) -> list["Model"]:
        """List the model with a Wishart, and that with decaying weights."""
        spec = replace(self.spec, priors=None)
        smaller: list[Model] = [] if spec.dist == "wishart" else [replace(spec, dist="wishart")]
        if isinstance(spec.long_run, Midas) and spec.long_run.weights == "beta":
            smaller.append(replace(spec, long_run=replace(spec.long_run, weights="decay")))
        return smaller

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Copy parameters by name. A Wishart is a heavy-tailed law at very large ``kappa``."""
        values = {block.name: other.space.whole(theta, block.name) for block in other.space}
        return self.space.join({"kappa": 1e6, "omega_1": 1.0} | values)

    def nudge(self, theta: Array) -> list[Array]:
        """Bring ``kappa`` back from infinity."""
        theta = theta.copy()
        theta[self.shapes[1:]] = theta[self.shapes[1:]].clip(max=20 * self.n + 20)
        return [theta]

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Fix the signs of the columns of ``C``."""
        return align_triangle(self.space, "C", thetas)

    def staged(self, maximise: Maximiser) -> tuple[Array, bool] | None:
        """Estimate in three steps, if the specification asks for that."""
        return stages.estimate(self, maximise) if self.spec.method == "three-step" else None

    def influence(self, theta: Array) -> Array | None:
        """Return each day's share of the error of a three-step estimate."""
        return stages.influence(self, theta) if self.spec.method == "three-step" else None
