"""The search for the order of the assets under which a Riesz distribution fits best."""

from bayescaw._api.fit import Fit
from bayescaw._api.model import Model
from bayescaw._base.arrays import When
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import in_order
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import bfgs, one_thread
from bayescaw._model.given_means import GivenMeans

_LEAST_GAIN = 0.05  # in log-likelihood, for which an asset is moved


def _round(fit: Fit, order: list[str], left: list[list[str]]) -> list[str]:
    """Move each asset to its best place around the fit's means, but back to no order ``left``."""
    likelihood, thetas = fit._estimate.forecaster.scored, fit._estimate.thetas
    means = likelihood.means(thetas)

    def objective(assets: list[str]) -> Objective:
        given = GivenMeans(means, repr(fit.model), in_order(likelihood.distribution.name, assets))
        return Objective(given._bind(likelihood.data, fit.start, likelihood.init))

    # Unconstrained numbers are measured from the bounds, and so are a start in any order.
    first = objective(order)
    x = first.bounds.unconstrain(thetas[0, -first.likelihood.space.size :])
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
        With ``dist="riesz"``, ``"t-riesz"`` or ``"f-riesz"``. For `Factors`, it is the factors
        that are ordered.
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
    distribution = model._orderable()
    if not distribution._has_order:
        raise ValueError(
            f"The distribution of {model!r} is the same in any order of the assets: only "
            'dist="riesz", "t-riesz" and "f-riesz" depend on it'
        )
    order = distribution._asset_order or list(model._bind(data, start, init).scored.data.assets)
    left = list[list[str]]()
    while order not in left:
        left.append(order)
        model = model._with_dist(in_order(distribution.name, order))
        fit = model.fit(data, start, init)
        with one_thread():
            order = _round(fit, order, left)
    return model
