"""The exponentially weighted moving average of realized matrices."""

import numbers
from dataclasses import dataclass
from typing import override

import numpy as np

from bayescaw.extend import (
    Array,
    Family,
    LinearForm,
    Namespace,
    Parameter,
    Params,
    Past,
    Sample,
    State,
    Tensor,
    Values,
)


@dataclass(frozen=True, repr=False)
class EWMA(Family):
    """The RiskMetrics benchmark, ``S_t = decay S_(t-1) + (1 - decay) R_(t-1)``.

    Its mean has nothing to estimate, and is the same at every horizon. So that it also has bands
    and a likelihood, `fit` puts a Wishart around it, whose ``nu`` is the one parameter counted.

    Parameters
    ----------
    decay : float
        Between 0 and 1.
    """

    decay: float = 0.94

    linear = True

    def __post_init__(self) -> None:
        if not isinstance(self.decay, numbers.Real) or not 0 < float(self.decay) < 1:
            raise ValueError(f"decay must lie between 0 and 1, such as 0.94, not {self.decay!r}")
        self._set(decay=float(self.decay))

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List nothing."""
        return []

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the latest ``S``."""
        return (past.presample(),)

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, which is also the state."""
        S = self.decay * state[0] + (1 - self.decay) * past.R(1)
        return S, (S,)

    @override
    def linear_form(self, params: Params) -> LinearForm:
        eye = np.eye(len(params["mean"]))[None]
        A, B = np.sqrt(1 - self.decay) * eye, np.sqrt(self.decay) * eye
        return LinearForm(0 * eye[0], A, np.ones((1, 1)), B)

    @override
    def typical_matrix(self, params: Values) -> Array:
        raise ValueError(
            "EWMA has no level to revert to, so a long simulation shrinks to zero: simulate a CAW, "
            "or take the draws of a forecast"
        )
