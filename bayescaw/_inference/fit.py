"""The result of maximum likelihood, and its standard errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayescaw._base.arrays import Array
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Curvature, one_thread
from bayescaw._inference.result import Result
from bayescaw._inference.search import MOST_FOR_HESSIAN
from bayescaw._inference.summary import Summary
from bayescaw._tools.arguments import one_of
from bayescaw._tools.limits import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A maximum-likelihood estimate, or parameters fixed by the user. See `Result`."""

    _estimated: bool = True
    _stepwise: bool = False
    _curvature: Curvature | None = None  # here, or at a nearby estimate

    @cached_property
    def _x(self) -> Array:
        """The estimate in unconstrained numbers."""
        return self._likelihood.space.bounds.unconstrain(self._thetas[0])

    def _coupled(self, moves: Array, sign: int = 1) -> Array:
        """Add to rows of moves of `_x` what the first of each pair does to the second.

        Times each parameter's own slope, they are then moves of the parameters.
        """
        bounds, moves = self._likelihood.space.bounds, moves.copy()
        theta, slope = bounds.constrain(self._x)
        own = np.where(np.abs(slope) < 1e-6, np.inf, slope)[bounds.second]
        ratio = bounds.cross_slope(self._x, theta, slope) / own
        moves[bounds.second] += sign * ratio[:, None] * moves[bounds.first]
        return moves

    def _parts(self) -> dict[str, "Fit"]:
        """Take the estimate apart into those that were made on their own, as a pool's are."""
        return {
            name: Fit(part, self._thetas[:, at], np.nan, True, (), _stepwise=part.plan.is_stepwise)
            for name, (part, at) in self._likelihood.parts(self._thetas).items()
        }

    @cached_property
    def _roots(self) -> dict[str, Array]:
        """Square roots of both covariances of the unconstrained estimate."""
        if self._of_core is not self:
            return self._of_core._roots
        objective, x, curvature = Objective(self._likelihood), self._x, self._curvature
        require_memory(
            48 * len(x) ** 2, f"Standard errors of {len(x)} parameters", "Use targeting."
        )
        if len(every := self._parts()) > 1:
            parts = [part for part in every.values() if part._thetas.size]
            return {
                "hessian": block_diag(*(part._roots["hessian"] for part in parts)),
                "sandwich": np.vstack([part._roots["sandwich"] for part in parts]),
            }
        with one_thread():
            if self._stepwise:
                slope = objective.bounds.constrain(x)[1]
                shares = self._likelihood.plan.influence(self._thetas[0])
                shares = self._coupled(shares / np.where(slope == 0, 1.0, slope)[:, None], -1)
                return {"hessian": shares, "sandwich": shares}
            if curvature is None or not np.array_equal(curvature.x, x):
                curvature = Curvature.of(objective, x)
            root = curvature.root
            return {"hessian": root, "sandwich": root @ (root.T @ objective.scores(x))}

    def _plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Draw from the estimate's asymptotic distribution, among the possible parameters."""
        if not self._estimated:
            return super()._plausible(count, rng)
        likelihood, root = self._likelihood, self._roots["sandwich"]
        found, tried = np.empty((0, len(self._x))), 0
        while (missing := count - len(found)) and tried < 20 * count:
            moves = rng.standard_normal((missing, root.shape[1])) @ root.T
            thetas, tried = likelihood.space.bounds.constrain(self._x + moves)[0], tried + missing
            found = np.vstack([found, thetas[likelihood.pointwise(thetas).min(axis=1) > -np.inf]])
        if not missing:
            return found
        raise ValueError(
            f"The estimate of {self.model!r} is too uncertain for a normal approximation: sample it"
        )

    @cached_property
    def _errors(self) -> dict[str, Array]:
        bounds = self._likelihood.space.bounds
        errors = {k: np.linalg.norm(self._coupled(r), axis=1) for k, r in self._roots.items()}
        slope, moved = (bounds.constrain(self._x + step)[1] for step in (0, errors["hessian"]))
        on_bound = (np.abs(slope) < 0.05 * np.abs(moved - slope)) | (errors["hessian"] == 0)
        for name in self._likelihood.plan.discontinuous:
            on_bound[self._likelihood.space.slices[name]] = True
        return {k: error * np.where(on_bound, np.nan, np.abs(slope)) for k, error in errors.items()}

    def std_errors(self, kind: str = "sandwich") -> xr.Dataset:
        """Return standard errors in the shape of `params`.

        Parameters
        ----------
        kind : {"sandwich", "hessian"}
            The inverse Hessian assumes that the distribution is right. The sandwich needs only the
            mean to be, and is the one to trust on real data. Both take targeted moments as known.
            An estimate made in steps has only a sandwich, which both kinds then give.

        Returns
        -------
        xarray.Dataset
            Zero where the structure fixes an entry, and NaN where an estimate is on its bound.
        """
        one_of("kind", kind, ("sandwich", "hessian"))
        if not self._estimated:
            raise ValueError("These parameters were fixed, not estimated: they have no errors")
        return self._likelihood.space.dataset(self._errors[kind])

    def summary(self) -> Summary:
        """Return the estimates with both kinds of standard error, ready to print.

        Returns
        -------
        Summary
        """
        space, notes = self._likelihood.space, self._all_notes()
        theta = np.where(np.abs(self._thetas[0]) < 1e-12, 0.0, self._thetas[0])  # on a bound
        table = pd.DataFrame({"estimate": theta * space.unit}, index=space.labels())
        if self._estimated and space.size > MOST_FOR_HESSIAN:
            notes += ("Standard errors of so many parameters are slow: call std_errors().",)
        elif self._estimated:
            for kind, error in self._errors.items():
                table[f"se_{kind}"] = error * space.unit
            for name in (jumps := self._likelihood.plan.discontinuous):
                notes += (f"The likelihood jumps with {name}, so the errors take it as known.",)
            if len(bound := table.index[table["se_hessian"].isna()].drop(jumps)):
                notes += (f"On a bound, and so without a standard error: {', '.join(bound)}.",)
        how = "maximum likelihood" if self._estimated else "fixed parameters"
        how = "estimated in steps" if self._stepwise else how
        return Summary(f"{self.model!r}, {how}", self._facts(), table, notes)
