"""A WAR process with known parameters, and its closed forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, Seed
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights
from bayescaw._distributions.noncentral_wishart import log_density
from bayescaw._tools.arguments import integer
from bayescaw._war import (
    aggregation,
    algebra,
    arguments,
    continuous,
    portfolios,
    prediction,
    simulation,
)
from bayescaw._war.in_mean import InMean


class _Estimated(Protocol):
    """A result, which belongs to a later layer."""

    @property
    def params(self) -> xr.Dataset: ...


@dataclass(frozen=True, eq=False, repr=False, init=False)
class WARProcess:
    """A Wishart autoregressive process with given parameters (Gourieroux, Jasiak and Sufana 2004).

    Where a method takes ``past``, that is the last matrix, or a `RealizedCov` or an array of
    matrices, oldest first, of which the last ``p`` count. It may be left out if ``M`` is zero.

    Parameters
    ----------
    K : float
        Degrees of freedom: any number from ``n - 1`` up or, with one lag, a whole number below
        that. The matrices are singular unless ``K > n - 1``.
    M : array_like, shape (n, n) or (p, n, n)
        The autoregressive matrix of each lag. It is kept with the lag axis.
    Sigma : array_like, shape (n, n)
        The positive definite covariance of the latent innovations.
    assets : sequence of str, optional
        Names, by which labelled arguments are then matched.

    Examples
    --------
    >>> process = bc.WARProcess(K=4.5, M=[[0.7, 0.1], [0.0, 0.6]], Sigma=np.eye(2))
    >>> process.mean(past=np.eye(2), horizon=5)
    """

    K: float
    M: Array
    Sigma: Array
    assets: tuple[str, ...]
    _named: bool

    def __init__(
        self, K: float, M: ArrayLike, Sigma: ArrayLike, assets: Sequence[str] | None = None
    ) -> None:
        names = None if assets is None else tuple(map(str, assets))
        if names is not None and len(set(names)) < len(names):
            raise ValueError(f"assets must have distinct names, not {list(names)}")
        Sigma = arguments.require_definite("Sigma", arguments.square("Sigma", Sigma, names))
        K, n, M = arguments.positive("K", K), len(Sigma), arguments.squares("M", M, names)
        if M.ndim > 3 or M.shape[-1] != n:
            raise ValueError(f"M must have shape ({n}, {n}) or (p, {n}, {n}), not {M.shape}")
        M = M.reshape(-1, n, n)
        if n - 1 > K and not (K.is_integer() and len(M) == 1):
            raise ValueError(
                f"K is {K:.4g}, but must be at least n - 1 = {n - 1}, or a whole number if there "
                "is one lag"
            )
        fields = {"K": K, "M": arguments.frozen(M), "Sigma": arguments.frozen(Sigma)}
        fields |= {"assets": names or tuple(f"asset{i + 1}" for i in range(n))}
        for name, value in (fields | {"_named": names is not None}).items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_result(cls, result: "_Estimated") -> "WARProcess":
        """Return the process at the estimates, or the posterior means, of a `WAR` result.

        Parameters
        ----------
        result : Fit or Posterior

        Returns
        -------
        WARProcess
        """
        params = getattr(result, "params", {})
        if not all(name in params for name in ("K", "M", "Sigma")):
            raise ValueError(f"Expected what fit, sample or fix of bc.WAR return, not {result!r}")
        return cls(params["K"], params["M"], params["Sigma"], list(params["asset"].values))

    @classmethod
    def from_continuous(
        cls,
        K: float,
        A: ArrayLike,
        Omega: ArrayLike,
        step: float = 1.0,
        assets: Sequence[str] | None = None,
    ) -> "WARProcess":
        """Return a Wishart diffusion as seen every ``step`` units of time, exactly.

        Parameters
        ----------
        K : float
        A, Omega : array_like, shape (n, n)
            The latent vectors follow ``dx = A x dt + Omega dw``.
        step : float
        assets : sequence of str, optional

        Returns
        -------
        WARProcess
        """
        A, Omega = arguments.square("A", A, assets), arguments.square("Omega", Omega, assets)
        if A.shape != Omega.shape:
            raise ValueError(f"A has shape {A.shape}, but Omega has {Omega.shape}")
        return cls(K, *continuous.discretise(A, Omega, arguments.positive("step", step)), assets)

    @property
    def params(self) -> xr.Dataset:
        """``K``, ``M`` and ``Sigma`` with labels, as `WAR.fix` and `WAR.simulate` take them."""
        dims = ("asset", "asset_2")
        coords = {dim: list(self.assets) for dim in dims if self._named}
        variables = {"K": self.K, "M": (("lag", *dims), self.M), "Sigma": (dims, self.Sigma)}
        return xr.Dataset(variables, {"lag": np.arange(1, len(self.M) + 1), **coords}).copy(True)

    @property
    def persistence(self) -> float:
        """The long-run daily decay of a shock to the mean; below 1 the process is stationary."""
        return algebra.persistence(self.M)

    def eigenvalues(self) -> pd.DataFrame:
        """Return the eigenvalues of ``M`` and of ``M M'``, largest first; for one lag.

        Returns
        -------
        pandas.DataFrame
        """
        M = self._only_lag("eigenvalues")
        own = sorted(np.linalg.eigvals(M), key=abs, reverse=True)
        return pd.DataFrame({"M": own, "MM'": np.linalg.svdvals(M) ** 2})

    def mean(
        self,
        past: ArrayLike | RealizedCov | None = None,
        horizon: int = 1,
        cumulative: bool = False,
    ) -> Array:
        """Return the expected matrix ``horizon`` days ahead.

        Parameters
        ----------
        past : array_like or RealizedCov
        horizon : int
        cumulative : bool
            Whether to describe the sum of the ``horizon`` days in place of the last.

        Returns
        -------
        numpy.ndarray, shape (n, n)
        """
        means = prediction.means(*self._given(past), integer("horizon", horizon, 1))
        return means.sum(axis=0) if cumulative else means[-1]

    def covariance(
        self,
        past: ArrayLike | RealizedCov | None = None,
        horizon: int = 1,
        cumulative: bool = False,
    ) -> Array:
        """Return ``cov(Y[i, j], Y[k, l])`` at ``[i, j, k, l]``.

        Parameters
        ----------
        past, horizon, cumulative
            As in `mean`.

        Returns
        -------
        numpy.ndarray, shape (n, n, n, n)
        """
        return prediction.covariance(*self._given(past), integer("horizon", horizon, 1), cumulative)

    def laplace(
        self,
        Gamma: ArrayLike,
        past: ArrayLike | RealizedCov | None = None,
        horizon: int = 1,
        cumulative: bool = False,
    ) -> float:
        """Return ``E exp tr(Gamma Y)`` for a symmetric ``Gamma``; infinity where that diverges.

        Parameters
        ----------
        Gamma : array_like, shape (n, n)
        past, horizon, cumulative
            As in `mean`.

        Returns
        -------
        float
        """
        Gamma = arguments.require_symmetric("Gamma", self._matrices("Gamma", Gamma, single=True))
        horizon = integer("horizon", horizon, 1)
        with np.errstate(over="ignore"):
            return float(
                np.exp(prediction.log_laplace(*self._given(past), Gamma, horizon, cumulative))
            )

    def logpdf(self, value: ArrayLike, past: ArrayLike | RealizedCov | None = None) -> Any:
        """Return the log-density of the next matrix at ``value``, one matrix or a stack of them.

        It is approximate, as the likelihood of `WAR` is.

        Parameters
        ----------
        value : array_like, shape (..., n, n)
        past
            As in `mean`.

        Returns
        -------
        float or numpy.ndarray
        """
        if len(self.Sigma) - 1 >= self.K:
            raise ValueError(f"With K={self.K:g} the matrices are singular and have no density")
        value = arguments.require_definite("value", self._matrices("value", value))
        omega = algebra.noncentrality(self.M, self._given(past)[-1])
        return log_density(value, np.float64(self.K), np.linalg.cholesky(self.Sigma), omega)

    def ahead(self, horizon: float) -> "WARProcess":
        """Return the process seen every ``horizon`` days, whose one step is the h-step law.

        For one lag. A ``horizon`` that is not whole needs an `embeddable` process.

        Parameters
        ----------
        horizon : float

        Returns
        -------
        WARProcess
        """
        M, horizon = self._only_lag("ahead"), arguments.positive("horizon", horizon)
        if not horizon.is_integer():
            return self.from_continuous(*self.to_continuous(), horizon, self._names)
        return WARProcess(self.K, *aggregation.ahead(M, self.Sigma, int(horizon)), self._names)

    def stationary(self) -> "WARProcess":
        """Return the stationary law of one lag, a central Wishart, as a process with ``M = 0``.

        Returns
        -------
        WARProcess
        """
        M = self._only_lag("stationary")
        if self.persistence >= 1:
            raise ValueError(
                f"The process is not stationary: its persistence is {self.persistence:g}"
            )
        return WARProcess(self.K, 0 * M, aggregation.stationary(M, self.Sigma), self._names)

    def stacked(self, days: int) -> "WARProcess":
        """Return the process of ``days`` consecutive latent vectors, stacked; for one lag.

        Its diagonal blocks are the daily matrices, and their sum is the matrix of the longer
        period. It exists if ``K`` is whole or at least ``days n - 1``; for any ``K``, `mean`,
        `covariance` and `laplace` describe that sum with ``cumulative=True``.

        Parameters
        ----------
        days : int

        Returns
        -------
        WARProcess
            Of size ``days n``.
        """
        M, days = self._only_lag("stacked"), integer("days", days, 1)
        names = [f"{asset}, day {day + 1}" for day in range(days) for asset in self.assets]
        try:
            return WARProcess(self.K, *aggregation.stacked(M, self.Sigma, days), names)
        except ValueError as error:
            raise ValueError(
                f"{days} days cannot be stacked: {error}. Use cumulative=True."
            ) from None

    def portfolios(self, weights: Weights) -> "WARProcess":
        """Return the process of the covariance matrix of some portfolios.

        Parameters
        ----------
        weights : array_like or DataFrame
            A row for each asset and a column for each portfolio. Any ``n`` independent portfolios
            will do. Fewer must depend on the past through themselves alone, as `factors` and
            `white_noise` do.

        Returns
        -------
        WARProcess
        """
        table = arguments.by_columns("weights", weights, self.assets)
        M, Sigma = portfolios.parameters(self.M, self.Sigma, table.values)
        return WARProcess(self.K, M, Sigma, list(table.columns))

    def factors(self) -> pd.DataFrame:
        """Return the portfolios through which the past acts, as orthonormal columns.

        Returns
        -------
        pandas.DataFrame
            A row for each asset.
        """
        return portfolios.directions(self.M, self.Sigma, self.assets, "factor")

    def white_noise(self) -> pd.DataFrame:
        """Return the portfolios whose covariances are independent over time, as `factors` does.

        Returns
        -------
        pandas.DataFrame
        """
        return portfolios.directions(self.M, self.Sigma, self.assets, "white noise")

    @property
    def embeddable(self) -> bool:
        """Whether `to_continuous` finds a diffusion; if not, its error says why."""
        try:
            self.to_continuous()
        except ValueError:
            return False
        return True

    def to_continuous(self, step: float = 1.0) -> continuous.Diffusion:
        """Return ``(K, A, Omega)`` of the diffusion that, seen every ``step``, is this process.

        ``A`` is the principal logarithm of ``M``, or of ``-M``, which is the same process. Only
        ``Omega Omega'`` is determined.

        Parameters
        ----------
        step : float
            The units of time between two observations.

        Returns
        -------
        named tuple
        """
        M, step = self._only_lag("to_continuous"), arguments.positive("step", step)
        try:
            return continuous.Diffusion(self.K, *continuous.embed(M, self.Sigma, step))
        except ValueError as error:
            raise ValueError(f"The process is not embeddable in continuous time: {error}") from None

    def drift(self, past: ArrayLike | RealizedCov) -> Array:
        """Return the expected change of the diffusion, per day, at the last matrix ``Y``.

        This is ``K Omega Omega' + A Y + Y A'``, with the parameters of `to_continuous`.

        Parameters
        ----------
        past : array_like or RealizedCov

        Returns
        -------
        numpy.ndarray, shape (n, n)
        """
        return continuous.drift(self.to_continuous(), self._last(past))

    def local_covariance(self, past: ArrayLike | RealizedCov) -> Array:
        """Return the diffusion's ``cov(dY[i, j], dY[k, l]) / dt`` at ``[i, j, k, l]``, per day.

        Parameters
        ----------
        past : array_like or RealizedCov

        Returns
        -------
        numpy.ndarray, shape (n, n, n, n)
        """
        return continuous.local_covariance(self.to_continuous(), self._last(past))

    def simulate(
        self,
        days: int,
        past: ArrayLike | RealizedCov | None = None,
        paths: int | None = None,
        step: float = 1.0,
        random_seed: Seed = None,
    ) -> Array:
        """Simulate exactly.

        Parameters
        ----------
        days : int
            The number of matrices on each path.
        past : array_like or RealizedCov, optional
            By default paths start in the stationary law (after a burn-in, with several lags).
        paths : int, optional
        step : float
            The time between two matrices, as in `ahead`.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        numpy.ndarray
            ``(days, n, n)``, or ``(paths, days, n, n)`` if ``paths`` is given.
        """
        process = self if arguments.positive("step", step) == 1 else self.ahead(step)
        days, count = integer("days", days, 1), 1 if paths is None else integer("paths", paths, 1)
        values = simulation.simulate(process, days, past, count, np.random.default_rng(random_seed))
        return values[0] if paths is None else values

    def in_mean(self, D: ArrayLike, b: ArrayLike = 0.0) -> InMean:
        """Add returns: normal with yesterday's covariance ``Y`` and mean ``b_i + tr(D_i Y)``.

        Parameters
        ----------
        D : array_like, shape (n, n, n)
            A symmetric matrix of risk premia for each asset.
        b : float or array_like, shape (n,)

        Returns
        -------
        InMean
        """
        return InMean._of(self, D, b)

    def fit_in_mean(self, data: RealizedCov, intercept: bool = True) -> InMean:
        """Estimate `in_mean`'s ``D``, and ``b`` if ``intercept``, from data with returns.

        With observed covariances, maximum likelihood is generalised least squares.

        Parameters
        ----------
        data : RealizedCov
        intercept : bool

        Returns
        -------
        InMean
        """
        return InMean._fit(self, data, intercept)

    @property
    def _names(self) -> tuple[str, ...] | None:
        return self.assets if self._named else None

    def _matrices(self, name: str, given: Any, single: bool = False) -> Array:
        """Read matrices of these assets."""
        value = (arguments.square if single else arguments.squares)(name, given, self._names)
        if value.shape[-2:] != self.Sigma.shape:
            raise ValueError(f"{name} has shape {value.shape}, but Sigma has {self.Sigma.shape}")
        return value

    def _given(self, past: Any) -> tuple[float, Array, Array, Array]:
        """Return the parameters and the last ``p`` matrices, latest first."""
        p = len(self.M)
        if past is None and self.M.any():
            raise ValueError("past is needed: give the last matrix, or use stationary()")
        days = 0 * self.M if past is None else self._matrices("past", past)
        days = days[None] if days.ndim == 2 else days
        if days.ndim != 3 or len(days) < p:
            raise ValueError(f"past must be a series of at least {p} matrices, not {days.shape}")
        lagged = arguments.require_symmetric("past", days[::-1][:p])
        values = np.linalg.eigvalsh(lagged)
        if (values[:, 0] < -algebra.TOLERANCE * values[:, -1]).any():
            raise ValueError("past must be positive semidefinite")
        if len(self.Sigma) - 1 > self.K:
            scale = np.sqrt(self.Sigma.diagonal())
            omega = algebra.noncentrality(self.M, lagged) / np.outer(scale, scale)
            if (rank := np.linalg.matrix_rank(omega, rtol=algebra.TOLERANCE)) > self.K:
                raise ValueError(
                    f"No matrix has a rank above K={self.K:g}, but past has rank {rank}"
                )
        return self.K, self.M, self.Sigma, lagged

    def _last(self, past: Any) -> Array:
        return self._given(past)[-1][0]

    def _only_lag(self, method: str) -> Array:
        if len(self.M) > 1:
            raise ValueError(
                f"{method} needs a process with one lag, not {len(self.M)}; mean, covariance, "
                "laplace and simulate take any number"
            )
        return self.M[0]

    def __repr__(self) -> str:
        p, n, _ = self.M.shape
        return (
            f"<WARProcess: {n} assets, p={p}, K={self.K:.4g}, persistence {self.persistence:.3g}>"
        )
