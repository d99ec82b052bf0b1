"""What a family may declare beside its parameters: sample statistics, and derived parameters."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, Params
from bayescaw._base.parameters import Statistics, Values
from bayescaw._data.container import RealizedCov
from bayescaw._tools.arguments import as_floats, one_of

_SUPPORTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "real": (np.isfinite, "be finite"),
    "positive": (lambda x: x > 0, "be finite and positive"),
    "nonnegative": (lambda x: x >= 0, "not be negative"),
    "probability": (lambda x: (x >= 0) & (x <= 1), "lie between 0 and 1"),
}


@dataclass(frozen=True, eq=False)
class Statistic:
    """Something that a step takes from the estimation sample, other than by the likelihood.

    The step finds it in ``params``. It is saved with a result and stays the same on later data, so
    a forecast never learns from the days that it predicts.

    Parameters
    ----------
    name : str
        "target" replaces the mean matrix as the target of a family that has ``targeting``.
    estimate : function
        From the data, with any gaps filled, and the position of the first scored day, to a number,
        a vector by asset or a matrix. It may return None if the data lack what it needs.
    shown : bool
        Whether ``result.params`` has it, and `fix` and `simulate` take it.
    n_params : int
        How many parameters it counts as in BIC and AIC, if it is shown.
    support : {"real", "positive", "nonnegative", "probability"}
        The values that a user may give it.

    Examples
    --------
    >>> bc.extend.Statistic("median", lambda data, start: np.median(data.values[start:], axis=0))
    """

    name: str
    estimate: Callable[[RealizedCov, int], ArrayLike | None]
    _: KW_ONLY
    shown: bool = True
    n_params: int = 0
    support: str = "real"

    def __post_init__(self) -> None:
        one_of("support", self.support, _SUPPORTS)

    def _read(self, given: ArrayLike) -> Array:
        """Return a user's value as an array, or refuse it."""
        value, (holds, rule) = as_floats(given, self.name), _SUPPORTS[self.support]
        if not np.isfinite(value).all():
            raise ValueError(f"{self.name} has entries that are not finite")
        if not holds(value).all():
            raise ValueError(f"{self.name} must {rule}, and is {value}")
        return value


def estimate_statistics(declared: list[Statistic], data: RealizedCov, start: int) -> Statistics:
    """Return the values of those statistics that these data have."""
    values = {statistic.name: statistic.estimate(data, start) for statistic in declared}
    return {name: np.asarray(x, dtype=float) for name, x in values.items() if x is not None}


@dataclass(frozen=True, eq=False)
class Derived:
    """A function of the parameters that ``result.params`` shows beside them.

    It lets a family be estimated in convenient coordinates, and read in those of its paper. If
    `fix` or `simulate` is given a value for it, that must agree with the parameters.

    Parameters
    ----------
    name : str
    value : function
        From one set of parameters, as a step takes them, to its value.
    dims : tuple of str
        The names of its dimensions.
    solve : function, optional
        Lets a user give it in place of some parameters. It takes the user's value and the other
        parameters, and returns a dictionary of those that follow from them.
    replaces : tuple of str
        Parameters that are ignored if it is given. Such a value is taken as it is.

    Examples
    --------
    >>> bc.extend.Derived(
    ...     "persistence",
    ...     lambda params: params["a"] + params["b"],
    ...     solve=lambda value, params: {"b": value - params["a"]},
    ... )
    """

    name: str
    value: Callable[[Params], Array]
    dims: tuple[str, ...] = ()
    _: KW_ONLY
    solve: Callable[[ArrayLike, Params], Values] | None = None
    replaces: tuple[str, ...] = ()
