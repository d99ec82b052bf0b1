"""The search for the order of the assets under which a Riesz distribution fits best."""

from dataclasses import replace

from bayescaw._base.arrays import When
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import in_order
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import bfgs, one_thread
from bayescaw._inference.search import search
from bayescaw._model.family import Family
from bayescaw._model.model import Model

_LEAST_GAIN = 0.05  # in log-likelihood, for which an asset is moved


def order_assets(
    model: Model, data: RealizedCov, start: When | None = None, init: str = "mean"
) -> Model:
    """Search for the order of the assets in which a Riesz distribution fits best.

    Each asset in turn is tried in every place, with all parameters estimated anew, and moved to the
    best, until none moves. That takes about ``n^2`` short climbs a round, and may end at an order
    that is only locally best. The search is part of the estimation: give it no day that is to be
    forecast.

    Parameters
    ----------
    model : Model
        With ``dist="riesz"``, ``"t-riesz"`` or ``"f-riesz"``.
    data, start, init
        As in `Model.build`.

    Returns
    -------
    Model
        The same, with a ``dist`` such as ``"f-riesz(IBM, GE, AXP)"``. Its results have the assets
        in the order of the data.

    Examples
    --------
    >>> bc.order_assets(bc.CAW(dist="f-riesz"), data).fit(data)
    """
    if not isinstance(model, Family) or not model._distribution._has_order:
        raise ValueError(
            f"The distribution of {model!r} is the same in any order of the assets: only "
            'dist="riesz", "t-riesz" and "f-riesz" depend on it'
        )
    likelihood = model._bind(data, start, init)
    likelihood.require_days()
    likelihood.announce_fallback()
    order = likelihood.distribution._asset_order or list(data.assets)

    def ordered(assets: list[str]) -> Family:
        return replace(model, dist=in_order(likelihood.distribution.name, assets))

    def objective(assets: list[str]) -> Objective:
        return Objective(ordered(assets)._bind(data, start, init, likelihood.statistics))

    with one_thread():
        # Unconstrained numbers are measured from the bounds, and so are a start in any order.
        x = likelihood.space.bounds.unconstrain(search(likelihood).thetas[0])
        best, tried, before = bfgs(objective(order), x, None), {tuple(order)}, None
        while order != before:
            before = order
            for asset in before:
                others = [name for name in order if name != asset]
                x, metric = best.x, objective(order).metric(best.x)
                for place in range(len(order)):
                    trial = [*others[:place], asset, *others[place:]]
                    if tuple(trial) not in tried:
                        tried.add(tuple(trial))
                        point = bfgs(objective(trial), x, metric, 1e-3, best.value)
                        if point.value > best.value + _LEAST_GAIN:
                            best, order = point, trial
    return ordered(order)
