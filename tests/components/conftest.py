import numpy as np
import pytest

import bayescaw as bc


@pytest.fixture
def workflow(tmp_path):
    """Take a model through sampling, saving, forecasts, risk and a backtest."""

    def run(fit):
        model, data = fit.model, fit.data
        options = {"draws": 150, "tune": 150, "chains": 2, "cores": 1, "progressbar": False}
        with pytest.warns(bc.ConvergenceWarning, match="too few"):
            post = model.sample(data, random_seed=0, **options)
        for name, error in fit.std_errors("hessian").items():
            assert (abs(post.params[name] - fit.params[name]) < 1.5 * error).all(), name
        post.save(tmp_path / "post.nc")
        loaded = bc.load(tmp_path / "post.nc")
        tomorrow = loaded.forecast(2, draws=300, random_seed=0).mean.values[0]
        np.testing.assert_allclose(tomorrow, fit.forecast(1, draws=2).mean[0], rtol=0.1)
        risk = fit.risk("equal", 1, draws=2000, parameter_draws=0, random_seed=0)
        assert risk.value_at_risk.item() == pytest.approx(2.4 * tomorrow.mean() ** 0.5, rel=0.25)
        test = bc.backtest({"ours": model, "ewma": bc.EWMA()}, data, split=len(data) // 2)
        losses = test.losses("stein").mean()
        assert losses["ours"] < losses["ewma"]
        return loaded

    return run
