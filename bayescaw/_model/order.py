"""Saying when a model's results depend on the order in which the assets are listed."""

from bayescaw._base.arrays import Array
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood, parts_of


def _causes(part: Likelihood) -> list[str]:
    level, blocks, found = part.model._level, part.bound.composite, []
    if level is not None and level._whitens:
        found.append("each day is standardised by a Cholesky factor of the long-run level")
    if part.distribution._has_order and part.distribution._asset_order is None:
        found.append("a Riesz distribution takes them in turn (see bc.order_assets)")
    if blocks and len(blocks.i) < part.n * (part.n + 1) // 2:
        found.append("the composite likelihood scores blocks of neighbours")
    return found


def order_notes(forecaster: Forecaster, thetas: Array) -> list[str]:
    """Return a note with the reasons, if another order of the assets gives other results."""
    parts = parts_of(forecaster, thetas[:1]).values()
    causes = dict.fromkeys(cause for part, _ in parts if part.n > 1 for cause in _causes(part))
    note = f"These results depend on the order of the assets: {'; '.join(causes)}."
    return [note] if causes else []
