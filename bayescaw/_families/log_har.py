"""A HAR for log variances, and another for correlations (Oh and Patton 2016)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayescaw._families.har import read_windows
from bayescaw._families.log_linear import LogLinear, News, fall
from bayescaw._tools.arguments import one_of
from bayescaw.extend import (
    Array,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    PriorSettings,
    RealizedCov,
    RegressorSettings,
    Sample,
    State,
    Statistic,
    StructuredParameter,
    correlations,
    diagonal,
)


def _quarticity_ratio(data: RealizedCov, start: int) -> Array | None:
    if data.quarticity is None:
        return None
    noise = np.mean(np.sqrt(data.quarticity[start:]) / diagonal(data.values[start:]), axis=0)
    return np.where(noise > 0, noise**2, 1.0)


@dataclass(frozen=True, repr=False)
class LogHAR(LogLinear):
    """Log variances and correlations, each a sum of its averages over windows of days.

    Asset ``i`` has ``ln S_ii = log_mean_i + c`` plus, for each window, ``b_market`` times the
    average of the assets' mean log variance, ``b`` times that of its own less the mean,
    ``gamma_market`` times that of the market's falls, and ``gamma`` times that of its own. The
    correlations are a weighted mean of a target and the windows' averages: each takes its
    ``share`` of the weight that the shorter ones leave.

    Parameters
    ----------
    windows : sequence of int
        The lengths of the averages, in rising order. Falls use the first two.
    structure : {"scalar", "diagonal"}
        One set of coefficients for all assets, or one for each. Priors whose arguments are priors
        give what lies between.
    market : bool
        Whether the assets' mean log variance has coefficients of its own.
    falls : bool, optional
        Whether falls raise variances. By default they do if the data have returns.
    quarticity : bool, optional
        Whether a badly measured day passes ``phi`` times its excess noise of its weight to the next
        window (Bollerslev, Patton and Quaedvlieg 2018). By default, if the data have quarticity.
    method : {"joint", "least-squares"}
        How `fit` estimates: by the likelihood, or by least squares in logs and correlations, which
        overfits less when assets are many and days few. `sample` is always joint.
    dist, priors, regressors
        As in `CAW`.

    Examples
    --------
    >>> bc.LogHAR(method="least-squares").fit(bc.example()).forecast(10)
    """

    windows: Sequence[int] = (1, 5, 22)
    structure: str = "scalar"
    market: bool = True
    falls: bool | None = None
    quarticity: bool | None = None
    method: str = "joint"
    dist: str = "wishart"
    priors: PriorSettings | None = None
    regressors: RegressorSettings | None = None

    _MEMORY = "lag"

    def __post_init__(self) -> None:
        self._set(windows=read_windows(self.windows))
        one_of("structure", self.structure, ("scalar", "diagonal"))
        one_of("method", self.method, ("joint", "least-squares"))
        if not isinstance(self.market, bool) or not isinstance(self.quarticity, bool | None):
            raise ValueError("market must be True or False, and quarticity True, False or None")
        if self.quarticity and not self._can_weigh:
            raise ValueError(f"quarticity needs the window 1 and a longer one, not {self.windows}")
        super().__post_init__()

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``c``, the coefficients of the variances, and the correlations' ``share``."""
        counts: dict[str, int | None] = {"b": None}
        counts |= {"b_market": None} if self.market and sample.n > 1 else {}
        if "return_scale" in sample.statistics:
            counts |= {"gamma": 2} | ({"gamma_market": 2} if sample.n > 1 else {})
        counts |= {"phi": 1} if "quarticity_ratio" in sample.statistics else {}
        found = [Parameter("c", Prior("Normal", sigma=0.5), 0.1)]
        found += [self._coefficient(name, sample, count) for name, count in counts.items()]
        return [self._for_each_asset(p, sample) for p in found] + self._shares(sample)

    def _for_each_asset(self, p: Parameter, sample: Sample) -> Parameter:
        """Add an axis for the assets, along which a scalar structure repeats each entry."""
        assets, own = {"asset": sample.assets}, self.structure == "diagonal"
        one, dims = (
            (p.pattern, p.full_dims) if isinstance(p, StructuredParameter) else (np.array(0), {})
        )
        pattern = one[..., None] * (sample.n if own else 1) + np.arange(sample.n) * own
        return StructuredParameter(
            p.name,
            p.prior,
            p.start,
            {**p.dims, **(assets if own else {})},
            lower=p.lower,
            default=p.default,
            full_dims={**dims, **assets},
            pattern=np.where(one[..., None] < 0, -1, pattern),
        )

    def _news(self, params: Params, past: Past, lag: int, xp: Namespace) -> News:
        logs = xp.log(diagonal(R := past.R(lag)))
        news = {"b": logs - params["log_mean"]}
        if "b_market" in params:
            news["b_market"] = news["b"].mean(axis=-1, keepdims=True)
            news["b"] = news["b"] - news["b_market"]
        if "gamma" in params:
            returns = zip(
                ("gamma", "gamma_market"), self._returns(params, past, lag, xp), strict=True
            )
            news |= {name: fall(value, xp) for name, value in returns if name in params}
        return news | self._unscaled(R, logs, past.n, xp)

    def _predictors(self, averages: News, params: Params, past: Past, xp: Namespace) -> News:
        found = super()._predictors(averages, params, past, xp)
        if "phi" in params:
            typical = diagonal(past.observed(1)) ** 2 * params["quarticity_ratio"]
            noise = xp.sqrt(past.quarticity(1) / typical) - 1
            logs = averages["b"] + averages.get("b_market", 0.0)
            found["phi"] = noise[..., None, :] * (logs[..., 1:2, :] - logs[..., :1, :])
        return found

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Add up each window's days before yesterday."""
        state = [
            0 * self._newest * x[..., None, :] for x in self._news(params, past, 1, xp).values()
        ]
        for lag in range(2, self.lags + 1):
            weights = self._newest * (self._newest <= 1 / lag)
            news = self._news(params, past, lag, xp).values()
            state = [x + weights * new[..., None, :] for x, new in zip(state, news, strict=True)]
        return tuple(state)

    def _carry(self, averages: News, news: Callable[[int], News], xp: Namespace) -> State:
        oldest = [news(window) for window in self.windows]
        return tuple(
            x - self._newest * xp.stack([day[name] for day in oldest], axis=-2)
            for name, x in averages.items()
        )

    def _filter(self, news: Array, state: Array) -> Array:
        sums, days = np.cumsum([0 * news[0], *news], axis=0), np.arange(self.lags, len(news) + 1)
        return np.stack([(sums[days] - sums[days - w]) / w for w in self.windows], axis=1)

    def sample_statistics(self) -> list[Statistic]:
        """Add the typical ratio of each asset's quarticity to its squared variance."""
        found = super().sample_statistics()
        if self.quarticity is not False and self._can_weigh:
            found.append(Statistic("quarticity_ratio", _quarticity_ratio, support="positive"))
        return found

    def _target(self, data: RealizedCov, start: int) -> Array:
        return correlations(super()._target(data, start))

    @property
    def requires(self) -> tuple[str, ...]:
        """The series that are asked for outright."""
        return super().requires + ("quarticity",) * bool(self.quarticity)

    @property
    def _can_weigh(self) -> bool:
        return self.windows[0] == 1 < len(self.windows)

    @property
    def lags(self) -> int:
        """The longest window."""
        return self.windows[-1]

    @property
    def _memories(self) -> Sequence[int]:
        return self.windows

    @property
    def _newest(self) -> Array:
        return 1 / np.array(self.windows)[:, None]
