"""A maximum-likelihood estimate, and its standard errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import override

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayescaw._base.arrays import Array
from bayescaw._inference import normal_draws
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Curvature, one_thread
from bayescaw._inference.search import MOST_FOR_HESSIAN
from bayescaw._inference.search_plan import plan_for
from bayescaw._inference.summary import Summary
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood, parts_of
from bayescaw._tools.limits import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class PointEstimate[F: Forecaster](Estimate[F]):
    """One vector of parameters: ``estimated``, perhaps in steps, or fixed by the user."""

    estimated: bool = True
    stepwise: bool = False
    curvature: Curvature | None = None  # here, or at a nearby estimate

    @property
    @override
    def is_given(self) -> bool:
        return not self.estimated

    @cached_property
    def _x(self) -> Array:
        """The estimate in unconstrained numbers."""
        return self.forecaster.space.bounds.unconstrain(self.thetas[0])

    def _coupled(self, moves: Array, sign: int = 1) -> Array:
        """Adjust changes of `_x` (one row per parameter) for pairs of shares that sum below 1.

        The second share of such a pair also moves with the first. After the adjustment, a row times
        that parameter's own slope is the change of the parameter. ``sign=-1`` is the inverse.
        """
        bounds, moves = self.forecaster.space.bounds, moves.copy()
        theta, slope = bounds.constrain(self._x)
        own = np.where(np.abs(slope) < 1e-6, np.inf, slope)[bounds.second]
        ratio = bounds.cross_slope(self._x, theta, slope) / own
        moves[bounds.second] += sign * ratio[:, None] * moves[bounds.first]
        return moves

    @cached_property
    def _places(self) -> dict[str, tuple[Likelihood, slice]]:
        return dict(parts_of(self.forecaster, self.thetas))

    def parts(self) -> dict[str, "PointEstimate[Likelihood]"]:
        """Return the estimate of each likelihood that was maximised on its own."""
        whole = len(self._places) == 1
        return {
            name: PointEstimate(
                part,
                self.thetas[:, at],
                np.nan,
                True,
                (),
                stepwise=self.stepwise if whole else plan_for(part).is_stepwise,
                curvature=self.curvature if whole else None,
            )
            for name, (part, at) in self._places.items()
        }

    @cached_property
    def _jumps(self) -> list[int]:
        """The positions of the parameters in which the likelihood is a step function."""
        return [
            (at.start or 0) + part.space.slices[name].start
            for part, at in self._places.values()
            for name in plan_for(part).discontinuous
        ]

    @cached_property
    def _roots(self) -> dict[str, Array]:
        """Square roots of both covariances of the unconstrained estimate."""
        size = len(self._x)
        require_memory(48 * size**2, f"Standard errors of {size} parameters", "Use targeting.")
        roots = [_covariance_roots(part) for part in self.parts().values() if part.thetas.size]
        if not roots:
            return {"hessian": np.empty((0, 0)), "sandwich": np.empty((0, 0))}
        hessians, sandwiches = zip(*roots, strict=True)
        return {"hessian": block_diag(*hessians), "sandwich": np.vstack(sandwiches)}

    @override
    def plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Draw from the estimate's asymptotic distribution, among the possible parameters."""
        if not self.estimated:
            return super().plausible(count, rng)
        root = self._in_parameters(np.where(self._held[:, None], 0.0, self._roots["sandwich"]))
        return normal_draws.around(self.forecaster, self.thetas[0], root, count, rng)

    def _in_parameters(self, moves: Array) -> Array:
        """Return the changes of the parameters that small changes of `_x` make."""
        return self._coupled(moves) * self.forecaster.space.bounds.constrain(self._x)[1][:, None]

    @cached_property
    def _held(self) -> Array:
        """Which parameters are on a bound or at a jump."""
        bounds = self.forecaster.space.bounds
        error = np.linalg.norm(self._coupled(self._roots["hessian"]), axis=1)
        slope, moved = (bounds.constrain(self._x + step)[1] for step in (0, error))
        held = (np.abs(slope) < 0.05 * np.abs(moved - slope)) | (error == 0)
        held[self._jumps] = True
        return held

    @cached_property
    def errors(self) -> dict[str, Array]:
        """Both kinds of standard error of the vector; NaN on a bound or at a jump."""
        return {
            kind: np.where(self._held, np.nan, np.linalg.norm(self._in_parameters(root), axis=1))
            for kind, root in self._roots.items()
        }

    def _p_values(self) -> Array:
        """Test each parameter against zero by its sandwich error; NaN where that is no test."""
        testable = np.zeros(len(self._x), dtype=bool)
        for part, at in self._places.values():
            testable[at] = _testable(part, self.thetas[0, at])
        errors = self.errors["sandwich"]
        return 2 * ndtr(-np.abs(self.thetas[0]) / np.where(testable & (errors > 0), errors, np.nan))

    @override
    def summary(self) -> Summary:
        space, notes = self.forecaster.space, self.all_notes()
        theta = np.where(np.abs(self.thetas[0]) < 1e-12, 0.0, self.thetas[0])  # on a bound
        table = pd.DataFrame({"estimate": theta * space.unit}, index=space.labels())
        p_values = pd.Series(dtype=float)
        if self.estimated and space.size > MOST_FOR_HESSIAN:
            notes += ("Standard errors of so many parameters are slow: call std_errors().",)
        elif self.estimated:
            for kind, error in self.errors.items():
                table[f"se_{kind}"] = error * space.unit
            for name in (jumps := table.index[self._jumps]):
                notes += (f"The likelihood jumps with {name}, so the errors take it as known.",)
            if len(bound := table.index[table["se_hessian"].isna()].drop(jumps)):
                notes += (f"On a bound, and so without a standard error: {', '.join(bound)}.",)
            p_values = pd.Series(self._p_values(), table.index, name="p_value")
        how = "maximum likelihood" if self.estimated else "fixed parameters"
        how = "estimated in steps" if self.stepwise else how
        return Summary(f"{self.forecaster.model!r}, {how}", self.facts(), table, notes, p_values)


def _testable(likelihood: Likelihood, theta: Array) -> Array:
    """Tell for which parameters zero is a null hypothesis under which the estimate is normal.

    It must lie inside the range. And the likelihood must see the parameter's sign, which it does
    not for a Cholesky factor's columns, or a scalar ``A`` that enters as its square.
    """
    space = likelihood.space
    testable = (space.lower < 0) & (space.upper > 0)
    for p in space:
        testable[space.slices[p.name]] &= p.testable and not np.any(p._positive)
    if testable.any():
        flipped = theta * (1 - 2 * np.eye(space.size)[testable])
        same = np.isclose(likelihood.pointwise(flipped), likelihood.pointwise(theta), 1e-12, 1e-12)
        testable[testable] = ~same.all(axis=1)
    return testable


def _covariance_roots(part: PointEstimate[Likelihood]) -> tuple[Array, Array]:
    """Return square roots of the inverse Hessian and of the sandwich."""
    objective, x, curvature = Objective(part.forecaster), part._x, part.curvature
    with one_thread():
        if part.stepwise:
            slope = objective.bounds.constrain(x)[1]
            shares = plan_for(part.forecaster).influence(part.thetas[0])
            shares = part._coupled(shares / np.where(slope == 0, 1.0, slope)[:, None], -1)
            return shares, shares
        if curvature is None or not np.array_equal(curvature.x, x):
            curvature = Curvature.of(objective, x)
        root = curvature.root
        return root, root @ (root.T @ objective.scores(x))
