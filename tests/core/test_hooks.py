"""The optional hooks of a family, as a user would write them."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import dated_data, noise_data, somewhere, with_gaps
from scipy import stats

import bayescaw as bc
from bayescaw import extend
from bayescaw._inference.search_plan import plan_for

pytestmark = pytest.mark.quick

DATA = noise_data(3, 80)
VALUES = {"a": 0.2, "b": 0.5, "nu": 9}


@dataclass(frozen=True, repr=False)
class AroundMedian(extend.Family):
    """It states neither its lags nor the series that it reads."""

    dist: str = "wishart"

    def parameters(self, sample):
        share = {"prior": bc.Prior("Beta", alpha=2, beta=2), "lower": 0, "upper": 1}
        return [
            extend.Parameter("a", start=0.1, **share),
            extend.Parameter("b", start=0.6, **share),
        ]

    def sample_statistics(self):
        def median(data, start):
            return np.median(extend.diagonal(data.values[start:]), axis=0)

        return [extend.Statistic("median", median, n_params=3, support="positive")]

    def starting_values(self, sample):
        return [{"a": 0.3, "total": 0.35}]

    def derived_parameters(self, sample):
        def solve(total, params):
            return {"b": total - params["a"]}

        return [extend.Derived("total", lambda params: params["a"] + params["b"], solve=solve)]

    def step(self, params, past, state, xp):
        a, b = (params[name][..., None, None] for name in "ab")
        S = a * extend.outer(past.returns(1)) + b * past.average(3, lag=2)
        return S + params["median"] * np.eye(past.n), ()


def test_lags_and_series_are_traced_from_the_step():
    assert (AroundMedian().lags, AroundMedian().requires) == (4, ("returns",))
    with pytest.raises(bc.DataError, match="needs daily returns"):
        AroundMedian().fix(VALUES, bc.RealizedCov(DATA.values))


def test_a_statistic_is_shown_counted_saved_and_kept_on_later_days():
    fit = AroundMedian().fix(VALUES, DATA[:50])
    median = np.median(extend.diagonal(DATA.values[4:50]), axis=0)
    assert_allclose(fit.params["median"], median)
    assert fit.n_params == 6
    last = 0.2 * extend.outer(DATA.returns[-2]) + 0.5 * DATA.values[-5:-2].mean(0) + np.diag(median)
    assert_allclose(fit.filter(DATA)[-1], last)
    extend.check(fit)
    assert_allclose(fit.model.fix(VALUES | {"median": [1, 2, 3]}, DATA).params["median"], [1, 2, 3])
    with pytest.raises(ValueError, match="median must be finite and positive"):
        fit.model.fix(VALUES | {"median": [1, 2, -3]}, DATA)


def test_a_derived_parameter_may_stand_for_another_but_not_contradict_it():
    fit = AroundMedian().fix({"a": 0.2, "total": 0.7, "nu": 9}, DATA)
    assert_allclose([fit.params["b"], fit.params["total"]], [0.5, 0.7])
    with pytest.raises(ValueError, match="total is not what the other parameters imply"):
        AroundMedian().fix(VALUES | {"total": 0.8}, DATA)


def test_starting_values_join_the_search():
    starts = plan_for(AroundMedian()._bind(DATA)).starts()
    assert any(np.allclose(start[:2], [0.3, 0.05]) for start in starts)


@pytest.mark.parametrize(
    "model",
    [
        AroundMedian(),
        bc.AdditiveCAW(),
        bc.AsymmetricCAW(),
        bc.ThresholdCAW(on="asset", smooth=True),
    ],
    ids=repr,
)
def test_any_family_takes_gaps(model):
    whole, gone = dated_data(3, 80), np.zeros((80, 3), dtype=bool)
    gone[20:24, 1] = gone[50, 0] = True
    data = with_gaps(whole, gone)
    result = somewhere(model, data)
    days = zip(
        whole.values[result.start :], result.filter().values, ~gone[result.start :], strict=True
    )
    nu = result.params["nu"].item()
    terms = [stats.wishart.logpdf(R[k][:, k], nu, S[k][:, k] / nu) for R, S, k in days]
    assert_allclose(result.loglik, sum(terms))
    plain = model._bind(data, statistics=result._estimate.forecaster.statistics, engine="scan")
    assert_allclose(plain.pointwise(result._estimate.thetas[0]), terms)
