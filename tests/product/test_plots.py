import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayescaw as bc


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    return bc.example().select(bc.example().assets[:2])


@pytest.fixture(scope="module")
def fit(data):
    return bc.CAW(leverage=bc.Leverage("market")).fit(data[:1000])


def drawn(figure):
    figure.canvas.draw()
    return figure.axes


def test_data_and_fit_show_volatilities_and_correlations_by_date(data):
    own, pair, _ = drawn(bc.plots.data(data))
    volatility = np.sqrt(data.values.diagonal(0, 1, 2))
    np.testing.assert_allclose(own.lines[0].get_ydata(), volatility[:, 0])
    np.testing.assert_allclose(pair.lines[0].get_ydata(), data.values[:, 0, 1] / volatility.prod(1))
    np.testing.assert_array_equal(pair.lines[0].get_xdata(), data.dates)
    assert data.assets[0] in own.get_title()

    midas = bc.CAW(long_run=bc.Midas(5, 6)).fit(data)
    lines = {line.get_label(): line.get_ydata() for line in drawn(bc.plots.fitted(midas))[0].lines}
    np.testing.assert_allclose(lines["fitted"] ** 2, midas.filter()[:, 0, 0])
    np.testing.assert_allclose(lines["long-run component"] ** 2, midas.long_run()[:, 0, 0])


def test_correlograms(data, fit):
    for figure, series in (
        (bc.plots.autocorrelations(data), data.values[:, 1, 0]),
        (bc.plots.residuals(fit), fit.residuals().values[:, 1]),
    ):
        first = drawn(figure)[1].collections[0].get_segments()[0][1, 1]
        assert first == pytest.approx(np.corrcoef(series[1:], series[:-1])[0, 1], abs=0.005)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.quick
def test_fan_chart(data, fit, horizon):
    forecast = fit.forecast(horizon, random_seed=0)
    mean, realized = drawn(bc.plots.forecast(forecast, data))[1].lines
    assert mean.get_ydata()[-1] ** 2 == pytest.approx(forecast.mean[-1, 1, 1])
    assert realized.get_ydata()[-1] ** 2 == pytest.approx(data.values[999 + horizon, 1, 1])


def test_leverage_and_impulse_responses(data, fit):
    up, down = drawn(bc.plots.leverage(fit))[0].lines
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in (up, down)]
    A, G = (float(fit.params[name][0, 0, 0]) for name in "AG")
    np.testing.assert_allclose(slopes, [A**2, (A + G) ** 2])
    plain = bc.CAW().fit(data)
    response = drawn(bc.plots.impulse_response(plain, data.assets[0]))[0].lines[1].get_ydata()
    assert response[0] == pytest.approx(plain.params.A[0, 0, 0] ** 2)
    with pytest.raises(ValueError, match="no leverage"):
        bc.plots.leverage(plain)


def test_arviz_plots_name_the_assets(data):
    posterior = bc.CAW().sample(data[:300], random_seed=0, progressbar=False)
    for figure in (
        bc.plots.prior_predictive(bc.CAW(), data[:300], draws=10),
        bc.plots.posterior_predictive(posterior, draws=10),
    ):
        assert [axes.get_title() for axes in drawn(figure)] == data.assets
        assert len(figure.axes[0].lines) == 11
    assert len(drawn(bc.plots.trace(posterior, ["A", "nu"]))) == 4


def test_calibration_and_comparisons(data, fit):
    check = fit.calibration(data[:1100], draws=200, random_seed=0)
    bars = drawn(bc.plots.calibration(check))[0].containers[0].datavalues
    np.testing.assert_allclose(bars, np.histogram(check.pit, 10, (0, 1), density=True)[0])
    models = {"big": bc.CAW(), "small": bc.CAW(0, 1)}
    table = bc.compare(bc.fit_all(models, data))
    bars = drawn(bc.plots.comparison(table))[0].containers[0].datavalues
    np.testing.assert_allclose(bars, table["bic"] - table["bic"].min())
    backtest = bc.backtest(models, data, split=-100)
    total = drawn(bc.plots.cumulative_loss(backtest))[0].lines[1].get_ydata()[-1]
    assert total == pytest.approx(backtest.losses("stein").sum().diff().iloc[-1])
