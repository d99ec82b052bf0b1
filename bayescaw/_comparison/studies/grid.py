"""The grids of models in a study file, and the columns that describe a model."""

import dataclasses
from collections.abc import Mapping
from itertools import product
from typing import Any

from bayescaw._base.spec import from_dict
from bayescaw._model.model import Model

_SEQUENCES = ("windows",)  # settings whose single value is itself a list


def _choices(name: str, value: Any) -> list[Any]:
    """List the values of one setting: a list is a choice, in a nested table too."""
    if isinstance(value, list) and (name not in _SEQUENCES or list in map(type, value)):
        if not value:
            raise ValueError(f"{name} is an empty list, which leaves no model")
        return [choice for item in value for choice in _choices(name, item)]
    if isinstance(value, Mapping) and name != "priors":
        return _combinations(value)
    return [None if value == "none" else value]


def _combinations(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    choices = [_choices(name, value) for name, value in table.items()]
    return [dict(zip(table, values, strict=True)) for values in product(*choices)]


def expand(block: Mapping[str, Any]) -> list[Model]:
    """Return every model of a ``[[models]]`` table; ``orders`` lists pairs of ``p`` and ``q``."""
    settings, orders = dict(block), [dict[str, Any]()]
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
