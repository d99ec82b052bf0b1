"""The method of moments of Gourieroux, Jasiak and Sufana (2004, sections 8.2 and 8.3)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, stats

from bayescaw._base.arrays import Array
from bayescaw._data.portfolios import Weights
from bayescaw._tools.errors import DataError
from bayescaw._war import algebra, arguments
from bayescaw._war.embeddability import Embeddability, embeddability
from bayescaw._war.least_squares import Regression, reduce
from bayescaw._war.process import WARProcess
from bayescaw._war.weighted import WeightedRegression


class DegreesOfFreedom(NamedTuple):
    """Estimates of ``K`` by portfolio, and a Wald test that all of them estimate the same number.

    ``table`` has the columns ``K`` and ``se``. With one portfolio there is nothing to compare:
    ``df`` is 0, and ``statistic`` and ``p_value`` are NaN.
    """

    table: pd.DataFrame
    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class MomentFit:
    """What `WAR.fit_moments` returns. It needs only the conditional mean to be right.

    Attributes
    ----------
    converged : bool
        Whether the least-squares search ended at a minimum.
    """

    _regression: Regression
    _assets: tuple[str, ...]
    _free: tuple[Array, Array]  # the estimate of full rank, and its days' influence
    _M: Array
    _influence: Array
    converged: bool
    _unweighted: "MomentFit | None" = None  # the first step of a weighted estimate

    @classmethod
    def _of(
        cls, values: Array, assets: Any, p: int, rank: int | None, weighted: bool
    ) -> "MomentFit":
        n = len(assets)
        if len(values) - p <= p * n * n + 1:
            raise DataError(
                f"Too few days: robust errors of the {p * n * n} entries of M need at least "
                f"{p * n * n + 2} scored days, but there are {len(values) - p}"
            )
        first = cls._solve(Regression(values, p), assets, rank)
        if not weighted:
            return first
        second = cls._solve(WeightedRegression(values, first._free[0]), assets, rank)
        return replace(second, _unweighted=first)

    @classmethod
    def _solve(cls, regression: Regression, assets: Any, rank: int | None) -> "MomentFit":
        M, converged = regression.solve()
        try:
            influence = regression.influence(M)
            np.linalg.cholesky(influence.T @ influence)
        except np.linalg.LinAlgError:
            raise DataError(
                "These data do not determine M: the matrices vary too little, or do not depend on "
                "their past"
            ) from None
        free = M, influence
        if rank is not None and rank < len(assets):
            M, influence, _, reached = reduce(*free, rank, regression.centre)
            converged &= reached
        return cls(regression, tuple(assets), free, M, influence, converged)

    def _dataset(self, M: Array, intercept: Array) -> xr.Dataset:
        dims, assets = ("asset", "asset_2"), list(self._assets)
        coords = {"lag": np.arange(1, len(M) + 1), "asset": assets, "asset_2": assets}
        return xr.Dataset({"M": (("lag", *dims), M), "intercept": (dims, intercept)}, coords)

    @property
    def params(self) -> xr.Dataset:
        """``M``, and the ``intercept`` ``K Sigma``, which is not forced to be positive definite."""
        return self._dataset(self._M.copy(), self._regression.intercept(self._M))

    @cached_property
    def _intercept_influence(self) -> Array:
        return self._regression.intercept_influence(self._M, self._influence)

    def std_errors(self) -> xr.Dataset:
        """Return heteroskedasticity-robust standard errors in the shape of `params`."""
        errors = np.linalg.norm(self._influence, axis=0).reshape(self._M.shape)
        return self._dataset(errors, np.linalg.norm(self._intercept_influence, axis=0))

    def rank_test(self) -> pd.DataFrame:
        """Test each rank of ``M`` below ``n`` against the full rank.

        The statistic is the squared distance, in the metric of the robust covariance, from the
        free estimate to the nearest matrix of that rank. It is asymptotically chi-square.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p_value`` by rank. Choose the lowest rank not rejected.
        """
        p, n, _ = self._M.shape
        ranks = pd.RangeIndex(1, n, name="rank")
        level = self._regression.centre
        statistic = np.array([reduce(*self._free, rank, level).statistic for rank in ranks])
        df = (p * n - ranks.values) * (n - ranks.values)
        columns = {"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}
        return pd.DataFrame(columns, ranks)

    def embeddability_test(self) -> Embeddability:
        """Test that ``M`` or ``-M`` is a matrix exponential, as it is in continuous time.

        For one lag. The statistic is the squared distance, in the metric of the robust covariance,
        from the estimate of full rank to the nearest exponential. It is 0, and the p-value is 1,
        unless the estimate has real eigenvalues of both signs. The p-value is half that of a
        chi-square with one degree of freedom, as for a one-sided test of one eigenvalue.

        Returns
        -------
        named tuple
            ``statistic``, ``p_value`` and the estimate's ``eigenvalues``. A small p-value rules
            out a diffusion. A large one does not prove it: `WARProcess.embeddable` also has a
            condition on ``Sigma``.
        """
        M, influence = self._free
        if len(M) > 1:
            raise ValueError(f"Only a process with one lag can be embeddable; this has {len(M)}")
        return embeddability(M[0], influence, np.sqrt(self._regression.centre.diagonal()))

    def degrees_of_freedom(self, portfolios: Weights | None = None) -> DegreesOfFreedom:
        """Estimate ``K`` from how much the variance of each portfolio moves, and compare.

        For one lag this is ``2 m^2 / V``, where ``m`` is the stationary mean of the portfolio's
        variance and ``V`` its sample variance. More lags have no Wishart stationary law, so the
        variance of the one-day errors is matched instead. Standard errors allow for serial
        correlation. A weighted fit takes ``K`` from its first, unweighted step.

        Parameters
        ----------
        portfolios : array_like or DataFrame, optional
            A row for each asset and a column for each portfolio. By default, equal weights and
            each asset alone.

        Returns
        -------
        DegreesOfFreedom
            ``table``, and the ``statistic``, ``df`` and ``p_value`` of the comparison.
        """
        from arch.covariance.kernel import Bartlett

        n, assets = len(self._assets), list(self._assets)
        if portfolios is None:
            portfolios = each = pd.DataFrame(np.eye(n), assets, assets)
            if n > 1:
                each.insert(0, "equal weights", 1 / n, allow_duplicates=True)
        weights = arguments.by_columns("portfolios", portfolios, assets)
        K, influence = self._match(weights)
        covariance = np.asarray(Bartlett(influence).cov.long_run) / len(influence)  # of ln K
        table = pd.DataFrame({"K": K, "se": K * np.sqrt(covariance.diagonal())}, weights.columns)
        contrast = np.diff(np.eye(len(K)), axis=0)
        values, vectors = np.linalg.eigh(contrast @ covariance @ contrast.T)
        kept = values > algebra.TOLERANCE * covariance.max()  # a portfolio may be there twice
        if not kept.any():
            return DegreesOfFreedom(table, np.nan, 0, np.nan)
        statistic = float(((contrast @ np.log(K) @ vectors[:, kept]) ** 2 / values[kept]).sum())
        df = int(kept.sum())
        return DegreesOfFreedom(table, statistic, df, float(stats.chi2.sf(statistic, df)))

    def _match(self, weights: pd.DataFrame) -> tuple[Array, Array]:
        """Return each portfolio's ``K``, and daily terms whose mean is the error of ``ln K``."""
        if self._unweighted is not None:  # it reproduces the sample mean, as the terms assume
            return self._unweighted._match(weights)
        regression, M, a = self._regression, self._M, weights.values
        if (persistence := algebra.persistence(M)) >= 1:
            raise ValueError(
                f"The estimated M is not stationary (its persistence is {persistence:.3f}), so "
                "variances do not determine K. Maximum likelihood does: use fit."
            )

        def variance(matrices: Array) -> Array:
            return (a * (matrices @ a)).sum(axis=-2)

        intercept, daily = regression.intercept(M), variance(regression.observed)
        centred = daily - daily.mean(axis=0)
        if len(M) == 1:
            level = variance(linalg.solve_discrete_lyapunov(M[0], intercept))
            top, moved, squares = level**2, 2 * level * centred, centred**2
        else:
            level, gap = variance(intercept), daily.mean(axis=0) - variance(intercept)
            top, squares = level * (level + 2 * gap), variance(regression.errors(M)) ** 2
            moved = 2 * (level * centred + gap * len(daily) * variance(self._intercept_influence))
        for name in weights.columns[(level <= 0) | (top <= 0)]:
            raise ValueError(f"The estimates imply no positive variance for {name!r}, and so no K")
        return 2 * top / squares.mean(axis=0), moved / top - squares / squares.mean(axis=0) + 1

    def process(self, portfolio: Weights | None = None) -> WARProcess:
        """Return the estimated process, with the ``K`` of one portfolio (equal weights by default).

        Raises
        ------
        ValueError
            If no process has these estimates, as is common on heavy-tailed data.
        """
        portfolio = np.ones(len(self._assets)) if portfolio is None else portfolio
        weights = arguments.by_columns("portfolio", portfolio, self._assets)
        if weights.shape[1] != 1:
            raise ValueError(f"portfolio must be one set of weights, not {weights.shape[1]}")
        K = self._match(weights)[0][0]
        try:
            return WARProcess(K, self._M, self._regression.intercept(self._M) / K, self._assets)
        except ValueError as error:
            raise ValueError(
                f"No WAR process has these moment estimates: {error}. Maximum likelihood keeps to "
                "valid ones: use fit."
            ) from None

    def __repr__(self) -> str:
        p, n, _ = self._M.shape
        state = "" if self.converged else ", NOT CONVERGED"
        how = "" if self._unweighted is None else ", weighted"
        return f"<MomentFit of WAR(p={p}){how}: {n} assets, {len(self._influence)} days{state}>"
