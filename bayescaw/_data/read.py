"""Read realized covariances from a file."""

from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.container import RealizedCov


def read(
    source: Any, returns: Any = None, market: str | None = None, **options: Any
) -> RealizedCov:
    """Read a CSV file with a row a day and headers that name pairs of assets."""
    frame = pd.read_csv(source, index_col=0, parse_dates=True)
    pairs = [name.split("_") for name in frame.columns]
    assets = [a for a, b in pairs if a == b]
    i, j = np.array([[assets.index(name) for name in pair] for pair in pairs]).T
    values = np.full((len(frame), len(assets), len(assets)), np.nan)
    values[:, i, j] = values[:, j, i] = frame.to_numpy()
    if returns is not None:
        returns = pd.read_csv(returns, index_col=0, parse_dates=True)
    data = RealizedCov(values, frame.index, assets, returns, returns[market] if market else None)[
        options.get("first") : options.get("last")
    ]
    return data.select(options.get("assets") or assets)
