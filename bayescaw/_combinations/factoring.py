"""Estimating a factor model: that is, the model of its factors."""

from dataclasses import replace

from bayescaw._base.parameters import Values
from bayescaw._combinations.factored import FactorForecaster, factor_values
from bayescaw._inference import maximum_likelihood, nuts
from bayescaw._inference.draws import Draws
from bayescaw._inference.point_estimate import PointEstimate


@maximum_likelihood.fit.register
def _fit(whole: FactorForecaster, initvals: Values | None = None) -> PointEstimate:
    own = None if initvals is None else factor_values(initvals)
    found = maximum_likelihood.fit(whole.factors, own)
    return replace(found, forecaster=whole.with_factors(found.forecaster))


@maximum_likelihood.refit.register
def _refit(whole: FactorForecaster, previous: PointEstimate) -> PointEstimate:
    before = replace(previous, forecaster=previous.forecaster.scored, history=None)
    found = maximum_likelihood.refit(whole.factors, before)
    return replace(found, forecaster=whole.with_factors(found.forecaster))


@nuts.sample.register
def _sample(whole: FactorForecaster, settings: nuts.Settings, initvals: Values | None) -> Draws:
    own = None if initvals is None else factor_values(initvals)
    found = nuts.sample(whole.factors, settings, own)
    return replace(found, forecaster=whole.with_factors(found.forecaster))
