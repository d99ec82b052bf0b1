"""What a family needs of a long-run level ``M_t``."""

from abc import ABC, abstractmethod
from typing import ClassVar

import xarray as xr

from bayescaw._base.arrays import Namespace, Params, Tensor, sandwich, standardise
from bayescaw._base.parameters import Parameter, Sample, Statistics, Values
from bayescaw._data.container import RealizedCov
from bayescaw._model.outside import OutsideSeries
from bayescaw._model.past import Past
from bayescaw._tools.spec import Spec


class LongRun(Spec, ABC):
    """A long-run level ``M_t = L_t L_t'``.

    The family's step then runs on ``R* = inv(L) R inv(L)'`` and gives ``S*``; ``S`` is ``L S* L'``.
    """

    targeting: bool = False  # whether its step has ``params["target"]``
    _whitens: ClassVar[bool] = True  # whether ``R*`` has mean ``I``, or keeps the data's units

    @abstractmethod
    def _step(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        """Return a day's level."""

    def _root(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        """Return that day's ``L``, with two axes for the assets."""
        return xp.linalg.cholesky(self._step(params, past, xp))

    def _remove(self, root: Tensor, matrices: Tensor, xp: Namespace) -> Tensor:
        """Return ``R*``."""
        return standardise(root, matrices, xp)

    def _restore(self, root: Tensor, matrices: Tensor) -> Tensor:
        """Return ``S``, given ``S*``."""
        return sandwich(root, matrices)

    @property
    def _lags(self) -> int:
        """The number of days before the first one that has a level."""
        return 0

    @property
    def _memory(self) -> int:
        """How many days back the step may look."""
        return self._lags

    @property
    def _requires(self) -> tuple[str, ...]:
        """What else than matrices the step takes from the past."""
        return ()

    @property
    def _nests(self) -> "LongRun | None":
        """The simpler level that this one is, with its further parameters at their start."""
        return None

    @property
    def _sees_future(self) -> bool:
        return False

    def _estimated_apart(self, statistics: Statistics) -> dict[str, int]:
        """Return the statistics that results show, and the parameters that each counts as."""
        return {}

    def _labelled(self, name: str, statistics: Statistics) -> xr.DataArray | None:
        """Return one of them with its labels, unless those are the assets."""
        return None

    def _parameters(self, sample: Sample) -> list[Parameter]:
        """List the parameters, which go before the family's if it `_whitens`, and else after."""
        return []

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        """Return the statistics of the estimation sample that the step uses."""
        return {}

    def _given_statistics(self, params: Values) -> Statistics:
        """Return those that a user's parameters set."""
        return {}

    def _check(self, data: RealizedCov, statistics: Statistics) -> None:
        """Refuse data that these statistics cannot be carried to."""

    @property
    def _outside(self) -> OutsideSeries:
        """The outside series that the step reads."""
        return OutsideSeries()

    def _assumptions(self, statistics: Statistics) -> tuple[str, ...]:
        """Say what else forecasts take for granted."""
        return ()

    def _check_generative(self) -> None:
        """Refuse to be simulated from nothing."""


class ConstantLevel(LongRun):
    """The sample mean: the level of a `whitened` family that has no other."""

    targeting = True

    def _step(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        return params["target"]
