"""The methods that every model specification has."""

import dataclasses
from html import escape
from typing import TYPE_CHECKING, Self

import pandas as pd
import tomli_w
import xarray as xr

from bayescaw._api.fit import Fit
from bayescaw._api.posterior import Posterior
from bayescaw._base.arrays import Array, Seed, When
from bayescaw._base.parameters import Values
from bayescaw._base.priors import Prior
from bayescaw._data import wild
from bayescaw._data.container import RealizedCov, of_returns
from bayescaw._distributions.base import Distribution
from bayescaw._inference import maximum_likelihood, nuts
from bayescaw._model.forecaster import Bindable, Forecaster

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorLike, TensorVariable


class Model(Bindable):
    """A model specification: immutable, free of data, and the base class of every model."""

    _TAG = "family"

    def _bind_filled(
        self, data: RealizedCov, start: When | None, init: str, engine: str
    ) -> Forecaster:
        """Bind to data. Any gaps are filled at the maximum-likelihood estimate."""
        forecaster = self._bind(data, start, init, None, engine)
        wild.warn_of(data)
        return maximum_likelihood.filled_at_maximum(forecaster)

    def _simulation_start(self, params: Values) -> Array:
        """Return a positive definite matrix from which a simulation can begin."""
        raise NotImplementedError

    def _orderable(self) -> Distribution:
        """Return the distribution whose order of the assets `order_assets` may choose."""
        raise NotImplementedError

    def _with_dist(self, dist: str) -> Self:
        """Return the model with another such distribution."""
        return dataclasses.replace(self, dist=dist)  # type: ignore[call-arg]

    def build(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        engine: str = "numba",
        *,
        flat: bool = False,
    ) -> "pm.Model":
        """Return the PyMC model, ready for ``pm.sample``.

        Parameters
        ----------
        data : RealizedCov
        start : int or date, optional
            The first scored day, on which the recursion starts. Earlier days only supply lags. By
            default it is the first day that has all its lags.
        init : {"mean", "observed"}
            What stands for ``S`` before ``start``: the mean of the scored days, or each day's own
            matrix.
        engine : {"numba", "scan"}
            "scan" is the plain PyTensor definition, which also runs on JAX and has second
            derivatives. "numba" is the same model on fast kernels or generated code; where neither
            covers it, it warns and takes the scan. The fast one finds the starting point of both.
        flat : bool
            Whether to leave out the priors, so that ``pm.find_MAP`` gives maximum likelihood.

        Returns
        -------
        pymc.Model
            Its free variables are in the units of the data. ``pm.set_data`` takes other days as
            ``R_data``, with ``returns_data`` and so on for any other series that the model reads.
            Targets, scales and priors remain those of ``data``.
        """
        from bayescaw._inference.user_model import build

        return build(self._bind_filled(data, start, init, engine), flat)

    def observe(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        engine: str = "numba",
        **params: "TensorLike",
    ) -> "TensorVariable":
        """Add the likelihood to the PyMC model whose ``with`` block this is called in.

        For several panels, call it once in each nested model, as in ``with pm.Model("banks"):``.

        Parameters
        ----------
        data, start, init, engine
            As in `build`.
        **params : tensor_like
            Any of the parameters, in a shape that `fix` takes. Each is recorded under its own name.
            Those that are left out get the model's priors.

        Returns
        -------
        TensorVariable
            The observed variable, with one term a day.

        Examples
        --------
        >>> with pm.Model():  # doctest: +SKIP
        ...     centre, spread = pm.Normal("centre", 0.5, 0.2), pm.HalfNormal("spread", 0.1)
        ...     model.observe(data, A=pm.Normal("a", centre, spread, shape=len(data.assets)))
        ...     idata = pm.sample()
        >>> model.from_idata(idata, data).forecast(10)  # doctest: +SKIP
        """
        from bayescaw._inference.user_model import observe

        return observe(self._bind_filled(data, start, init, engine), params)

    def from_idata(
        self,
        idata: xr.DataTree,
        data: RealizedCov,
        start: When | None = None,
        init: str | None = None,
        engine: str = "numba",
        *,
        name: str | None = None,
    ) -> Posterior[Self]:
        """Make a result of the draws from a PyMC model that `build` or `observe` gave.

        Parameters
        ----------
        idata : xarray.DataTree
            What ``pm.sample`` returned. It is not changed.
        data, start, init, engine
            As they were given to `build` or `observe`. By default ``start`` and ``init`` are read
            from ``idata``.
        name : str, optional
            The nested model in which `observe` was called, as in ``with pm.Model("banks"):``. Its
            variables lose that prefix. Others of the same name get the prefix ``other::``.

        Returns
        -------
        Posterior
            Its ``idata`` keeps your own variables. It does all that the result of `sample` does,
            except to sample again, as ``loo(refit=True)`` and ``lfo`` would.

        Warns
        -----
        ConvergenceWarning
            If the chains did not converge.
        """
        from bayescaw._inference.user_model import from_idata

        return Posterior._of(from_idata(self, idata, data, start, init, engine, name))

    def _as_data(self, data: RealizedCov | pd.DataFrame) -> RealizedCov:
        """Let a model of returns take a table of them."""
        alone = isinstance(data, pd.DataFrame) and self._observes == "returns"
        return of_returns(data) if alone else data

    def fit(
        self,
        data: RealizedCov | pd.DataFrame,
        start: When | None = None,
        init: str = "mean",
        *,
        engine: str = "numba",
        initvals: Values | None = None,
    ) -> Fit[Self]:
        """Estimate by maximum likelihood.

        A deterministic search from many starts, among them the maxima of all nested models, hands
        its best point to ``pm.find_MAP`` on the model of ``build(flat=True)``.

        Parameters
        ----------
        data, start, init, engine
            As in `build`.
        initvals : xarray.Dataset or dict, optional
            Values of some or all parameters, as `fix` takes them, to start from in place of the
            search. The others start at typical values.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If the end point is not a maximum.

        Examples
        --------
        >>> fit = bc.CAW().fit(bc.example())
        >>> fit.params["A"], fit.std_errors()["A"]
        """
        data = self._as_data(data)
        forecaster = self._bind(data, start, init, None, engine)
        wild.warn_of(data)
        return Fit._of(maximum_likelihood.fit(forecaster, initvals))

    def sample(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        draws: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        *,
        tune: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool = True,
        engine: str = "numba",
        initvals: Values | None = None,
    ) -> Posterior[Self]:
        """Sample the posterior with NUTS, starting around the best mode that a search finds.

        Parameters
        ----------
        data, start, init, engine
            As in `build`.
        draws, chains : int
            Draws kept per chain, and chains.
        tune : int, optional
            Warm-up draws per chain: by default 150 if the posterior is nearly normal, or else 500.
        random_seed : int or numpy.random.Generator, optional
        target_accept : float, optional
            By default 0.85, and a run of 2000 draws or more that fails its checks is repeated once
            at 0.98, four times as long and thinned. A given value means a single run.
        cores : int, optional
            Chains to run at once; by default as many as make it faster.
        progressbar : bool
        initvals : xarray.Dataset or dict, optional
            As in `fit`.

        Returns
        -------
        Posterior
            Under a composite likelihood, the one that `Posterior.robust` gives.

        Warns
        -----
        ConvergenceWarning
            If the chains did not converge, or another mode has real weight.

        Examples
        --------
        >>> posterior = bc.CAW().sample(bc.example(), random_seed=0)
        >>> az.summary(posterior.idata)
        """
        forecaster = self._bind_filled(data, start, init, engine)
        settings = nuts.Settings(
            draws, chains, random_seed, tune, target_accept, cores, progressbar
        )
        return Posterior._of(nuts.sample(forecaster, settings, initvals).as_reported())

    def fix(
        self, params: Values, data: RealizedCov, start: When | None = None, init: str = "mean"
    ) -> Fit[Self]:
        """Return a result at given parameters, without estimating.

        Parameters
        ----------
        params : xarray.Dataset or dict
            Like ``fit.params``, in the units of the data. A parameter may also be given by its free
            entries, such as ``A=[0.5, 0.4]`` for one diagonal lag of two assets.
        data, start, init
            As in `build`.

        Returns
        -------
        Fit
        """
        return Fit._of(maximum_likelihood.fix(*self._bind_at(params, data, start, init)))

    def simulate(self, params: Values, days: int, random_seed: Seed = None) -> RealizedCov:
        """Simulate a series, after a burn-in of 1000 days.

        Parameters
        ----------
        params : xarray.Dataset or dict
            As in `fix`.
        days : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        RealizedCov
            With returns that are normal given each day's matrix, and with the market's if the model
            uses them. With weekday effects, the days have dates from 3 January 2000 on.

        Warns
        -----
        RuntimeWarning
            If the variances collapse or explode, with the reason.

        Examples
        --------
        >>> params = {"target": np.eye(2), "A": 0.5, "B": 0.8, "nu": 12}
        >>> bc.CAW(structure="scalar", targeting=True).simulate(params, days=500, random_seed=0)
        """
        from bayescaw._forecasting.simulation import simulate

        return simulate(self, params, self._simulation_start(params), days, random_seed)

    def priors_for(self, data: RealizedCov, start: When | None = None) -> dict[str, Prior]:
        """Return every parameter's prior as scaled to these data, overrides included.

        Parameters
        ----------
        data, start
            As in `fit`.

        Returns
        -------
        dict of Prior
            By the parameter's name.
        """
        return dict(self._bind(data, start).priors)

    def to_toml(self) -> str:
        """Return the specification as text that `bayescaw.from_toml` reads back.

        Returns
        -------
        str
        """
        return tomli_w.dumps(self._to_dict())

    def _repr_html_(self) -> str:
        settings = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        rows = "".join(
            f"<tr><th>{name}</th><td>{escape(repr(value))}</td></tr>"
            for name, value in settings.items()
        )
        return f"<div><h4>{type(self).__name__}</h4><table>{rows}</table></div>"
