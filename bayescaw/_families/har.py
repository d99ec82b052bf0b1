"""The heterogeneous autoregressive CAW model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescaw._data.arguments import integer
from bayescaw._families.recursive.design import Design
from bayescaw._families.recursive.model import RecursiveModel


@dataclass(frozen=True, repr=False)
class HAR(RecursiveModel):
    """The HAR-CAW model of Golosnoy, Gribisch and Liesenfeld (2010, section 3.2).

    ``R_t`` has mean ``S_t = C C' + sum_w A_w Rbar_(t,w) A_w'``, where ``Rbar_(t,w)`` is the average
    of the ``w`` days before ``t``. The ``lag`` coordinate of ``A`` holds the windows.

    Parameters
    ----------
    windows : sequence of int
        The lengths of the averages, in rising order.
    structure, targeting, dist, priors
        As in `CAW`.
    """

    windows: Sequence[int] = (1, 5, 10, 20)
    structure: str = "diagonal"
    targeting: bool = False
    dist: str = "wishart"
    priors: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.windows) != 1 or len(self.windows) == 0:
            raise ValueError(f"windows must be like (1, 5, 20), not {self.windows!r}")
        windows = tuple(integer("Each window", window, 1) for window in self.windows)
        if list(windows) != sorted(set(windows)):
            raise ValueError(f"windows must rise, with none twice; they are {windows}")
        self._set(windows=windows)
        super().__post_init__()

    @property
    def _design(self) -> Design:
        inputs = tuple((1, window) for window in self.windows)
        return Design(0, inputs, self.structure, self.dist, self.targeting)

    def _simpler(self) -> list[dict[str, Any]]:
        count = len(self.windows)
        # Every subset of up to five windows is fitted; of more, only the leading ones.
        dropped = self.windows if 1 < count <= 5 else self.windows[1:][-1:]
        fewer = [{"windows": [w for w in self.windows if w != drop]} for drop in dropped]
        return super()._simpler() + fewer
