"""BEKK-GARCH on daily returns: the shared recursion with a Gaussian likelihood."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._blocks.draws import factor
from bayescaw._data.arguments import integer
from bayescaw._data.errors import DataError, DataWarning
from bayescaw._families.likelihood import Anchor
from bayescaw._families.paths import Paths
from bayescaw._families.recursive.design import Design
from bayescaw._families.recursive.likelihood import RecursiveLikelihood
from bayescaw._families.recursive.model import RecursiveModel
from bayescaw._families.recursive.paths import RecursivePaths

Array = np.ndarray
MOST_UNLIKE = 30  # a larger ratio of squared returns to realized variances means other units


def _outer(returns: Array) -> Array:
    return returns[:, :, None] * returns[:, None, :]


class _BEKKPaths(RecursivePaths):
    """A day's covariance is known the evening before; only its returns are random."""

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean()

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        super().advance(matrices if returns is None else _outer(returns))


class _BEKKLikelihood(RecursiveLikelihood):
    observes = "returns"
    label = "MvNormal"

    def check_data(self) -> None:
        if self.data.returns is None:
            raise DataError(
                "BEKK is a model of daily returns, and the data have none: "
                "use bc.read(..., returns=FILE) or RealizedCov(..., returns=ARRAY)"
            )
        super().check_data()

    @property
    def _returns(self) -> Array:
        assert self.data.returns is not None
        return self.data.returns

    @property
    def _has_full_rank(self) -> bool:
        size = np.linalg.norm(self.observed, axis=0)
        return bool(size.all() and np.linalg.matrix_rank(self.observed / size) == self.n)

    def make_anchor(self) -> Anchor:
        if self._has_full_rank:
            return super().make_anchor()
        return dict.fromkeys(("mean", "target"), self.data.values[self.start :].mean(axis=0))

    def require_days(self) -> None:
        super().require_days()
        if not self._has_full_rank:
            raise DataError(
                "BEKK cannot be estimated: an asset's returns are all zero, or a combination of "
                "the others'"
            )
        realized = np.trace(self.data.values[self.start :].mean(axis=0))
        ratio = np.trace(self.anchor["mean"]) / realized
        if not 1 / MOST_UNLIKE < ratio < MOST_UNLIKE:
            warnings.warn(
                f"The squared returns are {ratio:.3g} times the realized variances. BEKK forecasts "
                "in the units of the returns: rescale them to compare it with other models.",
                DataWarning,
                stacklevel=4,
            )

    @property
    def observed(self) -> Array:
        return self._returns[self.start :]

    @cached_property
    def matrices(self) -> Array:
        return _outer(self._returns)

    def roots(self, days: slice) -> tuple[Array, Array]:
        """Return matrices whose first column is the day's returns, and no determinants."""
        returns = self._returns[days]
        roots = np.zeros((len(returns), self.n, self.n))
        roots[:, :, 0] = returns / self.scale
        return roots, np.zeros(len(returns))

    def distribution(self, theta: Any) -> Any:
        import pymc as pm

        from bayescaw._families.recursive.graph import mean_graph

        return pm.MvNormal.dist(np.zeros(self.n), cov=mean_graph(self, theta))

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # a prior draw may explode
            roots = factor(self.means(theta)[:-1])
            return (roots @ rng.standard_normal((self.nobs, self.n, 1)))[..., 0]

    def paths(self, thetas: Array, origins: Array) -> Paths:
        return _BEKKPaths(self, thetas, origins)


@dataclass(frozen=True, repr=False)
class BEKK(RecursiveModel):
    """The BEKK-GARCH(p, q) model of Engle and Kroner (1995), a benchmark that sees returns only.

    The returns ``y_t`` are normal with mean zero and covariance
    ``S_t = C C' + sum_i B_i S_(t-i) B_i' + sum_j A_j y_(t-j) y_(t-j)' A_j'``.

    Its likelihood is a density of the returns, so its BIC says nothing against a model of realized
    matrices: compare them with `backtest`. The draws of a forecast are paths of ``S_t``, which is
    known one day ahead.

    Parameters
    ----------
    p, q, structure, targeting, priors
        As in `CAW`.
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    targeting: bool = False
    priors: Mapping[str, Any] | None = None

    _LIKELIHOOD = _BEKKLikelihood

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        super().__post_init__()

    @property
    def _design(self) -> Design:
        inputs = tuple((lag, 1) for lag in range(1, self.q + 1))
        return Design(self.p, inputs, self.structure, "normal", self.targeting)

    def _simpler(self) -> list[dict[str, Any]]:
        changes = super()._simpler()
        if self.p > 0:
            changes.append({"p": self.p - 1})
        if self.q > 1:
            changes.append({"q": self.q - 1})
        return changes
