import matplotlib.pyplot as plt
import numpy as np
import pytest
from samples import with_gaps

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


@pytest.fixture(scope="module")
def posterior(data):
    return bc.CAW().sample(data[:300], random_seed=0, progressbar=False)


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


def test_arviz_plots_name_the_assets(data, posterior):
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


def test_covariances_and_eigenvalues(data, fit):
    pair = drawn(bc.plots.covariances(fit, data=data[:1100]))[1]
    realized, forecast = (line.get_ydata() for line in pair.lines)
    np.testing.assert_allclose(realized, data.values[fit.start : 1100, 0, 1])
    np.testing.assert_allclose(forecast, fit.filter(data[:1100])[:, 0, 1])
    assert pair.patches[0].get_x() == pair.convert_xunits(data.dates[1000])
    own = drawn(bc.plots.covariances(data, last=5))[0]
    np.testing.assert_allclose(own.lines[0].get_ydata(), data.values[-5:, 0, 0])

    above, below = drawn(bc.plots.eigenvalues(data))
    smallest, largest = (line.get_ydata() for line in above.lines)
    np.testing.assert_allclose(smallest * largest, np.linalg.det(data.values))
    np.testing.assert_allclose(largest / below.lines[0].get_ydata(), data.values.trace(0, 1, 2))
    assert (largest > smallest).all()
    gone = np.arange(40).reshape(20, 2) == 9
    share = drawn(bc.plots.eigenvalues(with_gaps(data[:20], gone)))[1].lines[0].get_ydata()
    np.testing.assert_array_equal(np.isnan(share), gone.any(axis=1))


@pytest.mark.filterwarnings("ignore:.*has not halved")
def test_derived_quantities_show_their_medians_and_bands(data, fit, posterior):
    first, second = data.assets
    for result in (fit, posterior):
        betas, pairs = result.betas(first), result.correlations()
        response, table = result.impulse_response(first, 3), result.spillovers(3)
        for figure, values in (
            (bc.plots.betas(betas), betas[..., 1]),
            (bc.plots.correlations(pairs), pairs[..., 0, 1]),
            (bc.plots.impulse_response(response, assets=[second]), response[..., 1:, 1, 1]),
        ):
            (axes,), draws = drawn(figure), values.values.reshape(-1, values.shape[-1])
            np.testing.assert_allclose(axes.lines[-1].get_ydata(), np.median(draws, axis=0))
            top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
            assert top == pytest.approx(np.quantile(draws, 0.95, axis=0).max(), rel=0.02)
        shown = drawn(bc.plots.spillovers(table))[0].texts[1].get_text()
        assert shown == f"{np.median(table['table'].sel(asset=first, source=second)):.1f}"
    assert "doubling" in bc.plots.impulse_response(fit, first, steps=3).get_suptitle()

    with pytest.warns(UserWarning, match="has not halved"):
        lives = posterior.half_life(int(posterior.half_life().median()))
    medians, beyond = drawn(bc.plots.half_life(lives))[0].lines
    np.testing.assert_allclose(medians.get_xdata(), lives.median(["chain", "draw"]))
    assert beyond.get_xdata()[0] == lives.attrs["horizon"]
    with pytest.raises(TypeError, match=r"what result\.betas"):
        bc.plots.betas(fit)
