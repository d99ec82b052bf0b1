"""A family's step bound to data: what the scan, the paths and the kernels all work from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor, outer
from bayescaw._base.parameters import Sample, Statistics
from bayescaw._base.space import ParameterSpace
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import Distribution, JointDistribution
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.gaps import Filled
from bayescaw._model.outside import OutsideSeries
from bayescaw._model.past import Context, History, Past

SCORED = "scored"  # a statistic of a joint model: the weights of the two log-densities


@dataclass(eq=False)
class BoundFamily:
    """A family on one data set, scored from day ``start`` on. `binding.bind` makes it.

    Attributes
    ----------
    sample : Sample
        As the family's step sees it: under a level that whitens, its mean is the identity.
    requires : tuple of str
        The series beside the matrices that the step or the level reads.
    fill : function
        Gives the data without gaps, when they are first needed.
    """

    model: Dynamics
    data: RealizedCov
    start: int
    init: str
    statistics: Statistics
    sample: Sample
    distribution: Distribution
    space: ParameterSpace
    requires: tuple[str, ...]
    outside: OutsideSeries
    fill: Callable[["BoundFamily"], Filled]

    def __post_init__(self) -> None:
        self.n, self.nobs = len(self.data.assets), len(self.data) - self.start
        self.observes = self.distribution._observes
        self.scale = np.sqrt(self.statistics["mean"].diagonal())
        self.units = outer(self.scale)
        where = (self.data, self.start, self.init)
        self.context = Context(self.model, *where, self.sample.mean, self.statistics, self.outside)

    @cached_property
    def filled(self) -> Filled:
        """The data without gaps."""
        return self.fill(self)

    @cached_property
    def matrices(self) -> Array:
        """What drives the recursion: the realized matrices, or the returns' outer products."""
        return self.filled.series["R"] if self.observes == "R" else outer(self.data.returns)

    @cached_property
    def series(self) -> dict[str, Array]:
        """Each series that a step may take from the past."""
        return {"R": self.matrices} | {name: self.filled.series[name] for name in self.requires}

    @property
    def observed(self) -> Array:
        """The scored days' matrices, or returns. What stands in their gaps is not scored."""
        return self.filled.series[self.observes][self.start :]

    @property
    def composite(self) -> Blocks | None:
        """The blocks, if the likelihood is a composite."""
        blocks = self.distribution
        return blocks if isinstance(blocks, Blocks) and blocks.size else None

    @property
    def joint(self) -> JointDistribution | None:
        """The distribution, if it describes the returns as well as the matrices."""
        law = self.distribution
        return (
            law
            if isinstance(law, JointDistribution) and law._has_returns(self.statistics)
            else None
        )

    def logp(
        self, value: Tensor, mean: Tensor, params: Params, xp: Namespace, returns: Tensor = None
    ) -> Tensor:
        """Return the log-density of days; in a joint model, with that of their ``returns``.

        By default those are the returns of all the scored days.
        """
        terms = self.distribution.logp(value, mean, params, xp)
        if self.joint is None:
            return terms
        returns = self.filled.series["returns"][self.start :] if returns is None else returns
        of_returns = self.joint._returns_logp(returns, value, mean, params, xp)
        return params[SCORED][0] * terms + params[SCORED][1] * of_returns

    def params(self, theta: Tensor, xp: Namespace = NUMPY) -> Params:
        """Return the statistics, and the full parameters of vectors ``(..., size)``."""
        known = self.statistics
        known = known if xp is NUMPY else {name: xp.as_tensor(x) for name, x in known.items()}
        return known | self.space.unpack(theta)

    def short_run(self, params: Params) -> Params:
        """Return the parameters of the family's step, whose target under a level is ``I``."""
        level = self.model._level
        return params | {"target": self.sample.mean} if level and level._whitens else params

    def level_past(self, days: Array) -> Past:
        """Return what the level's step sees before some days."""
        assert self.model._level is not None
        series = {name: History(x, days) for name, x in self.series.items()}
        return Past(self.context, series, self.model._level._memory)

    def levels_on(self, days: Array, params: Params) -> Array:
        """Return the long-run level of some days, each from the real days before it."""
        level = self.model._level
        assert level is not None
        levels = level._step(params, self.level_past(days), NUMPY)
        return np.broadcast_to(levels, (len(days), self.n, self.n))

    @cached_property
    def state_shapes(self) -> list[tuple[int, ...]]:
        """The shape of each entry of the family's state, without a batch."""
        series = {name: History(x, np.array([self.start])) for name, x in self.series.items()}
        past = Past(self.context, series, self.model.lags, pick=lambda batch: batch[0])
        state = self.model.initial_state(self.short_run(self.params(self.space.start)), past, NUMPY)
        if not isinstance(state, tuple):
            raise ValueError(f"The state of {self.model!r} must be a tuple, such as (S,)")
        return [np.shape(value) for value in state]
