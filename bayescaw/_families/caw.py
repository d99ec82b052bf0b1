"""The conditional autoregressive Wishart model and its variants."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bayescaw._data.arguments import integer
from bayescaw._families.leverage import Leverage
from bayescaw._families.long_run import LongRun
from bayescaw._families.recursive.design import Design
from bayescaw._families.recursive.model import RecursiveModel


@dataclass(frozen=True, repr=False)
class CAW(RecursiveModel):
    """The CAW(p, q) model of Golosnoy, Gribisch and Liesenfeld (2010).

    ``R_t`` has mean ``S_t = C C' + sum_i B_i S_(t-i) B_i' + sum_j A_j R_(t-j) A_j'``.

    Parameters
    ----------
    p : int
        Lags of ``S`` (``B`` matrices), 0 or more.
    q : int
        Lags of ``R`` (``A`` matrices), 1 or more.
    structure : {"diagonal", "scalar", "full"}
        The form of each ``A`` and ``B``. A scalar one is a number times the identity.
    long_run : Midas or Kernel, optional
        A slowly moving level, around which the recursion then runs.
    leverage : Leverage, optional
        Coefficients that switch after a down day (Anatolyev and Kobotaev 2015).
    targeting : bool
        Whether ``S`` reverts to the sample mean, in place of an estimated ``C``.
    dist : {"wishart", "t-wishart", "matrix-f"}
        The distribution of ``R_t``. The last two have heavier tails, set by ``kappa``.
    priors : dict, optional
        A `Prior` for any parameter, by name, in place of its default.

    Examples
    --------
    >>> fit = bc.CAW(2, 1, structure="full").fit(bc.example())
    >>> fit.forecast(10).interval(0.9)
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    long_run: LongRun | None = None
    leverage: Leverage | None = None
    targeting: bool = False
    dist: str = "wishart"
    priors: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        if not isinstance(self.long_run, LongRun | None):
            raise ValueError(f"long_run must be bc.Midas() or bc.Kernel(), not {self.long_run!r}")
        if not isinstance(self.leverage, Leverage | None):
            raise ValueError(f"leverage must be bc.Leverage(), not {self.leverage!r}")
        if self.targeting and self.long_run is not None:
            raise ValueError("targeting and long_run each set the level of S: choose one")
        super().__post_init__()

    @property
    def _design(self) -> Design:
        inputs = tuple((lag, 1) for lag in range(1, self.q + 1))
        return Design(
            self.p, inputs, self.structure, self.dist, self.targeting, self.long_run, self.leverage
        )

    def _simpler(self) -> list[dict[str, Any]]:
        changes = super()._simpler()
        if self.p == 1 and self.leverage is not None:  # no B is left to switch
            changes.append({"p": 0, "leverage": replace(self.leverage, switch="A")})
        elif self.p > 0:
            changes.append({"p": self.p - 1})
        if self.q > 1:
            changes.append({"q": self.q - 1})
        if (leverage := self.leverage) is not None:
            if leverage.structure == "full":
                changes.append({"leverage": replace(leverage, structure="diagonal")})
            if leverage.switch == "AB":
                changes.append({"leverage": replace(leverage, switch="A")})
            if leverage.structure == "diagonal" and leverage.switch == "A":
                changes.append({"leverage": None})
        return changes
