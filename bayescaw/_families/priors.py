"""Priors as plain data: printable, comparable, and storable in TOML."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayescaw._blocks.kernels import priors as kinds
from bayescaw._data.arguments import hint, one_of

Array = np.ndarray
INF = np.inf


class _Form(NamedTuple):
    arguments: dict[str, float | None]  # with their defaults
    row: Callable[..., tuple[Any, ...]]  # lower, upper, kind, a, b, c of `kinds.constrain`


_FORMS = {
    "Normal": _Form(
        {"mu": 0.0, "sigma": 1.0}, lambda mu, sigma: (-INF, INF, kinds.NORMAL, mu, sigma, 0)
    ),
    "HalfNormal": _Form({"sigma": 1.0}, lambda sigma: (0, INF, kinds.NORMAL, 0, sigma, 0)),
    "TruncatedNormal": _Form(
        {"mu": 0.0, "sigma": 1.0, "lower": -INF, "upper": INF},
        lambda mu, sigma, lower, upper: (lower, upper, kinds.NORMAL, mu, sigma, 0),
    ),
    "SignedChi": _Form(
        {"nu": None, "sigma": 1.0}, lambda nu, sigma: (-INF, INF, kinds.NORMAL, 0, sigma, nu - 1)
    ),
    "StudentT": _Form(
        {"nu": None, "mu": 0.0, "sigma": 1.0},
        lambda nu, mu, sigma: (-INF, INF, kinds.STUDENT, mu, sigma, nu),
    ),
    "LogNormal": _Form(
        {"mu": 0.0, "sigma": 1.0}, lambda mu, sigma: (0, INF, kinds.LOG_NORMAL, mu, sigma, 0)
    ),
    "Gamma": _Form(
        {"alpha": None, "beta": None}, lambda alpha, beta: (0, INF, kinds.GAMMA, alpha, beta, 0)
    ),
    "Exponential": _Form({"lam": None}, lambda lam: (0, INF, kinds.GAMMA, 1, lam, 0)),
    "InverseGamma": _Form(
        {"alpha": None, "beta": None},
        lambda alpha, beta: (0, INF, kinds.INVERSE_GAMMA, alpha, beta, 0),
    ),
    "Beta": _Form(
        {"alpha": None, "beta": None}, lambda alpha, beta: (0, 1, kinds.BETA, alpha, beta, 0)
    ),
    "Uniform": _Form(
        {"lower": 0.0, "upper": 1.0}, lambda lower, upper: (lower, upper, kinds.FLAT, 0, 0, 0)
    ),
}


class Prior:
    """A prior for one named parameter, in the units of the data.

    It is restricted to the parameter's own range, such as ``nu > n - 1``.

    Parameters
    ----------
    dist : str
        The name of a PyMC distribution: Normal, HalfNormal, TruncatedNormal, StudentT, LogNormal,
        Gamma, Exponential, InverseGamma, Beta or Uniform. Or SignedChi: ``sigma`` times a chi
        variable with ``nu`` degrees of freedom and a random sign, which at ``nu=1`` is normal.
    **arguments : float or array_like
        Its arguments, as PyMC names them. Arrays broadcast against the parameter's free entries.

    Examples
    --------
    >>> bc.CAW(priors={"nu": bc.Prior("Gamma", alpha=4, beta=0.2)})
    """

    __slots__ = ("_arguments", "_dist")

    def __init__(self, dist: str, **arguments: Any) -> None:
        one_of("dist", dist, _FORMS)
        defaults = _FORMS[dist].arguments
        for name in arguments.keys() - defaults.keys():
            raise ValueError(f"A {dist} prior has no argument {name!r}. {hint(name, defaults)}")
        values = {}
        for name, given in (defaults | arguments).items():
            if given is None:
                raise ValueError(f"A {dist} prior needs {name!r}")
            values[name] = value = np.array(given, dtype=float)
            value.flags.writeable = False
            open_end = dist == "TruncatedNormal" and name in ("lower", "upper")
            if np.isnan(value).any() or not (open_end or np.isfinite(value).all()):
                raise ValueError(f"{name} of a {dist} prior must be finite, not {given!r}")
            if name not in ("mu", "lower", "upper") and (value <= 0).any():
                raise ValueError(f"{name} of a {dist} prior must be positive, not {given!r}")
        if "lower" in values and (values["lower"] >= values["upper"]).any():
            raise ValueError(f"lower of a {dist} prior must be below upper")
        self._dist, self._arguments = dist, values

    def _table(self, shape: tuple[int, ...]) -> Array:
        """Return ``lower, upper, kind, a, b, c`` for each entry of a parameter."""
        columns = _FORMS[self._dist].row(**self._arguments)
        return np.column_stack([np.broadcast_to(column, shape).ravel() for column in columns])

    def _to_dict(self) -> dict[str, Any]:
        given = {name: value for name, value in self._arguments.items() if np.isfinite(value).any()}
        return {"dist": self._dist} | {name: value.tolist() for name, value in given.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._to_dict() == other._to_dict()

    def __hash__(self) -> int:
        return hash(self._dist)

    def __repr__(self) -> str:
        settings = self._to_dict()
        words = [repr(settings.pop("dist")), *(f"{k}={v!r}" for k, v in settings.items())]
        return f"Prior({', '.join(words)})"

    def __str__(self) -> str:
        words = []
        for name, value in self._arguments.items():
            low, high = value.min(), value.max()
            if np.isfinite(value).any():
                words.append(f"{name}={low:.3g}" + (f" to {high:.3g}" if high > low else ""))
        return f"{self._dist}({', '.join(words)})"


class Priors(Mapping[str, Prior]):
    """An immutable, hashable mapping from parameter names to priors."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        if not isinstance(given, Mapping):
            raise ValueError(f"priors must map parameter names to priors, not be {given!r}")
        self._priors = {}
        for name, prior in given.items():
            if isinstance(prior, Mapping) and "dist" in prior:
                prior = Prior(**prior)
            if not isinstance(prior, Prior):
                raise ValueError(
                    f"The prior for {name!r} must be like bc.Prior('Normal', mu=0, sigma=1) or "
                    f"{{'dist': 'Normal', 'mu': 0, 'sigma': 1}}, not {prior!r}"
                )
            self._priors[name] = prior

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
