"""Switches by any variable, at any threshold, sharp or smooth (after Anatolyev and Kobotaev)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor, diagonal
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.priors import Prior, PriorSettings
from bayescaw._data.container import RealizedCov
from bayescaw._families.caw import CAW, CAWRecursion
from bayescaw._families.caw_search import CAWSearch
from bayescaw._families.leverage import Leverage
from bayescaw._model.family import Family
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past
from bayescaw._model.regressors import RegressorLevel, Regressors, column, lagged
from bayescaw._model.statistics import Statistics
from bayescaw._tools.arguments import integer, number
from bayescaw._tools.errors import DataError

_RETURNS = {"asset": "returns", "market": "market"}
_QUANTILES = np.linspace(0.1, 0.9, 81)  # of the variable: where a sharp threshold is looked for
_NARROWEST, _WIDEST = 1e-9, 1.0  # transitions, in standard deviations of the variable


class _ThresholdSearch(CAWSearch):
    """A sharp threshold gives no gradient, so it is moved along a grid between the climbs."""

    @property
    def discontinuous(self) -> list[str]:
        """The threshold, if it is sharp and estimated."""
        return ["threshold"] * ("threshold" in self.space and not self.model.smooth)

    @property
    def _switches_sharply(self) -> bool:
        return not self.model.smooth

    def simplifications(self) -> list[dict[str, Any]]:
        """List the CAW's, fewer switches, a sharp transition, and the threshold zero."""
        model, own = self.model, {"switch": "A"}
        changes = [change for change in super().simplifications() if "leverage" not in change]
        changes += [{"p": 0} | own] * (model.p == 1) + [own] * (model.switch == "AB")
        changes += [{"smooth": False}] * model.smooth
        return changes + [{"threshold": 0.0}] * (model.threshold is None and model.on in _RETURNS)

    def nested(self) -> list[Family]:
        """List the CAW too: with leverage, if that is this very model."""
        model = self.model
        same = model.on in _RETURNS and model.threshold == 0 and not model.smooth
        leverage = model.leverage if same else None
        plain = CAW(model.p, model.q, model.structure, leverage=leverage, dist=model.dist)
        return [plain] if same else [plain, *super().nested()]

    @cached_property
    def _values(self) -> Array:
        return np.unique(self.model._variable(self.likelihood.data))

    def _between(self, threshold: float) -> float:
        """Return the same sharp threshold, midway between two of the variable's values."""
        above = np.searchsorted(self._values, threshold)
        inside = 0 < above < len(self._values)
        return self._values[above - 1 : above + 1].mean() if inside else threshold

    def _at(self, theta: Array, threshold: float) -> Array:
        unit = self.space.parameters["threshold"].unit
        return self.space.join({"threshold": np.divide(threshold, unit)}, theta)

    def _on_grid(self, theta: Array) -> Array:
        variable = self.model._variable(self.likelihood.data)[self.likelihood.start - 1 : -1]
        return np.array(
            [self._at(theta, self._between(x)) for x in np.quantile(variable, _QUANTILES)]
        )

    def starts(self) -> list[Array]:
        """Add typical points with other thresholds."""
        typical = super().starts()
        if "threshold" not in self.space:
            return typical
        return list(self._on_grid(typical[0])[[40, 5, 20, 60, 75]])

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Keep the other model's threshold; a sharp transition is the narrowest."""
        found = super().embed(other, theta)
        if "threshold" in self.space and isinstance(other.model, ThresholdCAW):
            threshold = other.model._threshold(other.params(theta)).item()
            found = self._at(found, threshold if other.model.smooth else self._between(threshold))
        return found if "width" in other.space else self.space.join({"width": _NARROWEST}, found)

    def escape(self, theta: Array) -> Array:
        """Widen a transition that is too narrow to have a gradient."""
        theta = super().escape(theta)
        if "width" in self.space and self.space.free(theta, "width") < 1e-3:
            return self.space.join({"width": 0.2}, theta)
        return theta

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Take the best threshold for these coefficients; if that is this one, any other."""
        if "threshold" not in self.space:
            return super().perturb(theta, rng)
        grid = self._on_grid(theta)
        values = self.likelihood.pointwise(np.vstack([theta, grid])).sum(axis=1)
        if values.max() > values[0] + 1e-6:
            return grid[values[1:].argmax()]
        moved = super().perturb(theta, rng) if rng.random() < 0.5 else None
        return grid[rng.integers(len(grid))] if moved is None else moved


@dataclass(frozen=True, repr=False)
class ThresholdCAW(CAWRecursion):
    """A CAW in which ``A`` becomes ``A + w G``, and perhaps ``B`` becomes ``B + w H``.

    ``G`` and ``H`` are diagonal. ``w`` is 1 if the variable ``x`` of that lag's day was below the
    threshold, and else 0; in a smooth transition it is ``1 / (1 + exp((x - threshold) / width))``.

    Parameters
    ----------
    p, q, structure
        As in `CAW`.
    on : str
        The variable: "market" for the market's return, "asset" for each asset's own return over
        its realized volatility, or a column of ``data.regressors``, which forecasts hold at its
        last value unless `Result.assuming` sets others.
    switch : {"A", "AB"}
        Which coefficients switch.
    threshold : float, optional
        In the variable's units. By default it is estimated.
    smooth : bool
        Whether the transition is logistic. Its ``width`` is estimated, up to the variable's
        standard deviation, ``variable_sd``. `sample` needs this, or else a given threshold.
    dist, priors
        As in `CAW`.

    Examples
    --------
    >>> bc.ThresholdCAW(smooth=True).fit(bc.example()).params[["threshold", "width"]]
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    on: str = "market"
    switch: str = "A"
    threshold: float | None = None
    smooth: bool = False
    dist: str = "wishart"
    priors: PriorSettings | None = None

    linear = False
    _PLAN = _ThresholdSearch

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the coefficients and their switches, then the threshold and the width."""
        found = super().parameters(sample)
        mean, sd = (float(sample._statistics[f"variable_{name}"]) for name in ("mean", "sd"))
        unit, widest = (sd, _WIDEST * sd) if sd else (1.0, np.inf)  # a simulation has no sample
        if self.threshold is None:
            found.append(
                Parameter("threshold", Prior("Normal", mu=mean, sigma=unit), mean, unit=unit)
            )
        if self.smooth:
            prior, ends = Prior("Gamma", alpha=3, beta=6 / unit), (_NARROWEST * unit, widest)
            found.append(
                Parameter("width", prior, unit / 3, lower=ends[0], upper=ends[1], unit=unit)
            )
        return found

    def _threshold(self, params: Params) -> Tensor:
        return params["threshold"] if self.threshold is None else np.array(self.threshold)

    def _weight(self, x: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return ``w`` for the variable's values ``(..., n or 1)``."""
        gap = self._threshold(params)[..., None] - x
        return xp.sigmoid(gap / params["width"][..., None]) if self.smooth else gap > 0

    def _down(self, lag: int, params: Params, past: Past, xp: Namespace) -> Tensor:
        if self.on == "asset":
            x = past.returns(lag) / diagonal(past.R(lag)) ** 0.5
        elif self.on == "market":
            x = past.market(lag)[..., None]
        else:
            x = lagged(past, self.on, lag, xp)[..., None]
        return self._weight(x, params, xp)

    def _variable(self, data: RealizedCov) -> Array:
        """Return the ``x`` of `_down` for all days at once, ``(days, n or 1)``."""
        if self.on == "asset":
            return data.returns / diagonal(data.values) ** 0.5
        return np.asarray(data.market if self.on == "market" else column(data, self.on))[:, None]

    @cached_property
    def leverage(self) -> Leverage:  # type: ignore[override]
        """The leverage that has the same coefficients."""
        return Leverage("asset" if self.on == "asset" else "market", self.switch)

    @property
    def requires(self) -> tuple[str, ...]:
        """The returns that are the variable, if any are."""
        return (_RETURNS[self.on],) if self.on in _RETURNS else ()

    @property
    def _outside(self) -> RegressorLevel | None:
        return None if self.requires else RegressorLevel(Regressors([self.on]), False)

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        x = self._variable(data)[start - 1 : -1]
        found = {"variable_mean": np.array(x.mean()), "variable_sd": np.array(x.std())}
        return found | (self._outside._statistics(data, start) if self._outside else {})

    def _estimated_apart(self, statistics: Statistics) -> dict[str, int]:
        return {"variable_sd": 0} if self.smooth else {}

    def _given_statistics(self, params: Values) -> Statistics:
        if "variable_sd" not in params:
            return {}
        if ((sd := np.array(params["variable_sd"], dtype=float)) < 0).any():
            raise ValueError(f"variable_sd must not be negative, and is {sd}")
        return {"variable_sd": sd}

    def _check(self, data: RealizedCov) -> None:
        super()._check(data)
        self._variable(data)

    def _check_estimable(self, likelihood: Likelihood) -> None:
        x = self._variable(likelihood.data)[likelihood.start - 1 : -1]
        threshold = np.max(x) if self.threshold is None else self.threshold
        if not np.min(x) < threshold <= np.max(x):
            raise DataError(
                f"{self!r} would never switch: before the scored days, {self.on!r} runs from "
                f"{np.min(x):.4g} to {np.max(x):.4g}"
            )

    def _typical_matrix(self, params: Values) -> Array:
        if self._outside:
            raise ValueError(
                f'A simulation has no regressor {self.on!r}: use on="market" or "asset"'
            )
        return super()._typical_matrix(params)

    @classmethod
    def _spelled(cls, name: str, word: str) -> str:
        own = name == "on" and word.lower() not in _RETURNS
        return word if own else super()._spelled(name, word)

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        if not isinstance(self.on, str):
            raise ValueError(
                f'on must be "market", "asset" or a regressor\'s name, not {self.on!r}'
            )
        if not isinstance(self.smooth, bool):
            raise ValueError(f"smooth must be True or False, not {self.smooth!r}")
        if self.threshold is not None:
            self._set(threshold=number("threshold", self.threshold))
        super().__post_init__()
