"""Coefficients that switch after a down day (Anatolyev and Kobotaev 2015)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescaw._families.coefficients import coefficient
from bayescaw._tools.arguments import one_of
from bayescaw._tools.spec import Spec
from bayescaw.extend import (
    Array,
    Parameter,
    Params,
    Past,
    RealizedCov,
    Sample,
    Tensor,
    diagonal,
    outer,
    sandwich,
    symmetric,
)

SWITCH = {"A": "G", "B": "H"}


def down_days(leverage: "Leverage", data: RealizedCov) -> Array:
    """Mark the days that are down for each asset, ``(days, n)``."""
    down = getattr(data, leverage._series).reshape(len(data), -1) < 0
    return np.broadcast_to(down, (len(data), len(data.assets)))


def shift(name: str, k: int, down: Tensor, params: Params) -> Tensor:
    """Return what the falls ``down`` add to the ``k``-th ``A`` or ``B``."""
    rows = down[..., :, None] * params[SWITCH[name]][..., k, :, :]
    if (columns := params.get(f"{SWITCH[name]}_col")) is None:
        return rows
    return rows + columns[..., k, :, :] * down[..., None, :]


def passed_on(name: str, params: Params) -> Tensor:
    """Return what ``A`` or ``B`` passes on of the target: the sum over lags of ``E[M T M']``.

    Switches count only where the intercept is constant, and so ``params`` has ``down_together``.
    """
    T, M, switch = params["target"], params[name], SWITCH[name]
    if switch not in params or "down_together" not in params:
        return sandwich(M, T).sum(axis=-3)
    chance, G = diagonal(params["down_together"]), params[switch]
    V, columns = params["down_together"] - outer(chance), params.get(f"{switch}_col", 0 * G)
    total = sandwich(M + chance[:, None] * G + columns * chance, T) + sandwich(G, T) * V
    total = total + sandwich(columns, T * V) + 2 * symmetric((G @ T * V) @ columns.mT)
    return total.sum(axis=-3)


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
    intercept : {"switching", "constant"}
        For a model with a target or a long-run level. The paper switches deviations from the level,
        so that the intercept switches too. "constant" switches the matrices themselves, and sets
        the intercept so that ``S`` reverts to the level, given the sample's down days.
    """

    on: str = "asset"
    switch: str = field(default="A", metadata={"words": ("A", "AB")})
    structure: str = "diagonal"
    intercept: str = "switching"

    def __post_init__(self) -> None:
        one_of("on", self.on, ("asset", "market"))
        one_of("switch", self.switch, ("A", "AB"))
        one_of("structure", self.structure, ("diagonal", "full"))
        one_of("intercept", self.intercept, ("switching", "constant"))

    def _to_dict(self) -> dict[str, Any]:
        """Leave out the default intercept, so that studies still find the work that they kept."""
        return {k: v for k, v in super()._to_dict().items() if (k, v) != ("intercept", "switching")}

    def _together(self, data: RealizedCov, start: int) -> Array:
        """Return how often each two assets were down together, on the eves of the scored days."""
        down = down_days(self, data)[start - 1 : -1].astype(float)
        return down.T @ down / len(down)

    @property
    def _series(self) -> str:
        return "returns" if self.on == "asset" else "market"

    def _down(self, past: Past, lag: int) -> Tensor:
        """Return `down_days` as a step sees it, ``lag`` days before, ``(..., n or 1)``."""
        return (past.returns(lag) if self.on == "asset" else past.market(lag)[..., None]) < 0

    def _parameters(self, name: str, lags: list[int], sample: Sample) -> list[Parameter]:
        """List the switches of ``A`` or ``B``."""
        parts = {SWITCH[name]: self.structure}
        if self.structure == "full" and self.on == "asset" and sample.n > 1:
            parts[f"{SWITCH[name]}_col"] = "cross"
        return [coefficient(k, name, form, lags, sample, 0, 0, 0.15) for k, form in parts.items()]
