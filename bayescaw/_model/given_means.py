"""A model whose ``S_t`` are known, which leaves only the distribution's parameters to estimate."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, State, Tensor, When
from bayescaw._base.parameters import Parameter, Sample, Statistics
from bayescaw._base.priors import PriorSettings
from bayescaw._data.container import RealizedCov
from bayescaw._model.binding import bind
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past


@dataclass(frozen=True, repr=False, eq=False)
class GivenMeans(Dynamics):
    """``means`` are those of the scored days and the next, from the model named ``title``."""

    means: Array
    title: str
    dist: str = "wishart"
    priors: PriorSettings | None = None

    lags, requires = 1, ()
    _TAG = "given"  # so that no file can name it

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List nothing."""
        return []

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Look the day's mean up."""
        days = past._series["R"]
        return days.as_tensor(self.means[days.origins - past._context.start]), ()

    def _bind(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
    ) -> Likelihood:
        return Likelihood(bind(self, data, start, init, statistics), engine)

    def _to_dict(self) -> dict[str, Any]:
        digest = hashlib.sha256(np.ascontiguousarray(self.means).data).hexdigest()
        return super()._to_dict() | {"means": digest}

    def __repr__(self) -> str:
        return f"The {self.dist} distribution of {self.title}"
