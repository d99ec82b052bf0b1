"""Positions in money, at the close of the last finished day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescaw._base.arrays import diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import readable
from bayescaw._forecasting.residuals import WINDOW
from bayescaw._inference.estimate import Estimate
from bayescaw._readers.positions import read_positions
from bayescaw._readers.tables.sources import Source
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import DataError, listing, option, warn

UNITS = {"decimal": 1.0, "percent": 0.01}
TOTAL = "Total"
_DECIMAL_BELOW, _PERCENT_ABOVE = 0.06, 0.25  # a typical day's volatility
_APART = 1.25  # the ratio at which a stated value no longer matches the shares


@dataclass(frozen=True, eq=False)
class Book:
    """``values`` are money by book and asset at the end of ``data``; the total comes first.

    ``earlier`` are the same positions a day before. ``unit`` turns the data's returns into
    decimals. ``unfinished`` names a later day that was left out.
    """

    values: pd.DataFrame
    earlier: pd.DataFrame
    data: RealizedCov
    unit: float
    unfinished: str
    notes: tuple[str, ...]

    @property
    def weights(self) -> pd.DataFrame:
        """The money that a small move makes, per unit of the data's returns."""
        return self.values * self.unit

    def simulation(
        self, estimate: Estimate, horizon: int, draws: int, innovations: str, window: int = WINDOW
    ) -> MonteCarlo:
        """Return paths from the book's last close."""
        paths = MonteCarlo.of(estimate, self.data, horizon, draws, innovations, window)
        return paths.in_money(self.unit, self.unfinished)


def shortfall_level(level: float) -> float:
    """Pair the 99% value at risk with the 97.5% shortfall, as Basel does; others with their own."""
    return 0.975 if level == 0.99 else level


def _unit(data: RealizedCov, units: str | None) -> tuple[float, list[str]]:
    """Return what turns a return into a decimal, and a note if that was inferred."""
    one_of("units", units, (*UNITS, None))
    if data._closes:
        made = "percent" if data._closes.options["percent"] else "decimal"
        if units not in (None, made):
            raise ValueError(f"units={units!r}, but these data were made in {made} units")
        return UNITS[made], []
    if units:
        return UNITS[units], []
    squares = diagonal(data.values) if data.returns is None else data.returns**2
    typical = np.sqrt(np.nanmedian(np.nanmean(squares, axis=0)))
    size = f"a typical day's move is {typical:.3g}"
    if _DECIMAL_BELOW < typical < _PERCENT_ABOVE:
        raise DataError(
            f"Figures in money need the units of the returns, and {size}, which could be either: "
            f"pass {option('units', 'percent')} or 'decimal'"
        )
    units = "decimal" if typical < _PERCENT_ABOVE else "percent"
    return UNITS[units], [f"The returns are taken as {units} log returns, as {size}; see units."]


def _valued(rows: pd.DataFrame, data: RealizedCov) -> tuple[pd.Series, pd.Series]:
    """Return each row's money at the last close, and at the one before. Shares come first."""
    closes = pd.DataFrame(np.nan, [0, 1], data.assets)
    if data.prices is not None:
        closes = pd.DataFrame(data.prices[-2:], columns=data.assets)
    before, now = (rows["asset"].map(closes.iloc[k]) for k in (0, -1))
    money = (rows["shares"] * now.fillna(rows["price"])).fillna(rows["money"])
    if money.isna().any():
        raise DataError(
            f"Shares need a price, and the data have none for "
            f"{listing(rows['asset'][money.isna()].unique())} on {data._label(-1)}. Add a column "
            "of prices or of values to the positions, or make the data with realize, as a .nc file"
        )
    ratio = (money / rows["money"]).fillna(1.0)
    if (odd := ~ratio.between(1 / _APART, _APART)).any():
        warn(
            f"shares times the last price are far from the stated value of "
            f"{listing(rows['asset'][odd])}. The shares were used; for a contract with a "
            "multiplier, or a price in another currency, give the value alone"
        )
    return money, money * (before / now).where(rows["shares"].notna()).fillna(1.0)


def _by_book(rows: pd.DataFrame, money: pd.Series, assets: list[str]) -> pd.DataFrame:
    table = money.groupby([rows["book"], rows["asset"]]).sum().unstack(fill_value=0.0)
    table = table.reindex(index=rows["book"].unique(), columns=assets, fill_value=0.0)
    if len(table) > 1:
        if TOTAL in table.index:
            raise DataError(f"positions: {TOTAL!r} is the sum of the books; rename that book")
        table = pd.concat([table.sum().to_frame(TOTAL).T, table])
    return table.rename(index={"": TOTAL}).rename_axis(index="portfolio", columns="asset")


def open_book(
    estimate: Estimate,
    data: RealizedCov | None,
    positions: Source | None,
    units: str | None,
    weights: object,
) -> Book | None:
    """Read and value any positions. With them, ``weights`` must have been left at its default."""
    if positions is None:
        if units is not None:
            raise ValueError("units is for positions; with weights, figures keep the data's units")
        return None
    if not (isinstance(weights, str) and weights == "equal"):
        raise ValueError("Give weights or positions, not both")
    data, unfinished = estimate.forecaster_for(data).data, ""
    if data._unfinished:
        data, unfinished = data[:-1], f"{data._label(-1)} ({data.flags.iloc[-1]})"
    rows, (unit, notes) = read_positions(positions, data.assets), _unit(data, units)
    values, earlier = (_by_book(rows, money, data.assets) for money in _valued(rows, data))
    if len(flat := values.index[~values.any(axis=1)]) == len(values):
        raise DataError("positions: they are all zero")
    if len(flat):
        notes.append(f"Not shown, as their positions net to zero: {listing(flat)}.")
    values, earlier = values.drop(index=flat), earlier.drop(index=flat)
    first = values.iloc[0]
    held = (
        f"Figures are in money, by full revaluation of the positions at the close of "
        f"{data._label(-1)}: {readable(first.clip(lower=0).sum())} long and "
        f"{readable(abs(first.clip(upper=0).sum()))} short, after netting each asset. "
        "Nothing is traded over the horizon."
    )
    return Book(values, earlier, data, unit, unfinished, (held, *notes))
