"""Impulse responses as labelled arrays, and the half-lives and spillovers that summarise them."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Seed, diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.by_draw import ByDraw
from bayescaw._forecasting.responses import Responses, shocks_multiply
from bayescaw._inference.estimate import Estimate
from bayescaw._tools.arguments import days_ahead, one_of
from bayescaw._tools.errors import listing, warn

SETTLED = 10  # a simulated response is followed until it has been below half for so many days
_SCALES = ("absolute", "relative")  # words, because netCDF has no boolean attributes


class Propagation:
    """The responses to shocks on the day after the data, for some of an estimate's draws."""

    def __init__(
        self,
        estimate: Estimate,
        data: RealizedCov | None,
        draws: int,
        paths: int,
        random_seed: Seed,
    ) -> None:
        self._forecaster, self._draws = estimate.forecaster_for(data), ByDraw(estimate, draws)
        self._assets, self._settings = estimate.data.assets, (paths, random_seed)

    def _responses(self, sources: Iterable[int], steps: int) -> Responses:
        return Responses(self._forecaster, self._draws.thetas, [*sources], steps, *self._settings)

    def impulse_response(self, asset: str, steps: int, relative: bool) -> xr.DataArray:
        """Return the response to one asset; see `Result.impulse_response`."""
        assets, steps = self._assets, days_ahead("steps", steps)
        one_of("asset", asset, assets)
        response = self._responses([assets.index(asset)], steps).to(0, _flag(relative))
        values, step = np.stack([*islice(response, steps + 1)], axis=1), np.arange(steps + 1)
        found = self._draws.label(values, "response", step=step, asset=assets, asset_2=assets)
        return found.assign_attrs(source=asset, scale=_SCALES[relative])

    def half_life(self, horizon: int, relative: bool | None) -> xr.DataArray:
        """Return each asset's half-life; see `Result.half_life`."""
        assets, horizon = self._assets, days_ahead("horizon", horizon)
        responses = self._responses(range(len(assets)), horizon + 1)
        if relative is None:
            relative = shocks_multiply(self._forecaster, self._draws.thetas.mean(axis=0))
        patience = horizon if self._forecaster.linear else SETTLED
        values = np.empty((len(self._draws.thetas), len(assets)))
        for j in range(len(assets)):
            own = (day[:, j, j] for day in islice(responses.to(j, _flag(relative)), 1, horizon + 2))
            values[:, j] = days_to_half(own, patience)
        if (shares := np.isinf(values).mean(axis=0)).any():
            late = (
                name + f" (in {share:.1%} of the draws)" * bool(share < 1)
                for name, share in zip(assets, shares, strict=True)
                if share
            )
            warn(
                f"The response of {listing(late)} has not halved after {horizon} days, so its "
                "half-life is given as infinite. It may never halve; a longer horizon will tell.",
                UserWarning,
            )
        found = self._draws.label(values, "half_life", asset=assets)
        return found.assign_attrs(horizon=horizon, scale=_SCALES[relative])

    def spillovers(self, horizon: int) -> xr.Dataset:
        """Return the table of Diebold and Yilmaz (2012); see `Result.spillovers`."""
        assets, horizon = self._assets, days_ahead("horizon", horizon)
        responses, columns = self._responses(range(len(assets)), horizon), []
        for j, spread in enumerate(responses.spreads):
            squares = [diagonal(day) ** 2 for day in islice(responses.to(j), horizon)]
            columns.append(np.sum(squares, axis=0) * spread[:, None] ** 2)
        shares = np.stack(columns, axis=-1)
        shares *= 100 / shares.sum(axis=-1, keepdims=True)
        across, label = shares * (1 - np.eye(len(assets))), self._draws.label
        received, given = across.sum(axis=2), across.sum(axis=1)
        parts = [
            label(shares, "table", asset=assets, source=assets),
            label(received, "from_others", asset=assets),
            label(given, "to_others", asset=assets),
            label(given - received, "net", asset=assets),
            label(received.mean(axis=1), "total"),
        ]
        return xr.Dataset({part.name: part for part in parts}, attrs={"horizon": horizon})


def _flag(relative: bool) -> bool:
    if not isinstance(relative, bool):
        raise ValueError(f"relative must be True or False, not {relative!r}")
    return relative


def days_to_half(response: Iterable[Array], patience: int) -> Array:
    """Return how long after its first day each of some series last falls to half its peak size.

    It is infinite for one that ends above that. Within a day a series decays geometrically. The
    days are read only until every series has been at or below half for ``patience`` of them.
    """
    days = map(np.abs, response)
    peak = before = next(days)
    found = np.where(peak > 0, np.inf, 0.0)
    for day, size in enumerate(days):
        peak = np.maximum(peak, size)
        with np.errstate(divide="ignore", invalid="ignore"):  # a response may drop to zero
            crossing = day + np.log(2 * before / peak) / np.log(before / size)
        found = np.where(size > peak / 2, np.inf, np.where(np.isinf(found), crossing, found))
        if day >= found.max() + patience:
            break
        before = size
    return found
