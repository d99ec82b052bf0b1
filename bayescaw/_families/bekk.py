"""BEKK-GARCH: the CAW recursion on the outer products of daily returns, which are normal."""

from dataclasses import dataclass
from typing import override

import numpy as np

from bayescaw._distributions.normal import MvNormal
from bayescaw._families.caw import CAWRecursion
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import warn
from bayescaw.extend import (
    DataError,
    PriorSettings,
    RealizedCov,
    correlations,
    outer,
)

MOST_UNLIKE = 30  # a larger ratio of squared returns to realized variances means other units


@dataclass(frozen=True, repr=False)
class BEKK(CAWRecursion):
    """The BEKK-GARCH(p, q) model of Engle and Kroner (1995), a benchmark that sees returns only.

    The returns ``y_t`` are normal with mean zero and covariance
    ``S_t = C C' + sum_i B_i S_(t-i) B_i' + sum_j A_j y_(t-j) y_(t-j)' A_j'``.

    Its likelihood is a density of the returns, so its BIC says nothing against a model of realized
    matrices: compare them with `backtest`. The draws of a forecast are paths of ``S_t``, which is
    known one day ahead.

    It needs no realized matrices: `fit` also takes a DataFrame of returns, days by assets, or
    ``bc.realize(closes, period=1)``.

    Parameters
    ----------
    p, q, structure, targeting, priors
        As in `CAW`.
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    targeting: bool = False
    priors: PriorSettings | None = None

    dist = "normal"
    _TYPICAL_NEWS = 0.05

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        super().__post_init__()

    @override
    def make_distribution(self) -> MvNormal:
        return MvNormal()

    @override
    def check_data(self, data: RealizedCov, start: int) -> None:
        mean = outer(data.returns)[start:].mean(axis=0)
        if not mean.diagonal().all() or np.linalg.matrix_rank(correlations(mean)) < len(mean):
            raise DataError(
                "BEKK cannot be estimated: an asset's returns are all zero, or a combination of "
                "the others'"
            )
        ratio = np.trace(mean) / np.trace(data.values[start:].mean(axis=0))
        if not 1 / MOST_UNLIKE < ratio < MOST_UNLIKE:
            warn(
                f"The squared returns are {ratio:.3g} times the realized variances. BEKK forecasts "
                "in the units of the returns: rescale them to compare it with other models."
            )
