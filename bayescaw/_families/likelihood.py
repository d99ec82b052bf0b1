"""What shared code knows of a family: a specification bound to data."""

import hashlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._data.arguments import hint, one_of
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.errors import DataError
from bayescaw._families.parameters import Block, Space
from bayescaw._families.paths import Paths
from bayescaw._families.priors import Prior

if TYPE_CHECKING:
    from bayescaw._families.model import Model

Array = np.ndarray
Anchor = dict[str, Array]
Maximiser = Callable[[Callable[[Array], tuple[float, Array]], Array], tuple[Array, bool]]


class Likelihood(ABC):
    """A model on one data set, scored from day ``start`` on.

    Methods take ``theta``, the scaled parameter vector of `space`, and answer in the user's units.

    Attributes
    ----------
    anchor : dict of arrays
        Every statistic of the estimation sample that the model uses, such as the mean matrix. It is
        saved with a result and carried unchanged to later data, which so never leak into the past.
    scale : array
        Each asset's mean volatility, by which the data are divided internally.
    """

    observes = "R"  # what the likelihood is a density of: "R" or "returns"
    label = "Wishart"  # the name of that distribution
    linear = True  # whether advancing by the mean gives the exact mean at every horizon
    uses_signs = False  # whether `Paths.advance` needs returns
    sees_future = False  # whether the mean of a scored day is smoothed over later days
    implied_params = 0  # estimated, but not in `space`: targeted moments
    pairs = np.empty((2, 0), dtype=int)  # positions of two shares that must sum to less than 1

    def __init__(
        self,
        spec: "Model",
        data: RealizedCov,
        start: Any = None,
        init: str = "mean",
        anchor: Anchor | None = None,
    ) -> None:
        require_data(data)
        one_of("init", init, ("mean", "observed"))
        lags = spec._lags
        if len(data) <= lags:
            raise DataError(
                f"{spec!r} needs {lags} days of lags and a day to score, but the data have "
                f"{len(data)} days ({data._label(0)} to {data._label(len(data) - 1)})"
            )
        self.start = lags if start is None else data._position(start)
        if not lags <= self.start < len(data):
            raise DataError(
                f"start={start!r} is position {self.start}, but {spec!r} can start only from "
                f"position {lags} ({data._label(lags)}), which has all its lags, to "
                f"{len(data) - 1} ({data._label(len(data) - 1)})"
            )
        self.spec, self.data, self.init = spec, data, init
        self.n, self.nobs = len(data.assets), len(data) - self.start
        self.check_data()
        self.anchor = self.make_anchor() if anchor is None else anchor
        self.scale = np.sqrt(np.diag(self.anchor["mean"]))
        self.units = np.outer(self.scale, self.scale)
        self.space = Space(self.blocks())
        self.priors = self._choose_priors()
        self._workspaces: dict[int, Any] = {}

    # What a family must say.

    @abstractmethod
    def blocks(self) -> list[Block]:
        """List the parameters."""

    @abstractmethod
    def distribution(self, theta: Any) -> Any:
        """Define the model: return an unregistered PyMC variable for `observed`, a term a day."""

    @abstractmethod
    def evaluate(
        self, theta: Array, weights: Array | None = None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient.

        This is the fast twin of `distribution`, and is called from several threads. Impossible
        parameters give minus infinity and a finite gradient. The daily values may be overwritten
        by the thread's next call. Without ``backward`` the gradient need not be worked out.
        """

    @abstractmethod
    def means(self, theta: Array) -> Array:
        """Return ``E[R_t | earlier days]`` of scored days and the next: ``(nobs + 1, n, n)``."""

    @abstractmethod
    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw `observed` anew, each day given the real days before it."""

    @abstractmethod
    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin one path per row of ``thetas``, each after seeing the first ``origins`` days.

        Origins lie from ``start`` to ``len(data)``.
        """

    @abstractmethod
    def starts(self) -> list[Array]:
        """Return starting points that need no other fit; the first is the most typical."""

    # What it may say.

    def check_data(self) -> None:
        """Refuse data that lack what the model needs."""
        return None

    def make_anchor(self) -> Anchor:
        """Work out `anchor`; it must have the entry ``"mean"``."""
        return {"mean": self.data.values[self.start :].mean(axis=0)}

    def make_workspace(self) -> Any:
        """Return the buffers of one thread, which `workspace` then holds."""
        return None

    def nested(self) -> list["Model"]:
        """List the largest models that this one contains. Their maxima are starts for it."""
        return []

    def embed(self, other: "Likelihood", theta: Array) -> Array:
        """Return the point of this model that is the nested model ``other`` at ``theta``."""
        return self.space.join({b.name: other.space.whole(theta, b.name) for b in other.space})

    def nudge(self, theta: Array) -> list[Array]:
        """Return starts near an embedded point, which is often a saddle."""
        return [theta]

    def shake(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Return a start that may lead from one maximum to another; None if there is just one."""
        return None

    def staged(self, maximise: Maximiser) -> tuple[Array, bool] | None:
        """Return an estimate made in steps and whether all converged, or None to estimate jointly.

        ``maximise(function, x)`` climbs any function that returns its value and gradient.
        """
        return None

    def influence(self, theta: Array) -> Array | None:
        """Return each day's share ``X`` of a `staged` estimate's error, ``(size, nobs)``.

        Its covariance is ``X X'``. The row of a parameter that is on its bound is zero.
        """
        return None

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Choose among equivalent vectors ``(..., size)``: canonically, or near ``reference``."""
        return thetas

    def extras(self, theta: Array) -> dict[str, Any]:
        """Return what ``result.params`` shows beside the blocks, as xarray takes variables."""
        return {}

    def long_run(self, theta: Array) -> Array | None:
        """Return the long-run component in the shape of `means`, if there is one."""
        return None

    def error_per_day(self, theta: Array) -> float:
        """Return a bound on the error of a day's log-density, if that is an approximation."""
        return 0.0

    def noise(self, theta: Array) -> tuple[float, float] | None:
        """Return the ``(a, b)`` of `LinearForm`, if the conditional covariance has that form."""
        return None

    def spread(self, theta: Array, means: Array) -> Array:
        """Return the conditional covariance of the scored days' lower triangles, by columns.

        Needed only if there is no `noise`. ``means`` are any of the days' means, ``(days, n, n)``;
        the result is ``(days, k, k)``.
        """
        raise ValueError(f"{self.spec!r} has no conditional covariance to standardise by")

    def linear_form(self, theta: Array) -> Any:
        """Return the `LinearForm` of the mean, if it is linear in past matrices."""
        return None

    # Shared.

    @property
    def observed(self) -> Array:
        """The scored observations."""
        return self.data.values[self.start :]

    @property
    def n_params(self) -> int:
        """The number of estimated parameters."""
        return self.space.size + self.implied_params

    @property
    def workspace(self) -> Any:
        """The calling thread's buffers."""
        # Not threading.local: it is emptied each time a sampler's own thread leaves Python.
        thread = threading.get_ident()
        workspace = self._workspaces.get(thread)
        if workspace is None:
            workspace = self._workspaces[thread] = self.make_workspace()
        return workspace

    def release(self) -> None:
        """Free every thread's buffers; they come back when needed."""
        self._workspaces = {}

    @cached_property
    def key(self) -> int:
        """A hash of everything that the likelihood depends on. Priors are not part of it."""
        settings = {k: v for k, v in self.spec._to_dict().items() if k != "priors"}
        digest = hashlib.sha256(
            repr((settings, self.data._fingerprint(), self.start, self.init)).encode()
        )
        for name in sorted(self.anchor):
            digest.update(np.ascontiguousarray(self.anchor[name]).tobytes())
        return int.from_bytes(digest.digest()[:7])

    def require_days(self) -> None:
        """Refuse to estimate from fewer numbers than can determine the parameters."""
        per_day = self.n * (self.n + 1) // 2 if self.observes == "R" else self.n
        needed = max(10, 2 * self.n_params // per_day + 1)
        if self.nobs < needed:
            raise DataError(
                f"Too few days: {self.spec!r} has {self.n_params} parameters and needs at least "
                f"{needed} scored days, but has {self.nobs} ({self.data._label(self.start)} to "
                f"{self.data._label(len(self.data) - 1)})"
            )

    def on(self, data: RealizedCov | None) -> "Likelihood":
        """Return the same model, with the same anchor, on a longer or newer history.

        The recursion starts on the same date if the new data have that date and its lags.
        """
        if data is None or data is self.data:
            return self
        require_data(data)
        if list(data.assets) != list(self.data.assets):
            missing = [name for name in self.data.assets if name not in data.assets]
            if missing:
                raise DataError(f"The model's assets {missing} are not among {list(data.assets)}")
            data = data.select(list(self.data.assets))
        found = np.flatnonzero(data.dates.isin(self.data.dates[self.start : self.start + 1]))
        start = int(found[0]) if len(found) and found[0] >= self.spec._lags else None
        return self.spec._bind(data, start, self.init, self.anchor)

    def _choose_priors(self) -> dict[str, Prior]:
        given = dict(getattr(self.spec, "priors", None) or {})
        for name, prior in given.items():
            if name not in self.space:
                raise ValueError(
                    f"There is a prior for {name!r}, which is no parameter of this model. "
                    f"{hint(name, self.space.blocks)}"
                )
            block = self.space.blocks[name]
            try:
                lower, upper = prior._table(block.shape)[:, :2].T
            except ValueError:
                raise ValueError(
                    f"The prior for {name!r} does not broadcast to its free entries, which have "
                    f"shape {block.shape} ({', '.join(block.axes)})"
                ) from None
            unit = self.space.unit[self.space.slices[name]]
            if (upper <= block.lower * unit).any() or (lower >= block.upper * unit).any():
                raise ValueError(
                    f"The prior {prior} has no mass where {name} must lie: from {block.lower:g} "
                    f"to {block.upper:g}"
                )
        return {block.name: given.get(block.name, block.prior) for block in self.space}

    def __reduce__(self) -> tuple[Any, ...]:
        return self.spec._bind, (self.data, self.start, self.init, self.anchor)
