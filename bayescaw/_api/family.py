"""A family: the hooks of `Dynamics`, with the methods of `Model`."""

from bayescaw._api.model import Model
from bayescaw._base.arrays import Array, When
from bayescaw._base.parameters import Statistics, Values
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import Distribution
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.binding import bind
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.values import in_order_of, read_statistics, read_vector


class Family(Dynamics, Model):
    """The base class of a model that is its `parameters` and its `step`.

    A subclass is a frozen dataclass of settings. From the step come the ``pytensor.scan`` graph,
    the filter, forecasts and simulation. Each attribute below may be a field or a constant.

    Attributes
    ----------
    lags : int
        How many days back the step looks. By default that is traced from the step.
    requires : tuple of {"returns", "market", "quarticity"}
        The series beside the matrices that the step reads. By default they are traced too.
    linear : bool
        Whether ``S`` is linear in past matrices, so that forecast means are exact at every horizon.
        Otherwise, as by default, they are simulated beyond one day.
    dist : str
        The name of the `Distribution` around ``S``; "wishart" by default.
    targeting : bool
        Whether the step has ``params["target"]``, the mean of the scored days. Its entries then
        count as parameters, and `fix` and `simulate` take it.
    long_run : Midas or Kernel, optional
        A slowly moving level. The step then runs on matrices that are standardised by it, and its
        target is the identity.
    regressors : Regressors or list of str, optional
        Outside series that scale ``S``. The step then runs on matrices without their effect.
    weekday_if_dated : bool
        Whether ``S`` has weekday effects, as in `Regressors`, whenever the dates are working days.
    whitened : bool
        Whether the step runs on standardised matrices even without ``long_run``. The level is then
        the sample mean.
    long_run_state : int, optional
        The entry of the state that is a long-run component, which `Result.long_run` then gives.
    priors : dict, optional
        Priors in place of the defaults, by name.
    """

    def _bind(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
    ) -> Likelihood:
        if not hasattr(self, "__dataclass_fields__"):
            raise TypeError(f"Put @dataclass(frozen=True) above the class {type(self).__name__}")
        likelihood = Likelihood(bind(self, data, start, init, statistics), engine)
        if statistics is None and (profiled := plan_for(likelihood).profiled()):
            return likelihood.with_statistics(profiled)
        return likelihood

    def _bind_at(
        self, params: Values, data: RealizedCov, start: When | None, init: str
    ) -> tuple[Likelihood, Array]:
        likelihood, params = self._bind(data, start, init), in_order_of(data, params)
        if given := read_statistics(likelihood.bound, params):
            likelihood = likelihood.with_statistics(given)
        theta = read_vector(likelihood.bound, params)
        return likelihood.filled_at(theta), theta

    def _simulation_start(self, params: Values) -> Array:
        return self.typical_matrix(params)

    def _orderable(self) -> Distribution:
        return self.make_distribution()
