"""Saying which hours, and which days, a figure rests on."""

from bayescaw._base.arrays import diagonal
from bayescaw._data.calendar import label
from bayescaw._data.container import RealizedCov
from bayescaw._data.squares import are_squares
from bayescaw._tools.errors import listing

WITH_NIGHTS = 1.15  # squared returns over realized variances, above which they show a night
_RECENT = 5  # days whose flags are listed


def left_out(data: RealizedCov, ratio: float | None, in_money: bool, unfinished: str) -> list[str]:
    """Name what a figure leaves out, in a few words. ``ratio`` is as for `WITH_NIGHTS`."""
    words = []
    if data._closes:
        if data._closes.has_nights and not in_money:
            words.append("trading hours only, the overnight move is LEFT OUT")
    elif ratio is None:
        words.append("without returns, any overnight move is LEFT OUT")
    elif 0.1 < ratio <= WITH_NIGHTS and not are_squares(diagonal(data.values), data.returns):
        words.append("the returns show no overnight move, so any is LEFT OUT")
    if unfinished:
        words.append(f"the unfinished day {unfinished} is left out")
    elif data._unfinished:
        words.append(f"TOO LOW, as the last day is unfinished ({data.flags.iloc[-1]})")
    return words


def flag_notes(data: RealizedCov, in_money: bool) -> list[str]:
    """List the latest days' flags, and the nights that were taken for splits."""
    if not data._closes:
        return []
    flags, notes = data.flags, []
    if len(recent := flags[flags.index.isin(data.dates[-_RECENT:])]):
        days = "; ".join(f"{label(day)}: {words}" for day, words in recent.items())
        short = " A short day lowers the forecasts after it." * ("ended" in days or "began" in days)
        notes.append(f"Among the last days, {days}.{short}")
    if in_money and (splits := data._closes.splits(data.dates, data.assets)):
        places = listing(f"{words}, before {data._label(t)}" for t, words in splits)
        notes.append(f"NOT IN THE SCENARIOS: {places}. If the move was real, add a stress test.")
    return notes
