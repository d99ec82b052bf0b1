"""The methods that every model specification has."""

import dataclasses
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.priors import Prior, Priors
from bayescaw._families.spec import Spec

if TYPE_CHECKING:
    from bayescaw._inference.fit import Fit
    from bayescaw._inference.posterior import Posterior


class Model(Spec):
    """A model specification: immutable, free of data, and the base class of every family."""

    _TAG = "family"

    def __post_init__(self) -> None:
        if hasattr(self, "priors"):
            self._set(priors=None if self.priors in (None, {}) else Priors(self.priors))

    @property
    def _lags(self) -> int:
        """The number of days that must precede the first scored one."""
        raise NotImplementedError

    def _bind(
        self, data: RealizedCov, start: Any = None, init: str = "mean", anchor: Anchor | None = None
    ) -> Likelihood:
        """Return the family's likelihood on these data."""
        raise NotImplementedError

    def _level(self, params: Mapping[Any, Any]) -> np.ndarray:
        """Return a positive definite matrix from which a simulation can begin."""
        root = np.atleast_2d(np.asarray(params["C"], dtype=float))
        if root.ndim != 2 or root.shape[0] != root.shape[1]:
            raise ValueError(f"C must be a square, lower-triangular matrix, not {root.shape}")
        level = root @ root.T
        return level + 1e-6 * np.diag(np.diag(level))

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        """Return the entries of an anchor that a user's parameters set."""
        return {}

    def build(
        self, data: RealizedCov, start: Any = None, init: str = "mean", engine: str = "numba"
    ) -> Any:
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
            derivatives. "numba" is the same model on fast kernels.

        Returns
        -------
        pymc.Model
            Its free variables are in the units of the data.
        """
        from bayescaw._families.pymc_model import build

        return build(self._bind(data, start, init), engine)

    def fit(self, data: RealizedCov, start: Any = None, init: str = "mean") -> "Fit":
        """Estimate by maximum likelihood.

        A deterministic search from many starts, among them the maxima of all nested models, hands
        its best point to ``pm.find_MAP``. Priors play no part.

        Parameters
        ----------
        data, start, init
            As in `build`.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If the end point is not a maximum.
        """
        from bayescaw._inference.fit import fit

        return fit(self._bind(data, start, init))

    def sample(
        self,
        data: RealizedCov,
        start: Any = None,
        init: str = "mean",
        draws: int = 1000,
        chains: int = 4,
        random_seed: Any = None,
        *,
        tune: int = 500,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> "Posterior":
        """Sample the posterior with NUTS, starting around the best mode that a search finds.

        Parameters
        ----------
        data, start, init
            As in `build`.
        draws, chains, tune : int
            Draws kept per chain, chains, and warm-up draws per chain.
        random_seed : int or numpy.random.Generator, optional
        target_accept : float, optional
            By default 0.85, and a run of 2000 draws or more that fails its checks is repeated once
            at 0.98, four times as long and thinned. A given value means a single run.
        cores : int, optional
            Chains to run at once; by default as many as make it faster.
        progressbar : bool

        Returns
        -------
        Posterior

        Warns
        -----
        ConvergenceWarning
            If the chains did not converge, or another mode has real weight.
        """
        from bayescaw._inference.nuts import sample

        likelihood = self._bind(data, start, init)
        return sample(
            likelihood, draws, chains, random_seed, tune, target_accept, cores, progressbar
        )

    def fix(
        self, params: Mapping[Any, Any], data: RealizedCov, start: Any = None, init: str = "mean"
    ) -> "Fit":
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
        from bayescaw._inference.fit import fix

        return fix(*self._at(params, data, start, init))

    def simulate(
        self, params: Mapping[Any, Any], days: int, random_seed: Any = None
    ) -> RealizedCov:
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
            uses them.
        """
        from bayescaw._forecasting.simulation import simulate

        return simulate(self, params, days, random_seed)

    def priors_for(self, data: RealizedCov, start: Any = None) -> dict[str, Prior]:
        """Return every parameter's prior as scaled to these data, overrides included."""
        return dict(self._bind(data, start).priors)

    def to_toml(self) -> str:
        """Return the specification as text that `bayescaw.from_toml` reads back."""
        return self._to_toml()

    def _repr_html_(self) -> str:
        settings = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        rows = "".join(
            f"<tr><th>{name}</th><td>{escape(repr(value))}</td></tr>"
            for name, value in settings.items()
        )
        return f"<div><h4>{type(self).__name__}</h4><table>{rows}</table></div>"

    def _at(
        self, params: Mapping[Any, Any], data: RealizedCov, start: Any, init: str
    ) -> tuple[Likelihood, np.ndarray]:
        """Bind to data, and read a user's parameters."""
        likelihood = self._bind(data, start, init)
        assets = {dim: list(data.assets) for dim in ("asset", "asset_2")}
        labels = getattr(params, "indexes", {})
        if all(set(labels.get(dim, ())) == set(data.assets) for dim in assets):
            params = params.sel(assets)  # type: ignore[attr-defined]
        pinned = self._pinned(params)
        for name, value in pinned.items():
            if value.shape != likelihood.anchor[name].shape:
                raise ValueError(
                    f"{name} has shape {value.shape}, not {likelihood.anchor[name].shape}"
                )
        if pinned:
            likelihood = self._bind(data, start, init, likelihood.anchor | pinned)
        shown = likelihood.extras(np.zeros(likelihood.space.size))
        return likelihood, likelihood.space.read(params, known=[*pinned, *shown])
