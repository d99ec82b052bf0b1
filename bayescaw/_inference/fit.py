"""Maximum likelihood, and its result."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._data.arguments import one_of
from bayescaw._data.errors import DataError
from bayescaw._data.limits import require_memory
from bayescaw._families.likelihood import Likelihood
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import (
    ConvergenceWarning,
    Function,
    Point,
    Shape,
    climb,
    curvature,
    one_thread,
    settle,
)
from bayescaw._inference.result import Result
from bayescaw._inference.search import MOST_FOR_HESSIAN, search
from bayescaw._inference.summary import Summary

Array = np.ndarray
TOLERANCE = 1e-3  # the gain in log-likelihood that a Newton step may still promise


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A maximum-likelihood estimate, or parameters fixed by the user. See `Result`."""

    _estimated: bool = True
    _staged: bool = False
    _shape: Shape | None = None  # the curvature here, or at a nearby estimate

    @cached_property
    def _roots(self) -> dict[str, Array]:
        """Square roots of both covariances of the unconstrained estimate."""
        objective, size = Objective(self._likelihood), self._likelihood.space.size
        require_memory(40 * size**2, f"Standard errors of {size} parameters", "Use targeting.")
        x = objective.free(self._thetas[0])
        with one_thread():
            if self._staged and (shares := self._likelihood.influence(self._thetas[0])) is not None:
                slope = objective.theta(x)[1]
                shares[objective.bounded] /= np.where(slope == 0, 1.0, slope)[:, None]
                shares = objective.couple(x, shares, -1)
                return {"hessian": shares, "sandwich": shares}
            root = Shape.of(curvature(objective, x)).root
            with np.errstate(invalid="ignore"):
                return {"hessian": root, "sandwich": root @ (root.T @ objective.scores(x))}

    def _plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Draw from the estimate's asymptotic distribution, among the possible parameters."""
        if not self._estimated:
            return super()._plausible(count, rng)
        objective, root, found = Objective(self._likelihood), self._roots["sandwich"], []
        x = objective.free(self._thetas[0])
        for _ in range(20 * count):
            theta = objective.theta(x + root @ rng.standard_normal(root.shape[1]))[0]
            if self._likelihood.evaluate(theta, backward=False)[0] > -np.inf:
                found.append(theta)
            if len(found) == count:
                return np.array(found)
        raise ValueError(
            f"The estimate of {self.model!r} is too uncertain for a normal approximation: sample it"
        )

    @cached_property
    def _errors(self) -> dict[str, Array]:
        objective = Objective(self._likelihood)
        x = objective.free(self._thetas[0])
        errors = {k: np.linalg.norm(objective.couple(x, r), axis=1) for k, r in self._roots.items()}
        slope = objective.theta(x)[1]
        moved = x.copy()
        moved[objective.bounded] += errors["hessian"][objective.bounded]
        on_bound = np.abs(slope) < 0.05 * np.abs(objective.theta(moved)[1] - slope)
        on_bound |= errors["hessian"][objective.bounded] == 0
        for error in errors.values():
            error[objective.bounded] *= np.where(on_bound, np.nan, np.abs(slope))
        return errors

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
        """Return the estimates with both kinds of standard error, ready to print."""
        space, notes = self._likelihood.space, self._all_notes()
        table = pd.DataFrame({"estimate": self._thetas[0] * space.unit}, index=space.labels())
        if self._estimated and space.size > MOST_FOR_HESSIAN:
            notes += ("Standard errors of so many parameters are slow: call std_errors().",)
        elif self._estimated:
            for kind, error in self._errors.items():
                table[f"se_{kind}"] = error * space.unit
            if len(bound := table.index[table["se_hessian"].isna()]):
                notes += (f"On a bound, and so without a standard error: {', '.join(bound)}.",)
        how = "maximum likelihood" if self._estimated else "fixed parameters"
        return Summary(f"{self.model!r}, {how}", self._facts(), table, notes)


def _find_map(objective: Objective, x: Array, root: Array | None) -> Array:
    """Finish with ``pm.find_MAP``, on flat variables that the curvature has made round."""
    import pymc as pm

    from bayescaw._blocks.bridge import Differentiable

    base = objective(x)[0]
    root = np.full(len(x), 1e-4) if root is None else root

    def move(z: Array) -> Array:
        return x + (root @ z if root.ndim == 2 else root * z)

    def rounded(z: Array) -> tuple[float, Array]:
        value, gradient = objective(move(z))
        return max(value - base, -1e10), gradient @ root if root.ndim == 2 else gradient * root

    with pm.Model(model=None), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The optimizer did not converge")  # judged by the caller
        pm.Potential("loglik", Differentiable(rounded)(pm.Flat("z", shape=len(x)))[0])
        found = pm.find_MAP(
            jitter=False,
            return_inferencedata=True,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
            gtol=1e-5,
            maxiter=50,
        )
    end = move(found["posterior"]["z"].values[0, 0])
    return end if objective(end)[0] >= base else x


def _judge(objective: Objective, point: Point, shape: Shape | None, how: str, saddle: bool) -> Fit:
    """Return the fit at a point, and warn if it is not a maximum."""
    likelihood = objective.likelihood
    runaway, cause = objective.runaway(point.x), None
    if runaway is not None:
        cause = (
            f"{likelihood.space.labels()[runaway]} grows without bound along a ridge, so the "
            "log-likelihood is a limit that no parameters reach"
        )
    elif saddle:
        cause = "the likelihood still curves upwards in some direction"
    elif not point.gain < TOLERANCE:
        cause = "the gradient is not zero; the maximum may lie where the model stops being valid"
    converged, note = cause is None, f"Converged: {how}."
    if not converged:
        note = f"NOT CONVERGED: {cause} ({how}). Try a smaller model, or sample: priors help."
        warnings.warn(f"{likelihood.spec!r}: {note}", ConvergenceWarning, stacklevel=5)
    theta = objective.theta(point.x)[0]
    aligned = likelihood.align(theta)
    likelihood.release()
    shape = shape if np.array_equal(theta, aligned) else None
    return Fit(likelihood, aligned[None], float(point.value), converged, (note,), _shape=shape)


def _maximise(function: Function, x: Array) -> tuple[Array, bool]:
    """Climb one step of a staged estimate."""
    point = climb(function, x, None)
    if point.value > -np.inf and len(x) <= MOST_FOR_HESSIAN:
        point = settle(function, point)
    return point.x, bool(point.gain < TOLERANCE)


def fit(likelihood: Likelihood) -> Fit:
    """Search for the highest maximum, finish it, and check it."""
    if likelihood.space.size == 0:
        return fix(likelihood, np.empty(0))
    likelihood.require_days()
    objective = Objective(likelihood)
    with one_thread():
        if (staged := likelihood.staged(_maximise)) is not None:
            x = objective.free(staged[0])
            point = Point(x, objective(x)[0], 0.0 if staged[1] else np.inf)
            result = _judge(objective, point, None, "estimated in steps, not jointly", False)
            return replace(result, _staged=True)
        maxima = search(likelihood)
        x = objective.free(maxima.thetas[0])
        shape = Shape.of(curvature(objective, x)) if len(x) <= MOST_FOR_HESSIAN else None
        x = _find_map(objective, x, None if shape is None else shape.root)
        if shape is None:
            point = climb(objective, x, objective.metric(x))
        else:
            value, gradient = objective(x)
            point = Point(x, value, np.sum((gradient @ shape.root) ** 2) / 2)
    how = f"the best of {maxima.starts} starts"
    if len(maxima.values) > 1:
        how += f"; the next highest maximum found is {point.value - maxima.values[1]:.2f} lower"
    return _judge(objective, point, shape, how, shape is not None and shape.is_saddle)


def refit(previous: Fit, likelihood: Likelihood) -> Fit:
    """Follow an estimate to the nearby maximum on slightly different data, without a search."""
    if likelihood.space.size == 0 or previous._staged:
        return fit(likelihood)
    likelihood.require_days()
    objective = Objective(likelihood)
    x = objective.free(
        previous._thetas[0] * previous._likelihood.space.unit / likelihood.space.unit
    )
    with one_thread():
        if objective(x)[0] == -np.inf:
            return fit(likelihood)
        shape = previous._shape
        if shape is None and len(x) <= MOST_FOR_HESSIAN:
            shape = Shape.of(curvature(objective, x))
        point = climb(objective, x, None if shape is None else shape.root @ shape.root.T)
        if not point.gain < TOLERANCE:
            return fit(likelihood)
    return _judge(objective, point, shape, "started from the previous estimate", False)


def fix(likelihood: Likelihood, theta: Array) -> Fit:
    """Return the result at given parameters."""
    value, terms, _ = likelihood.evaluate(theta, backward=False)
    if value == -np.inf:
        bad = np.flatnonzero(~np.isfinite(terms))
        cause = (
            f"the mean for {likelihood.data._label(likelihood.start + bad[0])} is not a finite, "
            "positive definite matrix, or a degree of freedom is on its bound"
            if len(bad)
            else "they are not stationary, as this model requires"
        )
        raise DataError(f"These parameters are impossible for {likelihood.spec!r}: {cause}")
    note = "Nothing was estimated: the parameters are fixed."
    return Fit(likelihood, theta[None], float(value), True, (note,), False)
