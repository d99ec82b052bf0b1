"""The specification of the realized DCC model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescaw._blocks.draws import factor
from bayescaw._data.arguments import integer, one_of
from bayescaw._data.container import RealizedCov
from bayescaw._data.errors import DataError
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.long_run import LongRun
from bayescaw._families.model import Model
from bayescaw._families.recursive.design import DISTS
from bayescaw._families.redcc.constant import Constant
from bayescaw._families.redcc.likelihood import DCCLikelihood

_OF_LEVELS = ("target", "bandwidth", "C", "theta", "omega", "omega_1")


@dataclass(frozen=True, repr=False)
class ReDCC(Model):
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
    dist : {"wishart", "t-wishart", "matrix-f"}
        The distribution of ``R_t``. The last two have heavier tails, set by ``kappa``.
    method : {"joint", "three-step"}
        How `fit` estimates. Three steps (the level, each variance, the correlations) suit many
        assets. `sample` is always joint.
    priors : dict, optional
        A `Prior` for any parameter, by name, in place of its default.

    Examples
    --------
    >>> fit = bc.ReDCC(long_run=bc.Kernel(), method="three-step").fit(bc.example())
    >>> fit.long_run()
    """

    long_run: LongRun | None = None
    dist: str = "wishart"
    method: str = "joint"
    priors: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.long_run, LongRun | None):
            raise ValueError(f"long_run must be bc.Midas() or bc.Kernel(), not {self.long_run!r}")
        one_of("dist", self.dist, DISTS)
        one_of("method", self.method, ("joint", "three-step"))

    @property
    def _component(self) -> LongRun:
        return self.long_run or Constant()

    @property
    def _lags(self) -> int:
        return 1 + self._component._lags

    def _bind(
        self, data: RealizedCov, start: Any = None, init: str = "mean", anchor: Anchor | None = None
    ) -> Likelihood:
        return DCCLikelihood(self, data, start, init, anchor)

    def _level(self, params: Mapping[Any, Any]) -> np.ndarray:
        level = self._component._level(params)
        return super()._level(params) if level is None else level

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        return self._component._pinned(params)

    def _at(
        self, params: Mapping[Any, Any], data: RealizedCov, start: Any, init: str
    ) -> tuple[Likelihood, np.ndarray]:
        likelihood, theta = super()._at(params, data, start, init)
        assert isinstance(likelihood, DCCLikelihood)
        sums = theta[likelihood.pairs].sum(axis=0)
        for k in np.flatnonzero(sums >= 1):
            names = " + ".join(likelihood.space.labels()[at] for at in likelihood.pairs[:, k])
            raise ValueError(f"{names} is {sums[k]:g}; it must be below 1 for S* to revert to I")
        return likelihood, theta

    def simulate(
        self, params: Mapping[Any, Any], days: int, random_seed: Any = None, *, long_run: Any = None
    ) -> RealizedCov:
        """Simulate a series, after a burn-in of 1000 days.

        Parameters
        ----------
        params : xarray.Dataset or dict
            As in `fix`. A constant level is ``target``.
        days : int
        random_seed : int or numpy.random.Generator, optional
        long_run : array_like, shape (days, assets, assets), optional
            Each day's level ``M_t``, in place of the model's own and of its parameters.

        Returns
        -------
        RealizedCov
            With returns that are normal given each day's matrix.
        """
        if long_run is None:
            return super().simulate(params, days, random_seed)
        path = _read_path(long_run, integer("days", days, 1))
        n, assets = len(path.assets), _labels(long_run) or _labels(params)
        if _labels(params) and _labels(params) != assets:
            raise ValueError(f"long_run is for the assets {assets}, but params {_labels(params)}")
        short = {name: params[name] for name in params if name not in _OF_LEVELS}
        short = {name: np.asarray(value) for name, value in short.items()} | {"target": np.eye(n)}
        # Every distribution here is that of L R* L', so the level can be put in afterwards.
        white = replace(self, long_run=None, priors=None).simulate(short, days, random_seed)
        assert white.returns is not None
        roots = factor(path.values)
        returns = (roots @ white.returns[..., None])[..., 0]
        return RealizedCov(roots @ white.values @ roots.mT, None, assets, returns)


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
