import numpy as np
import pytest

import bayescaw as bc


@pytest.fixture
def workflow(tmp_path):
    """Take a model through sampling, saving, forecasts, risk and a backtest."""

    def run(model, data):
        fit = model.fit(data[:-50])
        options = {"draws": 60, "tune": 80, "chains": 2, "cores": 1, "progressbar": False}
        with pytest.warns(bc.ConvergenceWarning, match="too few"):
            post = model.sample(fit.data, random_seed=0, **options)
        for name, error in fit.std_errors("hessian").items():
            assert (abs(post.params[name] - fit.params[name]) < 3 * error).all(), name
        post.save(tmp_path / "post.nc")
        loaded = bc.load(tmp_path / "post.nc")
        tomorrow = loaded.forecast(2, draws=300, random_seed=0).mean.values[0]
        np.testing.assert_allclose(tomorrow, fit.forecast(1, draws=2).mean[0], rtol=0.1)
        risk = fit.risk("equal", 1, draws=2000, parameter_draws=0, random_seed=0)
        assert risk.value_at_risk.item() == pytest.approx(2.4 * tomorrow.mean() ** 0.5, rel=0.25)
        ratios = np.linalg.solve(fit.filter(data)[-50:], data.values[-50:])
        stein = ratios.trace(axis1=1, axis2=2) - np.linalg.slogdet(ratios)[1] - len(data.assets)
        test = bc.backtest({"ours": model}, data, split=len(fit.data))
        np.testing.assert_allclose(test.losses("stein")["ours"], stein, rtol=1e-3)
        return loaded

    return run
