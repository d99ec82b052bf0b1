"""What a risk committee reads first: the figures in money, their change, and what drives them."""

from collections.abc import Iterator

import numpy as np

from bayescaw._data.calendar import label
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.book_risk import BookRisk
from bayescaw._forecasting.output import readable
from bayescaw._forecasting.risk import MEASURES
from bayescaw._report.parts import Bar, Card, Cards, Part, Table, Text, notes
from bayescaw._tools.errors import count

LARGEST, MOST_FLAGS = 5, 15


def _change(now: float, change: float) -> str:
    if not np.isfinite(change):
        return ""
    return f"{'+' if change > 0 else ''}{readable(change)} ({change / (now - change):+.1%})"


def opening(risk: BookRisk) -> Iterator[Part]:
    """Give the total's figures, its largest contributors, and then every book's figures."""
    table, titles, total = risk.headline(), risk._titles(), risk.weights.index[0]
    cards = []
    for days, row in table.loc[total].iterrows():
        for measure, title in titles.items():
            change = _change(row[measure], row[f"{measure}_change"])
            since = change and f"{change} on the day"
            cards.append(Card(f"{count(days, 'day')}: {title}", readable(row[measure]), since))
    yield Cards(cards)
    first = table.loc[total].iloc[0]
    yield Text(
        f"Over the next day there is a {100 - 100 * risk.level:g}% chance of losing more than "
        f"{readable(first[MEASURES[0]])}. On the worst {100 - 100 * risk.shortfall_level:g}% of "
        f"such days, the mean loss is {readable(first[MEASURES[1]])}."
    )

    parts = risk._all[1].contributions.loc[total].query("weight != 0")
    parts = parts.sort_values(MEASURES[0], ascending=False)[:LARGEST]
    shares, rows = parts["value_at_risk_share"], []
    for asset, row in parts.iterrows():
        bar = Bar(shares[asset], min(shares.min(), 0), shares.max(), f"{shares[asset]:.0%}")
        rows.append([asset, readable(row["weight"]), readable(row[MEASURES[0]]), bar])
    yield Text("Largest contributors to the one-day value at risk", "heading")
    yield Table(["Asset", "Position", "Contribution", "Share"], rows)

    if len(risk.weights) > 1:
        rows = []
        for (name, days), row in table.iterrows():
            pairs = ((row[measure], row[f"{measure}_change"]) for measure in MEASURES)
            rows.append([name, days, *(x for p in pairs for x in (readable(p[0]), _change(*p)))])
        yield Text("By book", "heading")
        columns = [x for title in titles.values() for x in (title, "Change")]
        yield Table(["Book", "Days", *columns], rows)
    noise = max((table[f"{measure}_error"] / table[measure]).max() for measure in MEASURES)
    yield from notes(risk._method)
    yield Text(
        "Changes are for the same positions, so they show the market and no trades. The noise of "
        f"the simulation is at most {noise:.1%} of a figure.",
        "note",
    )


def flagged_days(data: RealizedCov) -> Iterator[Part]:
    """List the latest days that were unusual in the price files."""
    flags = data.flags
    shown = f", of which these are the last {MOST_FLAGS}" * (len(flags) > MOST_FLAGS)
    yield Text(
        f"Unusual in the price files: {count(len(flags), 'day')}{shown}. Holidays and half days "
        "appear here too."
    )
    yield Table([], [(label(day), words) for day, words in flags[::-1][:MOST_FLAGS].items()], 2)
