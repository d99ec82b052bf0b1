"""The WAR specification."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._data.arguments import integer
from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.model import Model
from bayescaw._families.war import algebra
from bayescaw._families.war.likelihood import WARLikelihood

if TYPE_CHECKING:
    from bayescaw._families.war.moments import MomentFit


@dataclass(frozen=True, repr=False)
class WAR(Model):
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
    priors: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 1))
        if self.rank is not None:
            self._set(rank=integer("rank", self.rank, 1))
        super().__post_init__()

    def fit_moments(self, data: RealizedCov, start: Any = None) -> "MomentFit":
        """Estimate by the method of moments, without a likelihood.

        ``M`` and ``K Sigma`` minimise the squared errors of the lower triangles, in the units of
        the data. With ``rank``, ``M`` is then moved to the nearest matrix of that rank.

        Parameters
        ----------
        data, start
            As in `build`.

        Returns
        -------
        MomentFit
            With ``params``, ``std_errors()``, ``degrees_of_freedom()``, ``rank_test()`` and
            ``process()``.

        Warns
        -----
        ConvergenceWarning
            If the search did not end at a minimum.
        """
        from bayescaw._families.war.moments import MomentFit
        from bayescaw._inference.optimise import ConvergenceWarning

        first = self._bind(data, start).start - self.p
        fit = MomentFit._of(data.values[first:], data.assets, self.p, self.rank)
        if not fit.converged:
            message = f"{self!r}: NOT CONVERGED: least squares did not end at a minimum."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return fit

    @property
    def _lags(self) -> int:
        return self.p

    def _bind(
        self, data: RealizedCov, start: Any = None, init: str = "mean", anchor: Anchor | None = None
    ) -> WARLikelihood:
        return WARLikelihood(self, data, start, init, anchor)

    def _level(self, params: Mapping[Any, Any]) -> np.ndarray:
        if "C" in params or "Sigma" not in params:
            return super()._level(params)
        return algebra.require_definite("Sigma", algebra.square("Sigma", params["Sigma"]))

    def _at(
        self, params: Mapping[Any, Any], data: RealizedCov, start: Any, init: str
    ) -> tuple[Likelihood, np.ndarray]:
        likelihood = self._bind(data, start, init)
        return likelihood, likelihood.read(params)
