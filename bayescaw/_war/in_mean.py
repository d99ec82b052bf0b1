"""WAR-in-mean: returns whose mean is affine in the observed covariance matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, Seed
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.normal import draw_returns
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import DataError
from bayescaw._tools.limits import require_memory
from bayescaw._war import arguments, latent, prediction
from bayescaw._war.protocol import Process


@dataclass(frozen=True, eq=False, repr=False)
class InMean:
    """A WAR process with returns (Gourieroux, Jasiak and Sufana 2004, section 7).

    Given the matrix ``Y`` of one day, the next day's returns are normal with covariance ``Y`` and
    means ``b_i + tr(D_i Y)``.

    Attributes
    ----------
    process : WARProcess
    D : numpy.ndarray, shape (n, n, n)
    b : numpy.ndarray, shape (n,)
    """

    process: Process
    D: Array
    b: Array
    _errors: tuple[Array, Array] | None = None

    @classmethod
    def _of(cls, process: Process, D: Any, b: Any, errors: Any = None) -> "InMean":
        n, D = len(process.Sigma), process._matrices("D", D)
        if D.shape != (n, n, n) and D.size != 1:
            raise ValueError(f"D must hold a matrix for each asset, {(n, n, n)}, not {D.shape}")
        D = arguments.require_symmetric("D", D.reshape(n, n, n))
        return cls(process, arguments.frozen(D), arguments.frozen(_vector("b", b, process)), errors)

    @classmethod
    def _fit(cls, process: Process, data: RealizedCov, intercept: bool) -> "InMean":
        if not isinstance(data, RealizedCov) or data.returns is None:
            raise DataError(
                "Risk premia need a RealizedCov with returns: bc.read(..., returns=...)"
            )
        data = data.select(list(process.assets)) if process._names else data
        bad = ~data._present.all(axis=1)
        bad[:-1] |= data._singular[:-1]
        bad[1:] |= np.isnan(np.asarray(data.returns)[1:]).any(axis=1)
        if bad.any():
            day = data._label(int(bad.argmax()))
            raise DataError(f"Risk premia cannot take gaps or singular matrices, as on {day}")
        values, n = process._matrices("data", data)[:-1], len(process.Sigma)
        returns, (i, j) = np.asarray(data.returns)[1:], np.tril_indices(n)
        x = np.column_stack(
            [values[:, i, j] * (2 - (i == j)), np.ones((len(values), int(intercept)))]
        )
        days, width = x.shape
        if days <= 2 * width:
            raise DataError(f"Too few days: risk premia need {2 * width + 2}, not {len(data)}")
        need = 24 * n * width * (n * width + days)
        require_memory(need, f"The risk premia of {n} assets", "Select fewer assets.")
        size, precision = np.sqrt((x * x).mean(axis=0)), np.linalg.inv(values)
        if not size.all() or np.linalg.matrix_rank(x / size) < width:
            raise DataError(
                "The entries of the matrices are collinear, so no premia can be told apart"
            )
        x = x / size

        def scores(errors: Array) -> Array:
            return (precision @ errors[:, :, None] * x[:, None]).reshape(days, -1)

        rows = [[x.T @ (x * precision[:, a, c, None]) for c in range(n)] for a in range(n)]
        inverse = np.linalg.inv(np.block(rows))
        estimate = (inverse @ scores(returns).sum(axis=0)).reshape(n, width)
        error = np.linalg.norm(scores(returns - x @ estimate.T) @ inverse, axis=0).reshape(n, width)

        def split(table: Array) -> tuple[Array, Array]:
            D, table = np.empty((n, n, n)), table / size
            D[:, i, j] = D[:, j, i] = table[:, : len(i)]
            return D, table[:, -1] if intercept else np.zeros(n)

        return cls._of(process, *split(estimate), split(error))

    def std_errors(self) -> xr.Dataset:
        """Return heteroskedasticity-robust standard errors of an estimated ``D`` and ``b``."""
        if self._errors is None:
            raise ValueError("These premia were given, not estimated: they have no errors")
        dims = ("returns_of", "asset", "asset_2")
        variables = {"D": (dims, self._errors[0].copy()), "b": (dims[0], self._errors[1].copy())}
        return xr.Dataset(variables, {dim: list(self.process.assets) for dim in dims})

    def premia(self, matrices: ArrayLike | RealizedCov) -> Any:
        """Return the expected returns of the day after each matrix.

        Parameters
        ----------
        matrices : array_like or RealizedCov

        Returns
        -------
        numpy.ndarray or pandas.DataFrame
            ``(..., n)``; for a `RealizedCov`, a table by the dates of the matrices.
        """
        return self._like(matrices, self._premia(self.process._matrices("matrices", matrices)))

    def efficient(self, matrices: ArrayLike | RealizedCov) -> Any:
        """Return the mean-variance allocation ``inv(Y) m`` to hold after each matrix, as `premia`.

        It is that of unit risk aversion if the returns are in excess of the risk-free rate.
        """
        values = arguments.require_definite(
            "matrices", self.process._matrices("matrices", matrices)
        )
        return self._like(
            matrices, np.linalg.solve(values, self._premia(values)[..., None])[..., 0]
        )

    def laplace(self, z: ArrayLike, past: ArrayLike | RealizedCov, horizon: int = 1) -> float:
        """Return ``E exp(z'r)``, where ``r`` is the sum of the next ``horizon`` days' returns."""
        z, horizon = _vector("z", z, self.process), integer("horizon", horizon, 1)
        if past is None:
            raise ValueError("past is needed: give the last matrix")
        given, Gamma = self.process._given(past), np.tensordot(z, self.D, 1) + np.outer(z, z) / 2
        exponent = horizon * z @ self.b + np.vdot(Gamma, given[-1][0])
        exponent += prediction.log_laplace(*given, Gamma, horizon - 1, True)
        with np.errstate(over="ignore"):
            return float(np.exp(exponent))

    def simulate(
        self, days: int, past: ArrayLike | RealizedCov | None = None, random_seed: Seed = None
    ) -> RealizedCov:
        """Simulate matrices and returns; arguments are as in `WARProcess.simulate`."""
        process, days = self.process, integer("days", days, 1)
        rng = np.random.default_rng(random_seed)
        if len(process.Sigma) - 1 >= process.K:
            raise ValueError(
                f"With K={process.K:g} the matrices are singular; data cannot hold them"
            )
        values = process.simulate(days + (past is None), past, random_seed=rng)
        if past is not None:
            values = np.concatenate([process._given(past)[-1][:1], values])
        returns = self._premia(values[:-1]) + draw_returns(values[:-1], rng)
        return RealizedCov(values[1:], None, process._names, returns)

    def filter(
        self,
        returns: latent.Returns,
        particles: int = 2000,
        level: float = 0.9,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Estimate the matrices and the likelihood from returns alone, with a particle filter.

        The process must have one lag, and starts in its stationary law.

        Parameters
        ----------
        returns : RealizedCov, DataFrame or array_like, shape (days, assets)
            Of a `RealizedCov`, only the returns are used.
        particles : int
        level : float
            The probability of each entry's band.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.Dataset
            By ``time``, for the covariance of that day's returns (the ``Y`` of the day before):
            ``mean``, ``lower`` and ``upper`` given the returns up to that day, and ``predicted``,
            its mean given the earlier ones. ``loglik`` sums to the log-likelihood, and ``ess`` is
            the effective number of particles.

        Warns
        -----
        UserWarning
            If on some day fewer than five particles carry the weight.
        """
        return latent.filtered(self.process, self.D, self.b, returns, particles, level, random_seed)

    def _premia(self, values: Array) -> Array:
        return self.b + np.einsum("ijk,...jk->...i", self.D, values)

    def _like(self, given: Any, values: Array) -> Any:
        if not isinstance(given, RealizedCov):
            return values
        return pd.DataFrame(values, given.dates, list(self.process._names or given.assets))

    def __repr__(self) -> str:
        return f"<InMean of {self.process!r}>"


def _vector(name: str, given: Any, process: Process) -> Array:
    """Read a number for each asset."""
    if isinstance(given, pd.Series) and set(given.index) == set(process.assets):
        given = given[list(process.assets)]
    value, n = np.array(given, dtype=float), len(process.assets)
    if value.shape not in ((), (n,)) or not np.isfinite(value).all():
        raise ValueError(f"{name} must be one finite number, or one for each of the {n} assets")
    return np.broadcast_to(value, n)
