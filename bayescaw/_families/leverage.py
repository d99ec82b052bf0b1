"""Coefficients that switch after a down day (Anatolyev and Kobotaev 2015)."""

from dataclasses import dataclass

from bayescaw._base.arrays import Params, Tensor
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.spec import Spec
from bayescaw._data.arguments import one_of
from bayescaw._families.coefficients import coefficient
from bayescaw._model.past import Past

SWITCH = {"A": "G", "B": "H"}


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

    @property
    def _series(self) -> str:
        return "returns" if self.on == "asset" else "market"

    def _shift(self, name: str, k: int, lag: int, params: Params, past: Past) -> Tensor:
        """Return what the falls of ``lag`` days before add to the ``k``-th ``A`` or ``B``."""
        down = (past.returns(lag) if self.on == "asset" else past.market(lag)[..., None]) < 0
        shift = down[..., :, None] * params[SWITCH[name]][..., k, :, :]
        if (columns := params.get(f"{SWITCH[name]}_col")) is None:
            return shift
        return shift + columns[..., k, :, :] * down[..., None, :]

    def _parameters(self, name: str, lags: list[int], sample: Sample) -> list[Parameter]:
        """List the switches of ``A`` or ``B``."""
        parts = {SWITCH[name]: self.structure}
        if self.structure == "full" and self.on == "asset" and sample.n > 1:
            parts[f"{SWITCH[name]}_col"] = "cross"
        return [coefficient(k, name, form, lags, sample, 0, 0, 0.15) for k, form in parts.items()]
