"""A CAW with the asymmetric news term of Cappiello, Engle and Sheppard (2006)."""

from dataclasses import dataclass
from typing import override

from bayescaw._families.caw import CAWRecursion
from bayescaw._families.coefficients import coefficient
from bayescaw._tools.arguments import integer
from bayescaw.extend import (
    Namespace,
    Parameter,
    Params,
    Past,
    PriorSettings,
    Sample,
    State,
    Tensor,
    outer,
    sandwich,
)


@dataclass(frozen=True, repr=False)
class AsymmetricCAW(CAWRecursion):
    """A CAW whose mean gains ``N eta eta' N'``, where ``eta = min(r, 0)`` for yesterday's returns.

    Unlike `Leverage`, this lets the size of a fall count, and not only its sign.

    Parameters
    ----------
    p, q, structure, dist, priors
        As in `CAW`. ``N`` has the structure of ``A``.

    Examples
    --------
    >>> bc.AsymmetricCAW().fit(bc.example()).params["N"]
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    dist: str = "wishart"
    priors: PriorSettings | None = None

    requires = ("returns",)
    linear = False

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the CAW's parameters, and ``N``."""
        N = coefficient("N", "N", self.structure, [1], sample, 0.15, 0.15, 0.2)
        return [*super().parameters(sample), N]

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, and the ``p`` latest."""
        S = super().step(params, past, state, xp)[0]
        S = S + sandwich(params["N"][..., 0, :, :], outer(xp.minimum(past.returns(1), 0.0)))
        return S, (S, *state)[: self.p]

    @override
    def linear_form(self, params: Params) -> None:
        return None

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        super().__post_init__()
