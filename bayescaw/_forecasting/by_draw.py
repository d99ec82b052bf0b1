"""Choosing a posterior's draws, and labelling what is worked out for each of them."""

from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array
from bayescaw._inference.draws import Draws
from bayescaw._inference.estimate import Estimate, spaced
from bayescaw._tools.arguments import integer


class ByDraw:
    """At most ``draws`` evenly spaced vectors ``thetas`` of an estimate."""

    def __init__(self, estimate: Estimate, draws: int) -> None:
        self._positions = spaced(np.arange(len(estimate.thetas)), integer("draws", draws, 1))
        self._is_posterior = isinstance(estimate, Draws)
        self.thetas = estimate.thetas[self._positions]

    def label(self, values: Array, name: str, **coords: Any) -> xr.DataArray:
        """Label a row for each vector: as one chain, which ArviZ needs, or as a point value."""
        coords = {"chain": [0], "draw": self._positions, **coords}
        found = xr.DataArray(values[None], {k: (k, x) for k, x in coords.items()}, [*coords], name)
        return found if self._is_posterior else found.isel(chain=0, draw=0, drop=True)
