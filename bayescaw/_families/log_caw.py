"""The recommended model: moving averages of log variances and correlations, with their returns."""

from dataclasses import dataclass
from functools import partial
from typing import override

import numpy as np

from bayescaw._distributions.stretched import StretchedIndexWishart
from bayescaw._families.log_linear import fall, mean_logs, return_scale, with_mean_logs
from bayescaw.extend import (
    Array,
    Family,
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
    Tensor,
    Values,
    correlations,
    diagonal,
    outer,
)

_LEVEL = "mean correlation"
DECAYS = np.array([0, 0.6, 0.9, 0.97, 0.993])
_SLOWNESS = np.linspace(-1, 1, len(DECAYS))
_RECENT = np.array([0.03, 0.06, 0.12, 0.25, 0.54])  # their weights in the recent size of surprises
_ADAPTATION = 0.6  # the power of that size which widens bands; near 1, simulations would explode
_KEPT = 0.98  # the averages' weight, beside the sample mean's
_TURBULENCE = 0.12  # the most by which a high common log variance raises the recent days' weight
_MOST = 16.0  # times its usual size, up to which a day's surprise counts


@dataclass(frozen=True, repr=False)
class LogCAW(Family):
    """One model of the matrices and, if the data have them, the returns.

    Four things each follow a weighted mean of five exponential averages of their past: the assets'
    common log variance, each asset's own, the correlations, and the logit of their mean. Each has
    two parameters for its weights: ``memory`` shifts them to the slower averages, and ``bend`` from
    the middle ones to both ends. The common log variance gives its slowest average a further
    ``long_run_weight``, and each keeps 2% for its sample mean. Falls in prices raise the first,
    second and fourth, by ``gamma``.

    The matrix has an index-Wishart distribution, whose surprises in the assets' own variances are
    stretched, with jumps of single assets and rare crashes. The returns are multivariate t given
    the matrix. Both widen after a spell of large surprises. The manual has the equations.

    Parameters
    ----------
    returns : bool, optional
        Whether the model reads and describes the returns. By default, if the data have them.
    weekday_if_dated : bool
        Whether each weekday has a factor, as in `Regressors`, if the dates are working days.
    priors, regressors
        As in `CAW`.

    Examples
    --------
    >>> bc.LogCAW().fit(bc.example()).forecast(10).interval(0.9)
    """

    returns: bool | None = None
    weekday_if_dated: bool = True
    priors: PriorSettings | None = None
    regressors: RegressorSettings | None = None

    dist, targeting, lags = "index-wishart", True, 1

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the intercepts, the weights of the averages, and the effects of falls."""
        # Each kind of average has its usual memory, and the fewest assets with which it exists.
        every = {"common": (-1.5, 1), "own": (0.0, 2), "correlations": (1.5, 3), _LEVEL: (-0.3, 2)}
        kinds = [kind for kind, (_, fewest) in every.items() if sample.n >= fewest]
        memory = np.array([every[kind][0] for kind in kinds])
        weights = partial(
            Parameter, dims={"average": kinds}, lower=-10.0, upper=10.0, testable=False
        )
        intercepts = {"intercept": [kind for kind in kinds if kind in ("common", _LEVEL)]}
        found = [
            Parameter("c", Prior("Normal", sigma=0.5), 0.0, intercepts),
            Parameter(
                "long_run_weight", Prior("Beta", alpha=1.5, beta=12), 0.07, lower=0.0, upper=1.0
            ),
            weights("memory", Prior("Normal", mu=memory, sigma=1.5), memory),
            weights("bend", Prior("Normal", mu=-1, sigma=1.5), -1.0),
        ]
        raised = {"raised": [kind for kind in kinds if kind != "correlations"]}
        gamma = Parameter("gamma", Prior("Normal", mu=0.2, sigma=0.25), 0.2, raised)
        return [*found, gamma] if "return_scale" in sample.statistics else found

    def _news(
        self, params: Params, past: Past, previous: Tensor, xp: Namespace
    ) -> dict[str, Tensor]:
        """Return what yesterday adds to the averages; ``previous`` has the day before's logs."""
        logs, P = xp.log(diagonal(past.R(1))) - params["log_mean"], correlations(past.R(1))
        news = {"logs": logs, "P": P, "level": _logit_of_mean(P, xp)}
        sizes = [x / params[name] for name, x in _changes(logs - previous).items()]
        if "gamma" in params:
            own = past.returns(1) / (diagonal(past.observed(1)) ** 0.5 * params["return_scale"])
            market = own.sum(-1) / (P.sum((-2, -1)) * params["index_square"]) ** 0.5
            news |= {"falls": fall(own, xp), "market fall": fall(market[..., None], xp)}
            sizes += [market**2, xp.minimum(own**2, _MOST).mean(-1)]
        return news | {"sizes": xp.minimum(xp.stack(sizes, axis=-1), _MOST)}

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Begin each average at its mean; with ``init="observed"``, the variances' at yesterday."""
        news, target = self._news(params, past, 0.0, xp), params["target"]
        means = {"P": target, "level": params["mean_level"][..., None], "sizes": 1.0}
        means["logs"] = news["logs"] if past.init == "observed" else 0.0
        start = {name: 0 * x + means.get(name, 0.0) for name, x in news.items()}
        averages = (xp.stack([x] * len(DECAYS), axis=_axis(name)) for name, x in start.items())
        return start["sizes"], *averages

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's location. The state is the widening of its bands, and the averages."""
        averages, news = {}, self._news(params, past, state[1][..., 0, :], xp)
        for (name, x), before in zip(news.items(), state[1:], strict=True):
            decays = DECAYS.reshape(-1, *[1] * (-1 - _axis(name)))
            averages[name] = decays * before + (1 - decays) * xp.expand_dims(x, _axis(name))
        slope, bend = params["memory"][..., None], params["bend"][..., None]
        weights = xp.exp(slope * _SLOWNESS + bend * _SLOWNESS**2)
        weights = (weights / weights.sum(-1, keepdims=True))[..., None]
        S = outer(xp.exp(self._log_variances(params, weights, averages, past.n, xp) / 2))
        if past.n > 1:
            S = S * self._correlations(params, weights, averages, xp)
        return S, (
            (_RECENT[:, None] * averages["sizes"]).sum(-2) ** _ADAPTATION,
            *averages.values(),
        )

    def _log_variances(
        self, params: Params, weights: Tensor, averages: Params, n: int, xp: Namespace
    ) -> Tensor:
        common = averages["logs"].mean(-1, keepdims=True)
        logs = (weights[..., 0, :, :] * common).sum(-2)
        logs = logs + params["long_run_weight"][..., None] * (common[..., -1, :] - logs)
        fast, slow, slowest = (common[..., k, :] for k in (1, 3, 4))
        logs = _KEPT * logs + _TURBULENCE * xp.tanh(fast - slowest) * (fast - slow)
        logs = params["log_mean"] + params["c"][..., :1] + logs
        if "gamma" in params:
            logs = logs + params["gamma"][..., :1] * averages["market fall"].mean(-2)
        if n > 1:
            logs = logs + _KEPT * (weights[..., 1, :, :] * (averages["logs"] - common)).sum(-2)
        if n > 1 and "gamma" in params:
            falls = averages["falls"].mean(-2)
            logs = logs + params["gamma"][..., 1:2] * (falls - falls.mean(-1, keepdims=True))
        return logs

    def _correlations(
        self, params: Params, weights: Tensor, averages: Params, xp: Namespace
    ) -> Tensor:
        target = params["target"]
        Q = (1 - _KEPT) * target + _KEPT * (weights[..., 2, :, :, None] * averages["P"]).sum(-3)
        level = _KEPT * (weights[..., -1, :, :] * averages["level"]).sum(-2)
        level = level + (1 - _KEPT) * _logit_of_mean(target, xp) + params["c"][..., 1:]
        if "gamma" in params:
            level = level + params["gamma"][..., 2:] * averages["market fall"].mean(-2)
        # Scale the index's part of Q, which moves the mean correlation towards that level.
        lift = xp.expm1(level - _logit_of_mean(Q, xp)) / Q.sum((-2, -1))[..., None]
        return correlations(Q + lift[..., None] * outer(Q.sum(-1)))

    def sample_statistics(self) -> list[Statistic]:
        """List the mean logs and correlations, and the usual sizes of changes and of returns."""
        sizes = ["common_change", "own_change"]
        sizes += [] if self.returns is False else ["return_scale", "index_square"]
        return [
            Statistic("log_mean", mean_logs),
            Statistic("target", _mean_correlations, shown=False),
            Statistic("mean_level", _mean_level),
            *(Statistic(name, partial(_usual_size, name), support="positive") for name in sizes),
        ]

    @override
    def make_distribution(self) -> StretchedIndexWishart:
        return StretchedIndexWishart()

    @override
    def typical_matrix(self, params: Values) -> Array:
        return with_mean_logs(super().typical_matrix(params), params)

    @property
    def requires(self) -> tuple[str, ...]:
        """The returns, if they are asked for outright."""
        return ("returns",) if self.returns else ()

    def __post_init__(self) -> None:
        if not isinstance(self.returns, bool | None) or not isinstance(self.weekday_if_dated, bool):
            raise ValueError(
                "returns must be True, False or None, and weekday_if_dated True or False"
            )
        super().__post_init__()


def _axis(name: str) -> int:
    """Return the axis along which the averages of some news lie."""
    return -3 if name == "P" else -2


def _logit_of_mean(P: Tensor, xp: Namespace) -> Tensor:
    """Return the logit of the mean entry, ``(..., 1)``. The margin is for a single asset."""
    mean = P.mean((-2, -1))[..., None]
    return xp.log(mean / (1 + 1e-9 - mean))


def _changes(logs: Tensor) -> dict[str, Tensor]:
    """Return the sizes of a change in log variances: its common part's, and the own parts' mean."""
    common = logs.mean(-1)
    return {"common_change": abs(common), "own_change": abs(logs - common[..., None]).mean(-1)}


def _mean_correlations(data: RealizedCov, start: int) -> Array:
    return correlations(data.values[start:]).mean(axis=0)


def _mean_level(data: RealizedCov, start: int) -> Array:
    """Return the mean of the days' logits, which for noisy matrices is far above the target's."""
    return _logit_of_mean(correlations(data.values[start:]), np).mean()


def _usual_size(name: str, data: RealizedCov, start: int) -> Array | None:
    """Return one of the statistics by which `LogCAW._news` divides."""
    sizes = _changes(np.diff(np.log(diagonal(data.values[start - 1 :])), axis=0))
    if name in sizes:
        return sizes[name].mean() or np.array(1.0)
    if data.returns is None or not data.returns.any():  # as in the start of a simulation
        return None
    scale, days = return_scale(data, start), data.values[start:]
    own = data.returns[start:] / diagonal(days) ** 0.5 / scale
    index = own.sum(-1) ** 2 / correlations(days).sum((1, 2))
    return scale if name == "return_scale" else index.clip(max=_MOST).mean()
