"""An estimate as plain data: what forecasts, risk figures and reports are made from."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._data import wild
from bayescaw._data.container import RealizedCov
from bayescaw._inference.summary import Summary
from bayescaw._inference.updating import refit_due
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.order import order_notes
from bayescaw._tools.errors import count

MEAN_DRAWS = 500  # posterior means of daily quantities average this many evenly spaced draws


def spaced(thetas: Array, most: int) -> Array:
    """Return at most ``most`` evenly spaced rows."""
    count = min(most, len(thetas))
    return thetas[np.arange(count) * len(thetas) // count]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate[F: Forecaster](ABC):
    """A model on the days that it was fitted to, and its parameters.

    Attributes
    ----------
    thetas : array, shape (draws, parameters)
        A single row for a point estimate.
    notes : tuple of str
        What the estimation found, in words.
    history : RealizedCov, optional
        The fitted days and any that `Result.update` has added.
    """

    forecaster: F
    thetas: Array
    loglik: float
    converged: bool
    notes: tuple[str, ...]
    _: KW_ONLY
    history: RealizedCov | None = None

    @property
    def data(self) -> RealizedCov:
        """All the days that are known."""
        return self.forecaster.data if self.history is None else self.history

    @property
    @abstractmethod
    def is_given(self) -> bool:
        """Whether the parameters are a user's own: fixed, or drawn from their PyMC model."""

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(-2 * self.loglik + self.forecaster.n_params * np.log(self.forecaster.nobs))

    @cached_property
    def _updated(self) -> Forecaster:
        return self.forecaster.with_data(self.history, self.thetas)

    def forecaster_for(self, data: RealizedCov | None) -> Forecaster:
        """Return the fitted model on a longer or newer history; by default, on `data`."""
        return self._updated.with_data(data, self.thetas)

    def thinned(self, most: int = MEAN_DRAWS) -> Array:
        """Return at most ``most`` evenly spaced parameter vectors."""
        return spaced(self.thetas, most)

    def plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Return ``count`` parameter vectors that spread as the estimate's uncertainty does."""
        return self.thetas[rng.choice(len(self.thetas), count, replace=count > len(self.thetas))]

    @cached_property
    def refit_due(self) -> str | None:
        """Why the model should be estimated again on the added days, if it should."""
        return refit_due(self._updated.scored, self.thinned(20), self.forecaster.nobs)

    def facts(self) -> dict[str, str]:
        """Describe the sample and the fit."""
        fitted, data = self.forecaster, self.forecaster.data
        first, last = data._label(fitted.start), data._label(len(data) - 1)
        names = list(data.assets)
        return {
            "Assets": ", ".join(names if len(names) <= 10 else [*names[:9], f"... ({len(names)})"]),
            "Scored days": f"{fitted.nobs}, {first} to {last}",
            "Parameters": str(fitted.n_params),
            "Log-likelihood": f"{self.loglik:.2f}",
            "BIC": f"{self.bic:.2f}",
        }

    def all_notes(self) -> tuple[str, ...]:
        """Return the notes on the estimation, the model and the data."""
        notes = [
            *self.notes,
            *wild.notes(self.data),
            *self.forecaster.notes(),
            *order_notes(self.forecaster, self.thetas),
            *(f"Data: {note}" for note in self.data.notes),
        ]
        if added := len(self.data) - len(self.forecaster.data):
            notes.append(
                f"Updated to {self.data._label(-1)}, {count(added, 'day')} after the fitted ones. "
                + (self.refit_due or "No refit is due.")
            )
        if self.forecaster.sees_future:
            notes.append("The long-run level is smoothed over later days: this fit is no forecast.")
        return tuple(notes)

    @abstractmethod
    def summary(self) -> Summary:
        """Return the estimates and the diagnostics."""
