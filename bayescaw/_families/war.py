"""The Wishart autoregressive family."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, override

import numpy as np
import xarray as xr

from bayescaw._distributions.noncentral_wishart import NoncentralWishart
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import ConvergenceWarning, warn
from bayescaw._tools.limits import require_memory
from bayescaw._war import algebra, arguments, latent, reduced
from bayescaw.extend import (
    Array,
    Derived,
    Dims,
    Family,
    LinearForm,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    PriorSettings,
    RealizedCov,
    Sample,
    Seed,
    State,
    Tensor,
    Values,
    When,
    intercept_factor,
)

if TYPE_CHECKING:
    from bayescaw._war.moments import MomentFit

MOST_ASSETS = 40


@dataclass(frozen=True, repr=False)
class WAR(Family):
    """The Wishart autoregressive process of Gourieroux, Jasiak and Sufana (2004).

    ``R_t`` is noncentral Wishart with ``K`` degrees of freedom, scale ``Sigma`` and mean
    ``K Sigma + sum_j M_j R_(t-j) M_j'``. The estimated parameters are ``K``, ``M`` and the
    lower-triangular ``C`` with ``C C' = K Sigma``; results also show ``Sigma``, and `fix` and
    `simulate` take it in place of ``C``. `WARProcess` has the closed forms.

    The density holds a hypergeometric function, which is approximated: to within about
    ``0.02 n / (K - n + 1)^2`` in each day's log-likelihood.

    Parameters
    ----------
    p : int
        Lags of ``R``, 1 or more.
    rank : int, optional
        The number of factor portfolios through which the past acts: ``M_j = beta_j alpha'``.
        The estimated coordinates are ``beta`` and the ``tilt`` of ``alpha`` away from the first
        ``rank`` assets; results show ``M``, and `fix` reads that. By default ``M`` is unrestricted.
    priors : dict, optional
        A `Prior` for any parameter, by name, in place of its default.

    Examples
    --------
    >>> fit = bc.WAR(1).fit(bc.example())
    >>> bc.WARProcess.from_result(fit).stationary().mean()
    """

    p: int = 1
    rank: int | None = None
    priors: PriorSettings | None = None

    dist = "noncentral-wishart"
    linear = True

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 1))
        if self.rank is not None:
            self._set(rank=integer("rank", self.rank, 1))
        super().__post_init__()

    @property
    def lags(self) -> int:
        """How many days back the step looks."""
        return self.p

    @override
    def make_distribution(self) -> NoncentralWishart:
        return NoncentralWishart()

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``C``, then ``M`` or its coordinates. `WARSearch` sets where they start."""
        self._require_size(sample)
        rank, assets, C = self.rank or sample.n, sample.assets, intercept_factor(sample, 0.5)
        rows: Dims = {"lag": range(1, self.p + 1), "asset": assets}
        if rank == sample.n:
            ratios = sample.scale[:, None] / sample.scale
            prior = Prior("Normal", mu=0.0, sigma=0.5 * ratios)
            return [C, Parameter("M", prior, 0.0, {**rows, "asset_2": assets}, unit=ratios)]
        factors, prior = {"factor": range(1, rank + 1)}, Prior("Normal", sigma=0.5)
        tilt = Parameter("tilt", prior, 0.0, {"other_asset": assets[rank:], **factors})
        return [C, Parameter("beta", prior, 0.0, {**rows, **factors}), tilt]

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean. There is no state, so ``init`` plays no part."""
        lagged = [past.R(lag) for lag in range(1, self.p + 1)]
        return params["C"] @ params["C"].mT + algebra.noncentrality(_M(params, xp), lagged), ()

    def fit_moments(
        self, data: RealizedCov, start: When | None = None, *, weighted: bool = False
    ) -> "MomentFit":
        """Estimate by the method of moments, without a likelihood.

        ``M`` and ``K Sigma`` minimise the squared errors of the lower triangles, in the units of
        the data. With ``rank``, ``M`` is then moved to the nearest matrix of that rank.

        Parameters
        ----------
        data, start
            As in `build`.
        weighted : bool
            Whether to estimate a second time, by quasi-generalised least squares: each day's errors
            are weighted by the inverse of the covariance that the first estimate gives them.

        Returns
        -------
        MomentFit
            With ``params``, ``std_errors()``, ``degrees_of_freedom()``, ``rank_test()``,
            ``embeddability_test()`` and ``process()``.

        Warns
        -----
        ConvergenceWarning
            If the search did not end at a minimum.
        DataWarning
            If the first estimate's intercept is not positive definite, as the weights need.
        """
        from bayescaw._war.moments import MomentFit

        first = self._bind(data, start).start - self.p
        fit = MomentFit._of(data.values[first:], data.assets, self.p, self.rank, weighted)
        if not fit.converged:
            message = f"{self!r}: NOT CONVERGED: least squares did not end at a minimum."
            warn(message, ConvergenceWarning)
        return fit

    def sample_in_mean(
        self,
        returns: latent.Returns,
        intercept: bool = True,
        *,
        draws: int = 3000,
        chains: int = 4,
        tune: int = 2000,
        particles: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> xr.DataTree:
        """Sample WAR-in-mean from the returns of up to three assets, by particle Metropolis.

        The latent ``Y`` is a WAR(1) with ``M = sqrt(persistence) I``, whose stationary mean has
        each asset's ``volatility`` and each pair's ``correlation`` (given the assets before both).
        Returns are normal with covariance ``Y`` and mean ``b + Y allocation``. This model's
        ``priors`` may name any of these, and ``K``, which is above the number of assets.

        Parameters
        ----------
        returns : RealizedCov, DataFrame or array_like, shape (days, assets)
            Of a `RealizedCov`, only the returns are used.
        intercept : bool
            Whether ``b`` is estimated, or zero.
        draws, chains, tune : int
            Draws kept per chain, chains, and runs of the filter that fit the chains' proposal.
        particles : int, optional
            By default as many, up to 10,000, as give the log-likelihood a variance of about 0.7.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool

        Returns
        -------
        xarray.DataTree
            For ArviZ. Its posterior also has ``M``, ``Sigma`` and ``D``, as `WARProcess` and its
            ``in_mean`` take them. Its attributes are ``converged``, ``notes`` and ``particles``.

        Warns
        -----
        ConvergenceWarning
            If the chains did not converge.
        """
        from bayescaw._war.sampling import sample_in_mean

        if self.p > 1 or self.rank is not None:
            raise ValueError(f"WAR-in-mean has one lag and full rank: use bc.WAR(), not {self!r}")
        return sample_in_mean(
            latent.LatentModel(returns, intercept),
            self.priors or {},
            draws=draws,
            chains=chains,
            tune=tune,
            particles=particles,
            random_seed=random_seed,
            progressbar=progressbar,
        )

    def _require_size(self, sample: Sample) -> None:
        n, advice = sample.n, 'Select fewer assets, or use bc.CAW(structure="diagonal").'
        if (self.rank or n) > n:
            raise ValueError(f"{self!r} needs at least {self.rank} assets; the data have {n}")
        if n > MOST_ASSETS:
            raise ValueError(f"{self!r} takes up to {MOST_ASSETS} assets, not {n}. {advice}")
        need = (4 + 2 * self.p) * 8 * sample.days * n * n + 32 * self.p**2 * n**4
        require_memory(need, f"{self!r} on {sample.days} days of {n} assets", advice)

    def derived_parameters(self, sample: Sample) -> list[Derived]:
        """List ``Sigma``, which may stand for ``C``, and ``M``, which does for its coordinates."""
        dims, from_M = ("asset", "asset_2"), partial(self._coordinates, sample)
        return [
            Derived("Sigma", _Sigma, dims, solve=partial(_intercept_factor, sample)),
            # M means the same on any data, which its coordinates do not.
            Derived("M", _M, ("lag", *dims), solve=from_M, replaces=("beta", "tilt")),
        ]

    def _coordinates(self, sample: Sample, given: Any, params: Params) -> Values:
        """Return the parameters that a user's ``M`` stands for."""
        n, rank = sample.n, self.rank or sample.n
        if rank == n:
            return {"M": given}
        M = arguments.squares("M", given, sample.assets).reshape(-1, n, n)
        if len(M) != self.p:
            raise ValueError(f"M has {len(M)} lags, but {self!r} has {self.p}")
        M = M / sample.scale[:, None] * sample.scale
        found = np.linalg.matrix_rank(np.vstack(list(M)), tol=algebra.TOLERANCE)
        if found > rank:
            raise ValueError(f"M has rank {found}, but {self!r} allows only {rank}")
        return dict(zip(("beta", "tilt"), reduced.coordinates(M, rank), strict=True))

    @override
    def linear_form(self, params: Params) -> LinearForm:
        M = _M(params)
        intercept = params["C"] @ params["C"].T
        return LinearForm(intercept, M, np.eye(self.p), M[:0], K=float(params["K"]))

    @override
    def typical_matrix(self, params: Values) -> Array:
        if "C" in params or "Sigma" not in params:
            return super().typical_matrix(params)
        return arguments.require_definite("Sigma", arguments.square("Sigma", params["Sigma"]))


def _M(params: Params, xp: Namespace = np) -> Tensor:
    """Return ``M``. Its coordinates under a reduced rank are for data of unit mean variances."""
    if "M" in params:
        return params["M"]
    scale = xp.sqrt(params["mean"].diagonal())
    return reduced.product(params["beta"], params["tilt"], xp) * scale[:, None] / scale


def _Sigma(params: Params) -> Array:
    return params["C"] @ params["C"].T / params["K"]


def _intercept_factor(sample: Sample, given: Any, params: Params) -> Values:
    """Return the ``C`` that a user's ``Sigma`` stands for. A wrong ``K`` is reported later."""
    Sigma = arguments.require_definite("Sigma", arguments.square("Sigma", given, sample.assets))
    return {"C": np.linalg.cholesky(Sigma) * np.sqrt(params["K"] if params["K"] > 0 else 1.0)}
