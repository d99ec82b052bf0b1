"""What a family needs of a long-run level ``M_t``."""

from abc import ABC, abstractmethod

from bayescaw._base.arrays import Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.spec import Spec
from bayescaw._data.container import RealizedCov
from bayescaw._model.past import Past
from bayescaw._model.statistics import Statistics


class LongRun(Spec, ABC):
    """A long-run level ``M_t = L_t L_t'``.

    The family's step then runs on ``R* = inv(L) R inv(L)'`` and gives ``S*``; ``S`` is ``L S* L'``.
    """

    targeting: bool = False  # whether its step has ``params["target"]``

    @abstractmethod
    def _step(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        """Return a day's level."""

    @property
    def _lags(self) -> int:
        """The number of days before the first one that has a level."""
        return 0

    @property
    def _memory(self) -> int:
        """How many days back the step may look."""
        return self._lags

    @property
    def _sees_future(self) -> bool:
        return False

    @property
    def _estimated_apart(self) -> dict[str, int]:
        """The statistics that results show, and the parameters that each counts as."""
        return {}

    def _parameters(self, sample: Sample) -> list[Parameter]:
        """List the parameters, which go at the head of the vector."""
        return []

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        """Return the statistics of the estimation sample that the step uses."""
        return {}

    def _given_statistics(self, params: Values) -> Statistics:
        """Return those that a user's parameters set."""
        return {}

    def _check(self, data: RealizedCov, statistics: Statistics) -> None:
        """Refuse data that these statistics cannot be carried to."""

    def _check_generative(self) -> None:
        """Refuse to be simulated from nothing."""
