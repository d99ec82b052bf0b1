"""Coefficients that switch after a down day (Anatolyev and Kobotaev 2015)."""

from dataclasses import dataclass

import numpy as np

from bayescaw._data.arguments import one_of
from bayescaw._data.container import RealizedCov
from bayescaw._data.errors import DataError
from bayescaw._families.spec import Spec

Array = np.ndarray


@dataclass(frozen=True, repr=False)
class Leverage(Spec):
    """Let ``A`` become ``A + G``, and perhaps ``B`` become ``B + H``, after a negative return.

    Parameters
    ----------
    on : {"asset", "market"}
        Whose return decides: each asset's own (CTAW), or the market's (MCTAW).
    switch : {"A", "AB"}
        Which coefficients switch.
    structure : {"diagonal", "full"}
        Which of their entries do. With ``on="asset"`` and "full", a down day of one asset shifts
        its row by that row of ``G``, and its column by that column of ``G_col``.
    """

    on: str = "asset"
    switch: str = "A"
    structure: str = "diagonal"

    def __post_init__(self) -> None:
        one_of("on", self.on, ("asset", "market"))
        one_of("switch", self.switch, ("A", "AB"))
        one_of("structure", self.structure, ("diagonal", "full"))

    def _require(self, data: RealizedCov) -> None:
        if self.on == "asset" and data.returns is None:
            raise DataError(
                "Leverage on each asset needs daily returns, and the data have none: "
                "use bc.read(..., returns=FILE) or RealizedCov(..., returns=ARRAY)"
            )
        if self.on == "market" and data.market is None:
            raise DataError(
                "Leverage on the market needs the market's daily returns, and the data have none: "
                "use bc.read(..., returns=FILE, market=COLUMN) or RealizedCov(..., market=ARRAY)"
            )

    def _down(self, returns: Array | None, market: Array | None, n: int) -> Array:
        """Return ``(days, n)`` ones where an asset's coefficients switch; zero is not down."""
        signs = returns if self.on == "asset" else market
        assert signs is not None
        return np.broadcast_to(signs.reshape(len(signs), -1) < 0, (len(signs), n)).astype(float)


def market_link(data: RealizedCov, start: int, scale: Array) -> dict[str, Array]:
    """Say how to simulate the market: ``beta' r`` plus noise, ``noise`` times as volatile.

    Both come from regressing the market's return on the assets'. Where that cannot be done, the
    market is the portfolio that gives each asset the same risk.
    """
    link = {"market_beta": scale.mean() / scale / len(scale), "market_noise": np.array(0.0)}
    if data.returns is None or data.market is None:
        return link
    returns, market = data.returns[start:], data.market[start:]
    beta = np.linalg.lstsq(returns, market)[0]
    explained = np.linalg.norm(returns @ beta)
    if explained == 0:
        return link
    noise = np.linalg.norm(market - returns @ beta) / explained
    return {"market_beta": beta, "market_noise": np.array(noise)}
