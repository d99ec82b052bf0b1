"""The conditional autoregressive Wishart model: equation 4 of Golosnoy et al. (2010)."""

from dataclasses import dataclass, replace
from typing import override

import numpy as np

from bayescaw._families.coefficients import STRUCTURES, coefficient
from bayescaw._families.leverage import Leverage, passed_on, shift
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.limits import require_memory
from bayescaw.extend import (
    Array,
    Family,
    LinearForm,
    LongRun,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    PriorSettings,
    RegressorSettings,
    Sample,
    State,
    Statistic,
    Tensor,
    Values,
    diagonal,
    intercept_factor,
    sandwich,
)

MOST_PARAMETERS = 25_000


class CAWRecursion(Family):
    """``S_t = C C' + sum_i B_i S_(t-i) B_i' + sum_j A_j Y_jt A_j'``, which HAR and BEKK share.

    Each ``Y_jt`` is a past matrix, or an average of some. With a target, there is no ``C``, and
    ``S`` and ``Y`` enter as their deviations from the target.
    """

    p: int = 0
    q: int
    structure: str
    leverage: Leverage | None = None
    linear = True
    _TYPICAL_NEWS = 0.25  # the sum of the squared A, at the start of a search

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the ``p`` latest ``S``, newest first."""
        return tuple(past.presample(i + 1) for i in range(self.p))

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, and the ``p`` latest."""
        deviations = self._has_target and not self._has_constant_intercept
        target = params["target"] if deviations else 0.0
        S = target if deviations else self._intercept(params)
        for j, (lag, window) in enumerate(self._inputs):
            A = self._coefficient("A", j, lag, params, past, xp)
            S = S + sandwich(A, past.average(window, lag) - target, self._is_diagonal)
        for i, earlier in enumerate(state):
            B = self._coefficient("B", i, i + 1, params, past, xp)
            S = S + sandwich(B, earlier - target, self._is_diagonal)
        return S, (S, *state)[: self.p]

    def _intercept(self, params: Params) -> Tensor:
        """Return ``C C'``, or what the coefficients leave of a target."""
        if not self._has_target:
            return params["C"] @ params["C"].mT
        return params["target"] - sum(passed_on(name, params) for name in "AB" if name in params)

    def _coefficient(
        self, name: str, k: int, lag: int, params: Params, past: Past, xp: Namespace
    ) -> Tensor:
        """Return the ``k``-th ``A`` or ``B`` on this day, or its diagonal if it has no more."""
        value = params[name][..., k, :, :]
        if self.leverage is not None and name in self.leverage.switch:
            value = value + shift(name, k, self._down(lag, params, past, xp), params)
        return diagonal(value) if self._is_diagonal else value

    def _down(self, lag: int, params: Params, past: Past, xp: Namespace) -> Tensor:
        """Return how far the switches of ``lag`` days before are on, ``(..., n or 1)``."""
        assert self.leverage is not None
        return self.leverage._down(past, lag)

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``C``, ``A`` and ``B``, each followed by what leverage adds to it."""
        self._require_size(sample)
        news, memory = (self._TYPICAL_NEWS, 0.95 - self._TYPICAL_NEWS) if self.p else (0.7, 0.0)
        found = [] if self._has_target else [intercept_factor(sample, 1 - news - memory)]
        oldest = [lag + window - 1 for lag, window in self._inputs]
        switch = "" if self.leverage is None else self.leverage.switch
        kinds = [("A", oldest, news, 0.4), ("B", list(range(1, self.p + 1)), memory, 0.6)]
        for name, lags, share, typical in kinds if self.p else kinds[:1]:
            first, weights = np.arange(len(lags)) == 0, 0.4 ** np.arange(len(lags))
            start, sigma = np.sqrt(share * weights / weights.sum()), np.where(first, 0.25, 0.3)
            own = coefficient(
                name, name, self.structure, lags, sample, start, typical * first, sigma
            )
            # A lone diagonal entry of B beyond 1 makes the filter explode, whatever the data.
            if name == "B" and self.p == 1 and self.structure != "full" and "B" not in switch:
                own = replace(own, prior=Prior("Beta", alpha=2, beta=1.5))
            found.append(own)
            if self.leverage is not None and name in switch:
                found += self.leverage._parameters(name, lags, sample)
        return found

    @property
    def _inputs(self) -> tuple[tuple[int, int], ...]:
        """Each ``Y`` as ``(lag, window)``: the mean of ``window`` days from ``lag`` back."""
        return tuple((lag, 1) for lag in range(1, self.q + 1))

    @property
    def lags(self) -> int:
        """How many days back the step looks."""
        return max(self.p, *(lag + window - 1 for lag, window in self._inputs))

    @property
    def _has_target(self) -> bool:
        return self.targeting or self.long_run is not None

    @property
    def _has_constant_intercept(self) -> bool:
        """Whether leverage leaves the intercept that a target implies as it is."""
        return self._has_target and getattr(self.leverage, "intercept", None) == "constant"

    @property
    def requires(self) -> tuple[str, ...]:
        """The returns whose signs switch the coefficients."""
        return () if self.leverage is None else (self.leverage._series,)

    def sample_statistics(self) -> list[Statistic]:
        """List the shares of down days, if a constant intercept needs them."""
        if self.leverage is None or not self._has_constant_intercept:
            return []
        return [Statistic("down_together", self.leverage._together, support="probability")]

    @override
    def typical_matrix(self, params: Values) -> Array:
        if self._has_constant_intercept and "down_together" not in params:
            raise ValueError("params lacks down_together: how often each two assets fall together")
        return super().typical_matrix(params)

    @property
    def _is_diagonal(self) -> bool:
        return "full" not in (self.structure, getattr(self.leverage, "structure", None))

    def is_valid(self, params: Params, xp: Namespace) -> Tensor:
        """Tell whether the variances that a target implies for the intercept are positive."""
        if not self.targeting:
            return np.True_
        return (diagonal(self._intercept(params)) > 0).all(axis=-1)

    @override
    def linear_form(self, params: Params) -> LinearForm | None:
        if self.leverage is not None:
            return None
        A = params["A"]
        B = params.get("B", A[:0])
        weights = np.zeros((len(A), max(map(sum, self._inputs)) - 1))
        for row, (lag, window) in zip(weights, self._inputs, strict=True):
            row[lag - 1 : lag - 1 + window] = 1 / window
        return LinearForm(self._intercept(params), A, weights, B)

    def __post_init__(self) -> None:
        one_of("structure", self.structure, STRUCTURES)
        if not isinstance(self.leverage, Leverage | None):
            raise ValueError(f"leverage must be bc.Leverage(), not {self.leverage!r}")
        super().__post_init__()

    def _require_size(self, sample: Sample) -> None:
        n, full = sample.n, not self._is_diagonal
        advice = 'Use structure="diagonal" or "scalar" with targeting=True, or fewer assets.'
        count = (self.p + len(self._inputs)) * n * n if full else 0
        count += 0 if self.targeting else n * (n + 1) // 2
        if count > MOST_PARAMETERS:
            raise ValueError(
                f"{self!r} of {n} assets has over {count:,} parameters; the limit is "
                f"{MOST_PARAMETERS:,}. {advice}"
            )
        series = 4 + len({1} | {window for _, window in self._inputs})
        need = series * 8 * sample.days * n * n // (1 if full else 2)
        require_memory(need, f"{self!r} on {sample.days} days of {n} assets", advice)


@dataclass(frozen=True, repr=False)
class CAW(CAWRecursion):
    """The CAW(p, q) model of Golosnoy, Gribisch and Liesenfeld (2010).

    ``R_t`` has mean ``S_t = C C' + sum_i B_i S_(t-i) B_i' + sum_j A_j R_(t-j) A_j'``.

    Parameters
    ----------
    p : int
        Lags of ``S`` (``B`` matrices), 0 or more.
    q : int
        Lags of ``R`` (``A`` matrices), 1 or more.
    structure : {"diagonal", "scalar", "full"}
        The form of each ``A`` and ``B``. A scalar one is a number times the identity.
    long_run : Midas or Kernel, optional
        A slowly moving level, around which the recursion then runs.
    leverage : Leverage, optional
        Coefficients that switch after a down day (Anatolyev and Kobotaev 2015).
    targeting : bool
        Whether ``S`` reverts to the sample mean, in place of an estimated ``C``.
    dist : {"wishart", "t-wishart", "matrix-f", "riesz", "t-riesz", "f-riesz"}
        The distribution of ``R_t``. Those with a ``kappa`` have heavier tails.
    priors : dict, optional
        A `Prior` for any parameter, by name, in place of its default.
    regressors : Regressors or list of str, optional
        Outside series that scale ``S``. A list names series whose value of the day before counts.

    Examples
    --------
    >>> fit = bc.CAW(2, 1, structure="full").fit(bc.example())
    >>> fit.forecast(10).interval(0.9)
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    long_run: LongRun | None = None
    leverage: Leverage | None = None
    targeting: bool = False
    dist: str = "wishart"
    priors: PriorSettings | None = None
    regressors: RegressorSettings | None = None

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        super().__post_init__()
