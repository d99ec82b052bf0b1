"""A family: its parameters, and its step from one day to the next."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor, When
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.priors import Priors, PriorSettings
from bayescaw._base.spec import is_built_in
from bayescaw._base.varma import LinearForm
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import Distribution, known, named
from bayescaw._model.gaps import expected_matrix
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.long_run import LongRun
from bayescaw._model.model import Model
from bayescaw._model.past import Past
from bayescaw._model.regressors import RegressorLevel, Regressors, RegressorSettings
from bayescaw._model.search_plan import SearchPlan
from bayescaw._model.statistics import Statistics, read_target
from bayescaw._tools.toml import match_case

type State = tuple[Tensor, ...]


class Family(Model, ABC):
    """The base class of a model that is its `parameters` and its `step`.

    A subclass is a frozen dataclass of settings. From the step come the ``pytensor.scan`` graph,
    the filter, forecasts and simulation. Each attribute below may be a field or a constant.

    Attributes
    ----------
    lags : int
        How many days back the step looks; 1 by default.
    requires : tuple of {"returns", "market"}
        What else than matrices the step takes from the past.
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
    priors : dict, optional
        Priors in place of the defaults, by name.
    """

    if TYPE_CHECKING:  # read-only, so that fields and properties may both stand for them

        @property
        def lags(self) -> int: ...
        @property
        def requires(self) -> tuple[str, ...]: ...

    else:
        lags, requires = 1, ()
    linear: ClassVar[bool] = False
    dist: str = "wishart"
    targeting: bool = False
    long_run: LongRun | None = None
    regressors: RegressorSettings | None = None
    priors: PriorSettings | None = None
    _PLAN: ClassVar[type[SearchPlan]] = SearchPlan
    _LONG_RUN_STATE: ClassVar[int | None] = None  # the entry that is a long-run component, if any
    _TAKES_IRREGULAR: ClassVar[bool] = False  # gaps, singular matrices and composite likelihoods

    @abstractmethod
    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the parameters of the mean; those of the distribution and the level are added.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        list of Parameter
        """

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the state before the first scored day. By default there is none.

        Parameters
        ----------
        params, past, xp
            As in `step`.

        Returns
        -------
        tuple of arrays or tensors
            Often ``(past.presample(),)``, which stands for yesterday's ``S``.
        """
        return ()

    @abstractmethod
    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean ``S_t``, and the state that the next day starts from.

        The same code builds a graph and advances a batch of paths, so it must allow for leading
        axes on every argument: index from the right, as in ``a[..., None, None] * past.R(1)``.

        Parameters
        ----------
        params : dict
            Each parameter by name, in the units of the data.
        past : Past
        state : tuple
            What the day before returned. Each entry keeps its shape.
        xp : namespace
            ``pytensor.tensor``, or NumPy with its ``gammaln``, ``sigmoid``, ``softplus``,
            ``switch`` and ``linalg.solve_triangular``.

        Returns
        -------
        S : array or tensor, shape (..., n, n)
            Parameters that make it anything but positive definite have likelihood zero.
        state : tuple
        """

    def __post_init__(self) -> None:
        self._set(priors=None if self.priors is None or self.priors == {} else Priors(self.priors))
        if not isinstance(self.targeting, bool):
            raise ValueError(f"targeting must be True or False, not {self.targeting!r}")
        if not isinstance(self.long_run, LongRun | None):
            raise ValueError(f"long_run must be bc.Midas() or bc.Kernel(), not {self.long_run!r}")
        if self.targeting and self.long_run is not None:
            raise ValueError("targeting and long_run each set the level of S: choose one")
        if self.regressors is not None:
            if not isinstance(self.regressors, Regressors):
                self._set(regressors=Regressors(self.regressors))
            if self.long_run is not None:
                raise ValueError("regressors and long_run each move the level of S: choose one")
        _ = self._distribution

    @classmethod
    def _spelled(cls, name: str, word: str) -> str:
        if name == "dist":
            return match_case(word, dict(known()))
        return word if name == "regressors" else super()._spelled(name, word)

    @property
    def _distribution(self) -> Distribution:
        return named(self.dist)

    @property
    def _observes(self) -> str:
        return self._distribution._observes

    @property
    def _level(self) -> LongRun | None:
        """The long-run level that the matrices are standardised by."""
        if isinstance(self.regressors, Regressors):
            return RegressorLevel(self.regressors, constant=self.linear and self.targeting)
        return self.long_run

    @property
    def _has_long_run(self) -> bool:
        return self._level is not None or self._LONG_RUN_STATE is not None

    @property
    def _outside(self) -> LongRun | None:
        """What knows of any outside series, whose future a forecast has to assume."""
        return self._level

    @property
    def _targets(self) -> bool:
        """Whether the family or its level reverts to the sample mean."""
        return self.targeting or (self._level is not None and self._level.targeting)

    @property
    def _lags(self) -> int:
        return self.lags + (0 if self._level is None else self._level._lags)

    @property
    def _is_built_in(self) -> bool:
        return super()._is_built_in and is_built_in(type(self._distribution))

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
        return Likelihood(self, data, start, init, statistics, engine)

    @property
    def _advice(self) -> str:
        """What to try if a fit does not converge."""
        return "Try a smaller model, or sample: priors help."

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        """Return what else the step takes from the estimation sample."""
        return {}

    def _estimated_apart(self, statistics: Statistics) -> dict[str, int]:
        """Return those of them that results show, and the parameters that each counts as."""
        return {}

    def _requires(self, statistics: Statistics) -> tuple[str, ...]:
        """Return `requires`, and any series that is used because the estimation sample had it."""
        return self.requires

    def _filled(self, matrix: Array, mean: Array, precision: Array) -> Array:
        """Return what the step takes for a matrix with gaps; ``precision`` inverts ``mean``."""
        return expected_matrix(matrix, precision)

    def _check(self, data: RealizedCov) -> None:
        """Refuse data for which the model is too large."""

    def _check_estimable(self, likelihood: Likelihood) -> None:
        """Refuse data that can be scored, but do not determine the parameters."""

    def _is_valid(self, params: Params, xp: Namespace) -> Tensor:
        """Tell whether parameters within their ranges also meet the family's joint conditions."""
        return np.True_

    def _given_statistics(self, params: Values) -> Statistics:
        """Return the statistics that a user's parameters set, in place of the sample's."""
        given = {} if self._level is None else self._level._given_statistics(params)
        if self._targets and "target" in params:
            given["target"] = read_target(params["target"])
        return given

    def _read(self, likelihood: Likelihood, params: Values) -> Array:
        """Return the vector for a user's parameters."""
        return likelihood.space.read(self._completed(likelihood, params), likelihood.shown_beside)

    def _completed(self, likelihood: Likelihood, params: Values) -> Values:
        """Add to a user's parameters the estimated ones that their `_derived` ones imply."""
        return params

    def _derived(self, params: Params) -> dict[str, Any]:
        """Return what ``result.params`` shows beside the parameters, as xarray takes variables."""
        return {}

    def _linear_form(self, params: Params) -> LinearForm | None:
        """Return the coefficients of the step, if closed-form moments can use them."""
        return None

    def _typical_matrix(self, params: Values) -> Array:
        if self._level is not None:
            self._level._check_generative()
        if self._targets:
            if "target" not in params:
                raise ValueError("params lacks target")
            return read_target(params["target"])
        if "C" not in params:
            return np.eye(
                max([1, *(n for name in params for n in np.shape(params[str(name)])[-1:])])
            )
        root = np.atleast_2d(np.asarray(params["C"], dtype=float))
        if root.ndim != 2 or root.shape[0] != root.shape[1]:
            raise ValueError(f"C must be a square, lower-triangular matrix, not {root.shape}")
        level = root @ root.T
        return level + 1e-6 * np.diag(np.diag(level))
