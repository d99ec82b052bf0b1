"""The search for the order of the assets under which a Riesz distribution fits best."""

from dataclasses import replace

from bayescaw._base.arrays import When
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._distributions.base import in_order
from bayescaw._inference.fit import Fit
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import bfgs, one_thread
from bayescaw._model.family import Family
from bayescaw._model.model import Model
from bayescaw._model.pooled import _GivenMeans

_LEAST_GAIN = 0.05  # in log-likelihood, for which an asset is moved


def _round(fit: Fit, order: list[str], left: list[list[str]]) -> list[str]:
    """Move each asset to its best place around the fit's means, but back to no order ``left``."""
    likelihood, means = fit._likelihood, fit._likelihood.means(fit._thetas)

    def objective(assets: list[str]) -> Objective:
        given = _GivenMeans(means, repr(fit.model), in_order(likelihood.distribution.name, assets))
        return Objective(given._bind(fit.data, fit.start, likelihood.init))

    # Unconstrained numbers are measured from the bounds, and so are a start in any order.
    first = objective(order)
    x = first.bounds.unconstrain(fit._thetas[0, -first.likelihood.space.size :])
    best = bfgs(first, x, first.metric(x))
    for asset in list(order):
        others = [name for name in order if name != asset]
        x, metric = best.x, objective(order).metric(best.x)
        for place in range(len(order)):
            trial = [*others[:place], asset, *others[place:]]
            if trial != order and trial not in left:
                point = bfgs(objective(trial), x, metric, 1e-3, best.value)
                if point.value > best.value + _LEAST_GAIN:
                    best, order = point, trial
    return order


def order_assets(
    model: Model, data: RealizedCov, start: When | None = None, init: str = "mean"
) -> Model:
    """Search for the order of the assets in which a Riesz distribution fits best.

    Around the fitted means, each asset in turn is tried in every place, with the degrees of freedom
    estimated anew, and moved to the best. Then the model is fitted again, until no asset moves.
    That takes about ``n^2`` short climbs a round, and may end at an order that is only locally
    best. The search is part of the estimation: give it no day that is to be forecast.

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
    require_data(data)
    order, left = model._distribution._asset_order or list(data.assets), list[list[str]]()
    while order not in left:
        left.append(order)
        model = replace(model, dist=in_order(model._distribution.name, order))
        fit = model.fit(data, start, init)
        with one_thread():
            order = _round(fit, order, left)
    return model
