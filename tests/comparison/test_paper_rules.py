"""The confidence sets and the economic loss of Anatolyev and Kobotaev (2015)."""

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import CircularBlockBootstrap

import bayescaw as bc
from bayescaw._comparison import confidence_set


def test_range_max_is_the_sequence_of_tests_that_defines_it():
    rng = np.random.default_rng(0)
    losses = rng.normal(np.linspace(0, 0.5, 7), np.linspace(2, 0.5, 7), (120, 7))
    means = losses.mean(axis=0)
    samples = CircularBlockBootstrap(5, losses, seed=1).bootstrap(300)
    errors = np.array([data[0].mean(axis=0) for data, _ in samples]) - means
    left, expected, highest = list(range(7)), np.ones(7), 0.0
    while len(left) > 1:
        pairs = [(i, j) for i in left for j in left if i < j]
        gaps = np.array([errors[:, i] - errors[:, j] for i, j in pairs])
        spread = np.sqrt((gaps**2).mean(axis=1))
        statistic = max(
            abs(means[i] - means[j]) / s for (i, j), s in zip(pairs, spread, strict=True)
        )
        highest = max(highest, ((abs(gaps.T) / spread).max(axis=1) > statistic).mean())
        own = errors[:, left].T - errors[:, left].mean(axis=1)
        worst = left.pop(np.argmax((means[left] - means[left].mean()) / np.sqrt((own**2).mean(1))))
        expected[worst] = highest
    found = confidence_set.pvalues(pd.DataFrame(losses), 5, 300, "range-max", 1)
    np.testing.assert_allclose(found, expected)


def test_the_investor_reaches_the_target_with_cash_at_the_latest_rate():
    data = bc.example()[:80]
    test = bc.backtest({"ewma": bc.EWMA()}, data, split=60)
    rates = pd.Series([0.01, 0.03], data.dates[[10, 70]])
    losses = test.losses("utility_foresight", target_return=0.2, risk_free=rates)["ewma"]
    for day, rate in ((69, 0.01), (72, 0.03)):
        S, excess = test.forecasts().values[0, day - 60], data.returns[day : day + 3].mean(0) - rate
        weights = np.linalg.solve(S, excess)
        earned = (0.2 - rate) / (weights @ excess) * weights @ data.returns[day]
        assert losses.iloc[day - 60] == pytest.approx(3 * earned**2 - earned)
    with pytest.raises(bc.DataError, match="risk_free has no value on or before 2015-03"):
        test.losses("utility", risk_free=rates[1:])


def test_a_fitted_plot_takes_later_days():
    data = bc.example()[:120].select(["ALPHA"])
    fit = bc.EWMA().fit(data[:80])
    lines = bc.plots.fitted(fit, data=data[80:]).axes[0].lines
    shown = {line.get_label(): line.get_ydata() for line in lines}
    np.testing.assert_allclose(shown["realized"], np.sqrt(data.values[80:, 0, 0]))
    np.testing.assert_allclose(shown["fitted"], np.sqrt(fit.filter(data)[-40:, 0, 0]))
