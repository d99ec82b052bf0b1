"""Switches by any variable, at any threshold, sharp or smooth (after Anatolyev and Kobotaev)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, override

import numpy as np

from bayescaw._families.caw import CAWRecursion
from bayescaw._families.leverage import Leverage
from bayescaw._tools.arguments import integer, number
from bayescaw.extend import (
    Array,
    DataError,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    PriorSettings,
    RealizedCov,
    Sample,
    Statistic,
    Tensor,
    Values,
    diagonal,
)

RETURNS = {"asset": "returns", "market": "market"}
NARROWEST, _WIDEST = 1e-9, 1.0  # transitions, in standard deviations of the variable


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
    on: str = field(default="market", metadata={"words": tuple(RETURNS)})
    switch: str = field(default="A", metadata={"words": ("A", "AB")})
    threshold: float | None = None
    smooth: bool = False
    dist: str = "wishart"
    priors: PriorSettings | None = None

    linear = False

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the coefficients and their switches, then the threshold and the width."""
        found = super().parameters(sample)
        mean, sd = (float(sample.statistics[f"variable_{name}"]) for name in ("mean", "sd"))
        unit, widest = (sd, _WIDEST * sd) if sd else (1.0, np.inf)  # a simulation has no sample
        if self.threshold is None:
            prior = Prior("Normal", mu=mean, sigma=unit)
            found.append(Parameter("threshold", prior, mean, unit=unit, testable=False))
        if self.smooth:
            prior, ends = Prior("Gamma", alpha=3, beta=6 / unit), (NARROWEST * unit, widest)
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
            x = past.regressor(self.on, lag)[..., None]
        return self._weight(x, params, xp)

    def _variable(self, data: RealizedCov) -> Array:
        """Return the ``x`` of `_down` for all days at once, ``(days, n or 1)``."""
        if self.on == "asset":
            return data.returns / diagonal(data.values) ** 0.5
        if self.on == "market":
            return np.asarray(data.market)[:, None]
        assert data.regressors is not None
        return data.regressors[[self.on]].to_numpy()

    @cached_property
    def leverage(self) -> Leverage:  # type: ignore[override]
        """The leverage that has the same coefficients."""
        return Leverage("asset" if self.on == "asset" else "market", self.switch)

    @property
    def requires(self) -> tuple[str, ...]:
        """The returns that are the variable, if any are."""
        return (RETURNS[self.on],) if self.on in RETURNS else ()

    def sample_statistics(self) -> list[Statistic]:
        """List the variable's mean and standard deviation, which scale the priors."""
        mean, sd = partial(self._moment, np.mean), partial(self._moment, np.std)
        return [
            Statistic("variable_mean", mean, shown=False),
            Statistic("variable_sd", sd, shown=self.smooth, support="nonnegative"),
        ]

    def _moment(self, of: Callable[[Array], Any], data: RealizedCov, start: int) -> float:
        if not self.requires and (data.regressors is None or self.on not in data.regressors):
            return 0.0  # the step asks for the regressor, and that error says how to give it
        return of(self._variable(data)[start - 1 : -1])

    @override
    def check_data(self, data: RealizedCov, start: int) -> None:
        x = self._variable(data)[start - 1 : -1]
        threshold = np.max(x) if self.threshold is None else self.threshold
        if not np.min(x) < threshold <= np.max(x):
            raise DataError(
                f"{self!r} would never switch: before the scored days, {self.on!r} runs from "
                f"{np.min(x):.4g} to {np.max(x):.4g}"
            )

    @override
    def typical_matrix(self, params: Values) -> Array:
        if not self.requires:
            raise ValueError(
                f'A simulation has no regressor {self.on!r}: use on="market" or "asset"'
            )
        return super().typical_matrix(params)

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
