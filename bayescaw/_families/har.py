"""The heterogeneous autoregressive CAW model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayescaw._families.caw import CAWRecursion
from bayescaw._families.leverage import Leverage
from bayescaw._tools.arguments import integer
from bayescaw.extend import (
    PriorSettings,
    RegressorSettings,
)


def read_windows(given: Sequence[int]) -> tuple[int, ...]:
    """Return a user's windows as a tuple, or refuse them."""
    if np.ndim(given) != 1 or len(given) == 0:
        raise ValueError(f"windows must be like (1, 5, 20), not {given!r}")
    windows = tuple(integer("Each window", window, 1) for window in given)
    if list(windows) != sorted(set(windows)):
        raise ValueError(f"windows must rise, with none twice; they are {windows}")
    return windows


@dataclass(frozen=True, repr=False)
class HAR(CAWRecursion):
    """The HAR-CAW model of Golosnoy, Gribisch and Liesenfeld (2010, section 3.2).

    ``R_t`` has mean ``S_t = C C' + sum_w A_w Rbar_(t,w) A_w'``, where ``Rbar_(t,w)`` is the average
    of the ``w`` days before ``t``. The ``lag`` coordinate of ``A`` holds the windows.

    Parameters
    ----------
    windows : sequence of int
        The lengths of the averages, in rising order.
    structure, targeting, dist, priors, regressors
        As in `CAW`.
    leverage : Leverage, optional
        Every window's ``A`` then switches after a down day yesterday.
    """

    windows: Sequence[int] = (1, 5, 10, 20)
    structure: str = "diagonal"
    targeting: bool = False
    dist: str = "wishart"
    priors: PriorSettings | None = None
    regressors: RegressorSettings | None = None
    leverage: Leverage | None = None

    def __post_init__(self) -> None:
        self._set(windows=read_windows(self.windows))
        super().__post_init__()
        if self.leverage is not None and "B" in self.leverage.switch:
            raise ValueError('A HAR has no B to switch: use bc.Leverage(switch="A")')

    @property
    def _inputs(self) -> tuple[tuple[int, int], ...]:
        return tuple((1, window) for window in self.windows)
