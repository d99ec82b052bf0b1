"""Scenarios that reuse past surprises are drawn as if wild days had been repaired.

Otherwise such a day would be drawn again, and would distort both the estimate and the surprises of
the days after it. The model's own innovations reuse no day, and so take the data as they are.
"""

from weakref import WeakKeyDictionary

from bayescaw._data import wild
from bayescaw._inference import maximum_likelihood
from bayescaw._inference.estimate import Estimate
from bayescaw._model.forecaster import Forecaster

_refits: WeakKeyDictionary[Estimate, Estimate] = WeakKeyDictionary()


def on_repaired_days(given: Forecaster, innovations: str) -> Forecaster:
    """Return the model, with its statistics, on the days that paths go on from."""
    if innovations == "model" or (data := wild.repaired(given.data)) is given.data:
        return given
    return given.model._bind(data, given.start, given.init, given.statistics, given.engine_name)


def behind_scenarios(estimate: Estimate, innovations: str) -> Estimate:
    """Return the estimate or, if it was made from wild days, the fit to the repaired ones."""
    fitted = estimate.forecaster
    if innovations == "model" or estimate.is_given or not len(wild.find(fitted.data).days):
        return estimate
    if estimate not in _refits:
        _refits[estimate] = maximum_likelihood.fit(fitted.anew(wild.repaired(fitted.data)))
    return _refits[estimate]


def wild_notes(forecaster: Forecaster, innovations: str) -> list[str]:
    """Name any wild days, and say what scenarios make of them."""
    if innovations == "model":
        return wild.notes(forecaster.data, "One such day can dominate these scenarios")
    effect = (
        "These scenarios take such days as repaired. A result that was estimated from one is "
        "fitted again for them, by maximum likelihood"
    )
    return wild.notes(forecaster.data, effect)
