"""The realized DCC component model of Bauwens, Braione and Storti; numbers are their equations."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, override

import numpy as np
from numpy.typing import ArrayLike

from bayescaw._families.leverage import Leverage, down_days
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import listing
from bayescaw._tools.limits import require_memory
from bayescaw.extend import (
    Array,
    DataError,
    Family,
    LongRun,
    Midas,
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
    Statistic,
    Tensor,
    Values,
    correlations,
    diagonal,
    outer,
)

MOST_FOR_LEVEL = 600  # parameters
_OF_LEVELS = ("target", "bandwidth", "C", "theta", "omega", "omega_1", "down_ratio")


def news_weights(asymmetry: Tensor, share: Tensor, down: Tensor) -> Tensor:
    """Return what multiplies a day's news. It averages 1 if that ``share`` of days is ``down``."""
    return (1 + asymmetry * (2 * down - 1)) / (1 + asymmetry * (2 * share - 1))


@dataclass(frozen=True, repr=False)
class ReDCC(Family):
    """The realized DCC component model of Bauwens, Braione and Storti (equations 3-9).

    ``R_t`` has mean ``L_t S*_t L_t'``, where ``L_t`` is the Cholesky factor of the long-run level.
    With ``R*_t = inv(L_t) R_t inv(L_t)'``, each variance of ``S*`` is
    ``1 - gamma - delta + gamma R*_(t-1) + delta S*_(t-1)``, and its correlation matrix is
    ``(1 - alpha - beta) I + alpha corr(R*_(t-1)) + beta corr(S*_(t-1))``. All four are positive,
    with ``gamma + delta < 1`` for each asset and ``alpha + beta < 1``.

    Parameters
    ----------
    long_run : Kernel or Midas, optional
        The level. By default it is constant, at the sample mean.
    dist : {"wishart", "t-wishart", "matrix-f", "riesz", "t-riesz", "f-riesz"}
        The distribution of ``R_t``. Those with a ``kappa`` have heavier tails.
    method : {"joint", "three-step"}
        How `fit` estimates. Three steps (the level, each variance, the correlations) suit many
        assets. `sample` is always joint.
    priors : dict, optional
        A `Prior` for any parameter, by name, in place of its default.
    leverage : Leverage, optional
        Each variance's news then counts in proportion to ``1 + asymmetry`` after a down day, and to
        ``1 - asymmetry`` after any other. ``gamma`` is its average coefficient, given the sample's
        ``down_share``, so the level stays. Only ``on`` can be chosen: the intercept is always
        constant, and the correlations do not switch.

    Examples
    --------
    >>> fit = bc.ReDCC(long_run=bc.Kernel(), method="three-step").fit(bc.example())
    >>> fit.long_run()
    """

    long_run: LongRun | None = None
    dist: str = "wishart"
    method: str = "joint"
    priors: PriorSettings | None = None
    leverage: Leverage | None = None

    whitened = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("joint", "three-step"))
        if self.leverage is not None:
            self._set(leverage=_read_leverage(self.leverage))

    @property
    def requires(self) -> tuple[str, ...]:
        """The returns whose signs switch the news coefficients."""
        return () if self.leverage is None else (self.leverage._series,)

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the parameters of each asset's variance, then ``alpha`` and ``beta``."""
        self._require_size(sample)
        news, memory = Prior("Beta", alpha=1, beta=4), Prior("Uniform", lower=0, upper=1)
        assets, share = {"asset": sample.assets}, partial(Parameter, lower=0.0, upper=1.0)
        found = [
            share("gamma", news, 0.25, assets),
            share("delta", memory, 0.7, assets, sums_with="gamma"),
        ]
        if self.leverage is not None:
            prior = Prior("Normal", mu=0, sigma=0.5)
            found.append(Parameter("asymmetry", prior, 0.0, assets, lower=-1.0, upper=1.0))
        if sample.n > 1:
            found += [share("alpha", news, 0.05), share("beta", memory, 0.9, sums_with="alpha")]
        return found

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the latest ``S*``."""
        return (past.presample(),)

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's ``S*``, which is also the state."""
        R, (S,), gamma, delta = past.R(1), state, params["gamma"], params["delta"]
        news = diagonal(R)
        if self.leverage is not None:
            down = self.leverage._down(past, 1)
            news = news * news_weights(params["asymmetry"], params["down_share"], down)
        variances = 1 - gamma - delta + gamma * news + delta * diagonal(S)  # 6
        alpha, beta = (params.get(k, np.zeros(()))[..., None, None] for k in ("alpha", "beta"))
        identity = params["target"]
        P = (1 - alpha - beta) * identity + alpha * correlations(R) + beta * correlations(S)  # 7
        S = P * outer(xp.sqrt(variances))  # 4
        return S, (S,)

    def sample_statistics(self) -> list[Statistic]:
        """List each asset's share of down days, if there is leverage."""
        share = Statistic("down_share", self._down_share, support="probability")
        return [] if self.leverage is None else [share]

    def _down_share(self, data: RealizedCov, start: int) -> Array:
        assert self.leverage is not None
        return down_days(self.leverage, data)[start - 1 : -1].mean(axis=0)

    @override
    def typical_matrix(self, params: Values) -> Array:
        if self.leverage is not None and "down_share" not in params:
            raise ValueError(
                "params lacks down_share: 0.5 for each asset, as simulated returns have"
            )
        return super().typical_matrix(params)

    @override
    def check_data(self, data: RealizedCov, start: int) -> None:
        shares = () if self.leverage is None else self._down_share(data, start)
        for asset, share in zip(data.assets, shares, strict=False):
            if share in (0, 1):
                raise DataError(
                    f"{self!r} needs both up and down days, but for {asset} "
                    f"{'every' if share else 'no'} day is down. Check the {self.requires[0]}."
                )

    def _require_size(self, sample: Sample) -> None:
        n, long_run = sample.n, self.long_run
        count = n * (n + 1) // 2
        if isinstance(long_run, Midas) and not long_run.targeting and count > MOST_FOR_LEVEL:
            raise ValueError(
                f"The intercept of {long_run!r} has {count:,} parameters for {n} assets; the "
                f"limit is {MOST_FOR_LEVEL}. Use bc.Midas(targeting=True) or bc.Kernel()."
            )
        what = f"{self!r} on {sample.days} days of {n} assets"
        require_memory(64 * sample.days * n * n, what, "Use fewer assets or days.")

    def simulate(
        self,
        params: Values,
        days: int,
        random_seed: Seed = None,
        *,
        long_run: ArrayLike | None = None,
    ) -> RealizedCov:
        """Simulate a series, after a burn-in of 1000 days.

        Parameters
        ----------
        params : xarray.Dataset or dict
            As in `fix`. A constant level is ``target``.
        days : int
        random_seed : int or numpy.random.Generator, optional
        long_run : array_like, shape (days, assets, assets), optional
            Each day's level ``M_t``, in place of the model's own and of its parameters. Not with
            leverage.

        Returns
        -------
        RealizedCov
            With returns that are normal given each day's matrix.
        """
        if long_run is None:
            return super().simulate(params, days, random_seed)
        if self.leverage is not None:
            raise ValueError(
                "With leverage, a given long_run cannot be simulated, since the level would change "
                "the signs of the returns. Use a constant or a MIDAS level."
            )
        path = _read_path(long_run, integer("days", days, 1))
        n, assets = len(path.assets), _labels(long_run) or _labels(params)
        if _labels(params) and _labels(params) != assets:
            raise ValueError(f"long_run is for the assets {assets}, but params {_labels(params)}")
        short = {
            str(name): np.asarray(params[str(name)]) for name in params if name not in _OF_LEVELS
        }
        short["target"] = np.eye(n)
        # In the order of L, every distribution is that of L R* L': the level can be put in later.
        dist, order = self.dist, self.make_distribution()._asset_order
        if order is not None:
            if order != (assets or list(path.assets)):
                raise ValueError(
                    f"With a given long_run, dist={dist!r} must have the order of its assets, "
                    f"{listing(assets or path.assets)}: put long_run and params in that of dist"
                )
            dist = self.make_distribution().name
        plain = replace(self, long_run=None, dist=dist, priors=None)
        white = plain.simulate(short, days, random_seed)
        assert white.returns is not None
        roots = np.linalg.cholesky(path.values)
        returns = (roots @ white.returns[..., None])[..., 0]
        return RealizedCov(roots @ white.values @ roots.mT, None, assets, returns)


def _read_leverage(given: object) -> Leverage:
    """Return the leverage with the constant intercept that it has here; refuse other settings."""
    if not isinstance(given, Leverage):
        raise ValueError(f"leverage must be bc.Leverage(), not {given!r}")
    for field in fields(given):
        value = getattr(given, field.name)
        allowed = ("asset", "market") if field.name == "on" else (field.default,)
        if field.name != "intercept" and value not in allowed:
            raise ValueError(
                f"{field.name}={value!r} has no meaning for ReDCC, in which a negative return "
                'switches only the news of each variance. Use bc.Leverage(on="asset") or "market".'
            )
    return replace(given, intercept="constant")


def _labels(labelled: Any) -> list[str] | None:
    return list(getattr(labelled, "indexes", {}).get("asset", ())) or None


def _read_path(given: Any, days: int) -> RealizedCov:
    try:
        path = RealizedCov(given)
    except DataError as error:
        raise DataError(f"long_run: {str(error).split('. bayescaw.read')[0]}") from None
    if len(path) != days:
        raise ValueError(f"long_run has {len(path)} days, but {days} are to be simulated")
    return path
