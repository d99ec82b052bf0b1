"""A CAW with the asymmetric news term of Cappiello, Engle and Sheppard (2006)."""

import sys
from dataclasses import dataclass
from functools import cached_property

from bayescaw._base.arrays import Namespace, Params, Tensor, outer, sandwich
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.priors import PriorSettings
from bayescaw._families.caw import CAW, CAWRecursion
from bayescaw._families.caw_search import CAWSearch, Term
from bayescaw._families.coefficients import coefficient
from bayescaw._model.family import Family, State
from bayescaw._model.past import Past
from bayescaw._tools.arguments import integer

BAD_NEWS = sys.maxsize  # in place of a window: the term's input is no average of matrices


class _AsymmetricSearch(CAWSearch):
    @cached_property
    def terms(self) -> list[Term]:
        """The CAW's terms, and that of bad news."""
        return [*CAWSearch(self.likelihood).terms, Term(BAD_NEWS, 1, self.space.positions["N"][0])]

    def nested(self) -> list[Family]:
        """List the symmetric model too."""
        model = self.model
        return [CAW(model.p, model.q, model.structure, dist=model.dist), *super().nested()]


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
    _PLAN = _AsymmetricSearch

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the CAW's parameters, and ``N``."""
        N = coefficient("N", "N", self.structure, [1], sample, 0.15, 0.15, 0.2)
        return [*super().parameters(sample), N]

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, and the ``p`` latest."""
        S = super().step(params, past, state, xp)[0]
        S = S + sandwich(params["N"][..., 0, :, :], outer(xp.minimum(past.returns(1), 0.0)))
        return S, (S, *state)[: self.p]

    def _linear_form(self, params: Params) -> None:
        return None

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 0), q=integer("q", self.q, 1))
        super().__post_init__()
