"""The hooks of a family: its parameters, its step from one day to the next, and optional ones."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, State, Tensor
from bayescaw._base.parameters import Parameter, Sample, Values, read_target
from bayescaw._base.priors import Priors, PriorSettings
from bayescaw._base.varma import LinearForm
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import Distribution, named
from bayescaw._model.declarations import Derived, Statistic
from bayescaw._model.forecaster import Bindable
from bayescaw._model.gaps import wishart_rule
from bayescaw._model.levels.base import ConstantLevel, LongRun
from bayescaw._model.levels.regressors import RegressorLevel, Regressors, RegressorSettings
from bayescaw._model.outside import OutsideSeries
from bayescaw._model.past import Past
from bayescaw._model.tracing import Traced
from bayescaw._tools.arguments import integer
from bayescaw._tools.spec import is_built_in


class Dynamics(Bindable, ABC):
    """All that a family says about itself. The public `Family` documents the attributes."""

    if TYPE_CHECKING:  # read-only, so that fields and properties may both stand for them

        @property
        def lags(self) -> int: ...
        @property
        def requires(self) -> tuple[str, ...]: ...

    else:
        lags, requires = Traced("lags"), Traced("requires")
    linear: ClassVar[bool] = False
    whitened: ClassVar[bool] = False
    long_run_state: ClassVar[int | None] = None
    dist: str = "wishart"
    targeting: bool = False
    weekday_if_dated: bool = False
    long_run: LongRun | None = None
    regressors: RegressorSettings | None = None
    priors: PriorSettings | None = None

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

    def sample_statistics(self) -> list[Statistic]:
        """List what the step takes from the estimation sample, beside its mean matrix.

        Returns
        -------
        list of Statistic
        """
        return []

    def starting_values(self, sample: Sample) -> list[Values]:
        """List further points from which to search for the maximum, beside the typical one.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        list of dict
            Each gives some parameters, as `fix` takes them. The others have their ``start``.
        """
        return []

    def derived_parameters(self, sample: Sample) -> list[Derived]:
        """List the functions of the parameters that results show beside them.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        list of Derived
        """
        return []

    def is_valid(self, params: Params, xp: Namespace) -> Tensor:
        """Tell whether parameters within their ranges also meet the family's joint conditions.

        Parameters
        ----------
        params, xp
            As in `step`.

        Returns
        -------
        array or tensor of bool
            One for each set of parameters in the batch. The others have likelihood zero.
        """
        return np.True_

    def check_data(self, data: RealizedCov, start: int) -> None:
        """Raise `DataError` if data that can be scored do not determine the parameters.

        It is called before estimating, and not by `fix`.

        Parameters
        ----------
        data : RealizedCov
            With any gaps filled.
        start : int
            The position of the first scored day.
        """

    def linear_form(self, params: Params) -> LinearForm | None:
        """Return the step's coefficients, from which `Result.moments` has closed forms.

        Parameters
        ----------
        params : dict
            One set of parameters, without a batch.

        Returns
        -------
        LinearForm or None
            With None, the default, moments are simulated.
        """
        return None

    def make_distribution(self) -> Distribution:
        """Return the distribution of a day around its mean; by default, that which ``dist`` names.

        Returns
        -------
        Distribution
        """
        return named(self.dist)

    def fill_gaps(self, matrix: Array, mean: Array, precision: Array) -> Array:
        """Return what later steps read in place of a matrix with missing assets.

        By default it is the matrix's expectation, given the assets that are there.

        Parameters
        ----------
        matrix : numpy.ndarray, shape (n, n)
            With NaN in the rows and columns of the missing assets.
        mean, precision : numpy.ndarray, shape (n, n)
            That day's ``S``, and its inverse. Under heavy tails a day that is wild for some assets
            is wild for the rest, and the inverse is divided by the factor to expect.

        Returns
        -------
        numpy.ndarray, shape (n, n)
        """
        return wishart_rule(matrix, mean, precision)

    def typical_matrix(self, params: Values) -> Array:
        """Return the matrix from which `simulate` begins its burn-in, or raise `ValueError`.

        By default it is the target, or else ``C C'``, or else the identity.

        Parameters
        ----------
        params : xarray.Dataset or dict
            As they were given to `simulate`.

        Returns
        -------
        numpy.ndarray, shape (n, n)
            Positive definite. Its size sets the number of assets.
        """
        if self._level is not None:
            self._level._check_generative()
        if self._has_sample_target:
            if "target" not in params:
                raise ValueError("params lacks target")
            return read_target(params["target"])
        if "C" not in params:
            sizes = [n for name in params for n in np.shape(params[str(name)])[-1:]]
            return np.eye(max(sizes, default=1))
        root = np.atleast_2d(np.asarray(params["C"], dtype=float))
        if root.ndim != 2 or root.shape[0] != root.shape[1]:
            raise ValueError(f"C must be a square, lower-triangular matrix, not {root.shape}")
        level = root @ root.T
        return level + 1e-6 * np.diag(np.diag(level))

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
        self.make_distribution()

    # What follows from the settings. These are no hooks.

    @property
    def _level(self) -> LongRun | None:
        """The long-run level that the matrices are standardised by."""
        weekday, constant = None if self.weekday_if_dated else False, self.linear and self.targeting
        if isinstance(given := self.regressors, Regressors):
            outside = OutsideSeries(given._names, tuple(given.scheduled))
            return RegressorLevel(outside, given.weekday or weekday, constant)
        if self.weekday_if_dated and self.long_run is None:
            return RegressorLevel(OutsideSeries(), weekday, constant)
        return self.long_run or (ConstantLevel() if self.whitened else None)

    @property
    def _has_sample_target(self) -> bool:
        """Whether the family or its level reverts to the sample mean."""
        return self.targeting or (self._level is not None and self._level.targeting)

    @property
    def _lags(self) -> int:
        return integer("lags", self.lags, 1) + (0 if self._level is None else self._level._lags)

    @property
    def _observes(self) -> str:
        return self.make_distribution()._observes

    @property
    def _is_built_in(self) -> bool:
        return super()._is_built_in and is_built_in(type(self.make_distribution()))
