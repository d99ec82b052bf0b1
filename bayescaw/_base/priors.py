"""Priors as plain data: printable, comparable, and storable in TOML."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array
from bayescaw._tools.arguments import hint, one_of
from bayescaw._tools.toml import match_case, match_keys

INF = np.inf
# The support of each distribution, unless it has the arguments lower and upper, and its defaults.
_FORMS: dict[str, tuple[float, float, dict[str, float | None]]] = {
    "Normal": (-INF, INF, {"mu": 0.0, "sigma": 1.0}),
    "HalfNormal": (0, INF, {"sigma": 1.0}),
    "TruncatedNormal": (-INF, INF, {"mu": 0.0, "sigma": 1.0, "lower": -INF, "upper": INF}),
    "SignedChi": (-INF, INF, {"nu": None, "sigma": 1.0}),
    "StudentT": (-INF, INF, {"nu": None, "mu": 0.0, "sigma": 1.0}),
    "LogNormal": (0, INF, {"mu": 0.0, "sigma": 1.0}),
    "Gamma": (0, INF, {"alpha": None, "beta": None}),
    "Exponential": (0, INF, {"lam": None}),
    "InverseGamma": (0, INF, {"alpha": None, "beta": None}),
    "Beta": (0, 1, {"alpha": None, "beta": None}),
    "Uniform": (0, 1, {"lower": 0.0, "upper": 1.0}),
}
_ENDS = ("lower", "upper")


class Prior:
    """A prior for one named parameter, in the units of the data.

    It is restricted to the parameter's own range, such as ``nu > n - 1``.

    Parameters
    ----------
    dist : str
        The name of a PyMC distribution: Normal, HalfNormal, TruncatedNormal, StudentT, LogNormal,
        Gamma, Exponential, InverseGamma, Beta or Uniform. Or SignedChi: ``sigma`` times a chi
        variable with ``nu`` degrees of freedom and a random sign, which at ``nu=1`` is normal.
    **arguments : float, array_like or Prior
        Its arguments, as PyMC names them. Arrays broadcast against the parameter's free entries.
        An argument that is a prior is sampled too, under a name such as ``A_mu``, and is shared by
        all assets, with one value for each lag. The ends ``lower`` and ``upper`` must be numbers.

    Examples
    --------
    >>> bc.CAW(priors={"nu": bc.Prior("Gamma", alpha=4, beta=0.2)})
    >>> centre, spread = bc.Prior("Normal", mu=0.5, sigma=0.2), bc.Prior("HalfNormal", sigma=0.1)
    >>> bc.CAW(priors={"A": bc.Prior("Normal", mu=centre, sigma=spread)})
    """

    __slots__ = ("_dist", "_numbers", "_priors")

    def __init__(self, dist: str, **arguments: "ArrayLike | Prior") -> None:
        one_of("dist", dist, _FORMS)
        defaults = _FORMS[dist][2]
        for name in arguments.keys() - defaults.keys():
            raise ValueError(f"A {dist} prior has no argument {name!r}. {hint(name, defaults)}")
        self._dist, self._numbers, self._priors = dist, dict[str, Array](), dict[str, Prior]()
        for name, given in (defaults | arguments).items():
            what = f"{name} of a {dist} prior"
            if given is None:
                raise ValueError(f"A {dist} prior needs {name!r}")
            if isinstance(given, Prior | Mapping):
                if name in _ENDS:
                    raise ValueError(f"{what} must be a number, not a prior")
                self._priors[name] = prior = _as_prior(name, given)
                if name != "mu" and np.any(prior._support[1] <= 0):
                    raise ValueError(f"{what} must be positive, and {prior} never is")
                continue
            self._numbers[name] = value = np.array(given, dtype=float)
            value.flags.writeable = False
            open_end = dist == "TruncatedNormal" and name in _ENDS
            if np.isnan(value).any() or not (open_end or np.isfinite(value).all()):
                raise ValueError(f"{what} must be finite, not {given!r}")
            if name not in ("mu", *_ENDS) and (value <= 0).any():
                raise ValueError(f"{what} must be positive, not {given!r}")
        if np.any(self._support[0] >= self._support[1]):
            raise ValueError(f"lower of a {dist} prior must be below upper")

    @property
    def _support(self) -> tuple[Array, Array]:
        lower, upper, _ = _FORMS[self._dist]
        ends = {"lower": np.array(lower), "upper": np.array(upper)} | self._numbers
        return ends["lower"], ends["upper"]

    @property
    def _arguments(self) -> dict[str, "Array | Prior"]:
        """The arguments in their order, without an end that is infinite."""
        given = {name: value for name, value in self._numbers.items() if np.isfinite(value).any()}
        both = given | self._priors
        return {name: both[name] for name in _FORMS[self._dist][2] if name in both}

    def _to_dict(self) -> dict[str, Any]:
        return {"dist": self._dist} | {
            name: value._to_dict() if isinstance(value, Prior) else value.tolist()
            for name, value in self._arguments.items()
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._to_dict() == other._to_dict()

    def __hash__(self) -> int:
        return hash(self._dist)

    def __repr__(self) -> str:
        words = [
            f"{name}={value if isinstance(value, Prior) else value.tolist()!r}"
            for name, value in self._arguments.items()
        ]
        return f"Prior({', '.join([repr(self._dist), *words])})"

    def __str__(self) -> str:
        def brief(value: "Array | Prior") -> str:
            if isinstance(value, Prior):
                return str(value)
            low, high = value.min(), value.max()
            return f"{low:.3g}" + (f" to {high:.3g}" if high > low else "")

        return f"{self._dist}({', '.join(f'{k}={brief(v)}' for k, v in self._arguments.items())})"


type PriorSettings = Mapping[str, Prior | Mapping[str, object]]  # as a user gives them


def _as_prior(name: str, given: object) -> Prior:
    if isinstance(given, Mapping) and "dist" in (table := match_keys(given, ["dist"])):
        dist = match_case(table.pop("dist"), _FORMS)
        one_of("dist", dist, _FORMS)
        return Prior(dist, **match_keys(table, _FORMS[dist][2]))
    if not isinstance(given, Prior):
        raise ValueError(
            f"The prior for {name!r} must be like bc.Prior('Normal', mu=0, sigma=1) or "
            f"{{'dist': 'Normal', 'mu': 0, 'sigma': 1}}, not {given!r}"
        )
    return given


class Priors(Mapping[str, Prior]):
    """An immutable, hashable mapping from parameter names to priors."""

    def __init__(self, given: PriorSettings) -> None:
        if not isinstance(given, Mapping):
            raise ValueError(f"priors must map parameter names to priors, not be {given!r}")
        self._priors = {name: _as_prior(name, prior) for name, prior in given.items()}

    def _to_dict(self) -> dict[str, Any]:
        return {name: prior._to_dict() for name, prior in self.items()}

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._priors)
