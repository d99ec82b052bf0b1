"""WAR-in-mean when only returns are observed (Gourieroux, Jasiak and Sufana 2004, section 8)."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, Params, Seed, has_full_rank, outer, symmetric
from bayescaw._base.parameters import Dims, Parameter
from bayescaw._base.priors import Prior
from bayescaw._base.space import ParameterSpace
from bayescaw._data.container import RealizedCov, as_floats
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import DataError, count, warn
from bayescaw._tools.limits import require_memory
from bayescaw._war.particles import run
from bayescaw._war.protocol import Process

type Returns = RealizedCov | pd.DataFrame | ArrayLike
MOST_ASSETS, FEWEST_DAYS = 3, 50  # for a posterior
_FEW = 5  # effective particles, below which a day's estimates mean little
_BATCH = 12_000  # particles that are filtered together


def read_returns(given: Returns, assets: Sequence[str] | None = None) -> pd.DataFrame:
    """Return a table of finite returns; of a labelled one, the columns ``assets``."""
    if isinstance(given, RealizedCov):
        if given.returns is None:
            raise DataError("These data have no returns: use bc.read(..., returns=FILE)")
        given = pd.DataFrame(given.returns, given.dates, list(given.assets))
    values = as_floats(given, "returns")
    if values.ndim not in (1, 2) or not values.size:
        raise DataError(f"returns must have shape (days, assets), not {values.shape}")
    table = pd.DataFrame(values, given.index if isinstance(given, pd.Series) else None)
    if isinstance(given, pd.DataFrame):
        table = pd.DataFrame(values, given.index, given.columns)
    if isinstance(table.columns, pd.RangeIndex):
        fits = assets is not None and len(assets) == table.shape[1]
        table.columns = pd.Index(assets if fits else [f"asset{i + 1}" for i in table.columns])
    table = table.rename(columns=str)
    if missing := [asset for asset in assets or () if asset not in table]:
        raise DataError(f"The returns lack {missing}; their columns are {list(table.columns)}")
    table = table[list(assets or table.columns)]
    if not (table.index.is_monotonic_increasing and table.index.is_unique):
        raise DataError("The days of the returns must be in rising order, with none twice")
    for day, asset in np.argwhere(~np.isfinite(table.values)):
        raise DataError(f"The return of {table.columns[asset]} on {table.index[day]} is not finite")
    return table


def filtered(
    process: Process, D: Array, b: Array, given: Returns, particles: int, level: float, seed: Seed
) -> xr.Dataset:
    """Run the filter at one set of parameters; see `InMean.filter`."""
    particles = integer("particles", particles, 10)
    M, n = process._only_lag("filter"), len(process.Sigma)
    table = read_returns(given, process._names)
    if table.shape[1] != n:
        raise DataError(f"The returns are of {count(table.shape[1], 'asset')}, the process of {n}")
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9, not {level!r}")
    if n - 1 >= process.K:
        raise ValueError(f"With K={process.K:g} the matrices are singular: returns have no density")
    process.stationary()  # refuses a process without such a law to start in
    require_memory(64 * particles * n * n, f"{particles} particles", "Ask for fewer.")
    params = {"K": process.K, "M": M, "Sigma": process.Sigma, "D": D, "b": b}
    params = {name: np.array([value]) for name, value in params.items()}
    root, (i, j) = np.linalg.cholesky(process.Sigma), np.tril_indices(n)
    to_entries, ends = np.kron(root, root)[i * n + j], np.array([1 - level, 1 + level]) / 2
    found, (loglik, ess) = np.empty((4, len(table), n, n)), np.empty((2, len(table)))
    for t, day in enumerate(run(params, table.values, particles, np.random.default_rng(seed))):
        entries, weights = to_entries @ day.white.reshape(n * n, -1), day.after[0]
        band = np.quantile(entries, ends, axis=1, weights=weights, method="inverted_cdf")
        found[:, t, i, j] = found[:, t, j, i] = [entries @ weights, *band, entries @ day.before[0]]
        loglik[t], ess[t] = day.loglik[0], 1 / (weights @ weights)
    if few := int((ess < _FEW).sum()):
        warn(
            f"On {count(few, 'day')}, the worst being {table.index[ess.argmin()]}, fewer than "
            f"{_FEW} particles carry the weight, so the bands are too narrow and the "
            "log-likelihood too low. Use more particles, and check that the returns are in the "
            "units of the process.",
            UserWarning,
        )
    dims, names = ("time", "asset", "asset_2"), ("mean", "lower", "upper", "predicted")
    matrices = {name: (dims, values) for name, values in zip(names, found, strict=True)}
    coords = {"time": table.index.rename("time")} | {dim: list(table.columns) for dim in dims[1:]}
    return xr.Dataset({**matrices, "loglik": ("time", loglik), "ess": ("time", ess)}, coords)


class LatentModel:
    """The model of `WAR.sample_in_mean` on some returns: few parameters, since they say little."""

    def __init__(self, given: Returns, intercept: bool) -> None:
        table = read_returns(given)
        self.returns, assets, (days, n) = table.values, list(table.columns), table.shape
        if n > MOST_ASSETS:
            raise ValueError(f"A posterior takes up to {MOST_ASSETS} assets, not {n}: select some")
        if days < FEWEST_DAYS:
            raise DataError(f"Too few days: a posterior needs {FEWEST_DAYS}, not {days}")
        if not has_full_rank(mean := np.atleast_2d(np.cov(self.returns.T))):
            raise DataError(f"The returns of {assets} are constant or collinear")
        scale, self.assets, self.pairs = np.sqrt(mean.diagonal()), assets, np.tril_indices(n, -1)
        own: Dims = {"asset": assets}
        memory = Prior("Beta", alpha=10, beta=1.5)
        level = Prior("LogNormal", mu=np.log(scale), sigma=0.5)
        found = [
            Parameter("persistence", memory, 0.96, lower=0.0, upper=1.0),
            Parameter("K", Prior("Gamma", alpha=3, beta=3 / (n + 5)), n + 4.0, lower=n),
            Parameter("volatility", level, scale, own, lower=0.0, unit=scale),
            Parameter("allocation", Prior("Normal", sigma=0.25 / scale), 0.0, own, unit=1 / scale),
        ]
        sds = {"persistence": 0.8, "K": 0.5, "volatility": 0.12, "allocation": 2 / days**0.5}
        if intercept:
            found.append(Parameter("b", Prior("Normal", sigma=0.25 * scale), 0.0, own, unit=scale))
        if n > 1:
            factor = np.linalg.cholesky(mean / outer(scale))
            left = np.sqrt((factor**2)[:, ::-1].cumsum(axis=1)[:, ::-1][self.pairs])
            labels = [f"{assets[i]},{assets[j]}" for i, j in np.transpose(self.pairs)]
            prior, start = Prior("Uniform", lower=-1, upper=1), factor[self.pairs] / left
            found.append(
                Parameter("correlation", prior, start, {"pair": labels}, lower=-1, upper=1)
            )
        self.space = ParameterSpace(found)
        sds |= {"b": sds["allocation"], "correlation": 0.3}
        self.proposal_sd = self.space.join(sds)  # a guess at the posterior's, unconstrained

    def params(self, thetas: Array) -> Params:
        """Return ``K``, ``M``, ``Sigma``, ``D`` and ``b`` of vectors ``(..., size)``."""
        own, eye = self.space.unpack(thetas), np.eye(len(self.assets))
        K, persistence = own["K"], own["persistence"][..., None, None]
        partial = np.tile(eye, (*K.shape, 1, 1))  # correlations given the assets before both
        partial[(..., *self.pairs)] = own.get("correlation", 0.0)
        factor = partial * own["volatility"][..., None]
        factor[..., 1:] *= np.sqrt(1 - partial[..., :-1] ** 2).cumprod(axis=-1)
        return {
            "K": K,
            "M": np.sqrt(persistence) * eye,
            "Sigma": (1 - persistence) / K[..., None, None] * (factor @ factor.mT),
            "D": symmetric(eye[:, :, None] * own["allocation"][..., None, None, :]),
            "b": own.get("b", 0 * own["allocation"]),
        }

    def loglik(self, thetas: Array, particles: int, rng: np.random.Generator) -> Array:
        """Estimate the log-likelihood of each row, independently."""
        batches = np.array_split(thetas, min(len(thetas), 1 + len(thetas) * particles // _BATCH))
        filters = (run(self.params(some), self.returns, particles, rng) for some in batches)
        return np.concatenate([np.sum([day.loglik for day in days], axis=0) for days in filters])

    def derived(self, thetas: Array) -> xr.Dataset:
        """Return what `WARProcess` and its ``in_mean`` take, for ``(chain, draw, size)``."""
        square = ("asset", "asset_2")
        dims = {
            "K": (),
            "M": square,
            "Sigma": square,
            "D": ("returns_of", *square),
            "b": ("asset",),
        }
        variables = {k: (("chain", "draw", *dims[k]), x) for k, x in self.params(thetas).items()}
        return xr.Dataset(variables, {dim: self.assets for dim in dims["D"]})
