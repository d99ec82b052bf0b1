"""The grids of models in a study file, and the columns that describe a model."""

import dataclasses
import math
from collections.abc import Mapping
from itertools import product
from typing import Any

from bayescaw._api.model import Model
from bayescaw._api.toml import from_dict
from bayescaw._tools.toml import match_case, match_keys

# Settings whose single value is itself a list.
_SEQUENCES = ("windows", "decays", "regressors", "lagged", "scheduled", "members")


def _is_choice(name: str, value: Any) -> bool:
    if not isinstance(value, list):
        return False
    shares = name.lower() == "weights" and {int, float} & {*map(type, value)}  # of a pool
    return not (shares or name.lower() in _SEQUENCES) or list in map(type, value)


def _is_table(name: str, value: Any) -> bool:
    return isinstance(value, Mapping) and name.lower() != "priors"


def size(value: Any, name: str = "") -> int:
    """Count the models of a ``[[models]]`` table without making them."""
    if name.lower() == "orders" and isinstance(value, list):
        return max(1, len(value))
    # An empty list is refused later, but must not hide the size of the rest.
    if _is_choice(name, value):
        return max(1, sum(size(item, name) for item in value))
    return math.prod(size(v, k) for k, v in value.items()) if _is_table(name, value) else 1


def _choices(name: str, value: Any) -> list[Any]:
    """List the values of one setting: a list is a choice, in a nested table too."""
    if _is_choice(name, value):
        if not value:
            raise ValueError(f"{name} is an empty list, which leaves no model")
        return [choice for item in value for choice in _choices(name, item)]
    if _is_table(name, value):
        return _combinations(value)
    return [None if match_case(value, ["none"]) == "none" else value]


def _combinations(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    choices = [_choices(name, value) for name, value in table.items()]
    return [dict(zip(table, values, strict=True)) for values in product(*choices)]


def expand(block: Mapping[str, Any]) -> list[Model]:
    """Return every model of a ``[[models]]`` table; ``orders`` lists pairs of ``p`` and ``q``."""
    settings, orders = match_keys(block, ("orders", "p", "q")), [dict[str, Any]()]
    if "orders" in settings:
        pairs = settings.pop("orders")
        if not (isinstance(pairs, list) and pairs) or any(
            not isinstance(pair, list) or len(pair) != 2 for pair in pairs
        ):
            raise ValueError(
                f"orders must be pairs of p and q, as in [[1, 1], [2, 1]], not {pairs}"
            )
        if {"p", "q"} & set(settings):
            raise ValueError("give orders, or p and q, but not both")
        orders = [{"p": p, "q": q} for p, q in pairs]
    return [from_dict(chosen | order) for chosen in _combinations(settings) for order in orders]


def reads(model: Any, series: str) -> bool:
    """Say whether a model, or any part of it, reacts to the ``"market"`` or the ``"covariate"``."""
    if isinstance(model, tuple | list):
        return any(reads(part, series) for part in model)
    if not dataclasses.is_dataclass(model):
        return False
    parts = [getattr(model, field.name) for field in dataclasses.fields(model)]
    return getattr(model, "on", None) == series or reads(parts, series)


def columns(model: Model) -> dict[str, Any]:
    """Return a model's settings as flat columns, such as ``leverage_on``."""
    found: dict[str, Any] = {}
    for name, value in model._to_dict().items():
        if isinstance(value, Mapping) and name != "priors":
            found |= {name if key == "kind" else f"{name}_{key}": v for key, v in value.items()}
        elif name != "priors":
            found[name] = " ".join(map(str, value)) if isinstance(value, list) else value
    return found


def specification(model: Model) -> str:
    """Name a model without its orders."""
    shown = [
        f"{field.name}={getattr(model, field.name)!r}"
        for field in dataclasses.fields(model)
        if field.name not in ("p", "q") and getattr(model, field.name) != field.default
    ]
    return f"{type(model).__name__}({', '.join(shown)})"


def category(model: Model) -> str:
    """Name the models that differ in size alone, and so share smaller ones."""
    flat = columns(model)
    parts = [flat.get("long_run"), flat["family"]]
    leverage = f", {flat['leverage_on']} leverage" if "leverage_on" in flat else ""
    return "-".join(filter(None, parts)) + leverage
