"""With the accelerators off, the product is slow but whole."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from samples import TRUTH

import bayescaw as bc
from bayescaw._model.engine import Accelerator

MODELS = [
    bc.CAW(1, 1, "scalar"),
    bc.CAW(0, 1, "scalar", targeting=True, dist="t-wishart"),
    bc.CAW(0, 1, "scalar", long_run=bc.Midas(3, 4), leverage=bc.Leverage("market")),
    bc.HAR((1, 5), "scalar"),
    bc.BEKK(1, 1, "scalar"),
    bc.ReDCC(bc.Kernel(40.0)),
    bc.ReDCC(method="three-step"),
    bc.WAR(),
    bc.EWMA(),
    bc.Pool(
        [bc.CommonScale((0.6,)), bc.LogHAR((2,), market=False, method="least-squares"), bc.GAS()],
        dist="wishart",
    ),
]


@pytest.fixture(scope="module")
def data():
    return bc.example().select(["ALPHA", "BRAVO"])[:330]


def figures(model, data, path):
    fit = model.fit(data[:300])
    fit.save(path)
    loaded = bc.load(path)
    forecast = loaded.forecast(3, data, draws=200, random_seed=0)
    risk = fit.risk("equal", 3, draws=500, parameter_draws=10, random_seed=0)
    backtest = bc.backtest({"model": model}, data, split=300, horizons=(1, 2), paths=20)
    assert fit.converged
    return fit.loglik, [
        fit.summary().table["estimate"],
        forecast.mean,
        forecast.draws.std("draw"),
        risk.summary(),
        backtest.losses("stein", 2).mean(),
    ]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_family_gives_the_same_on_the_scan_and_jax(
    model, data, tmp_path, monkeypatch, on_jax
):
    loglik, fast = figures(model, data, tmp_path / "fast.nc")
    monkeypatch.setenv("BAYESCAW_ENGINE", "scan")
    for cls in Accelerator._registered:
        monkeypatch.setattr(cls, "__init__", lambda *_: pytest.fail("a kernel was used"))
    again, slow = figures(model, data, tmp_path / "slow.nc")
    assert again == pytest.approx(loglik, abs=1e-6)
    for ours, theirs in zip(slow, fast, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


def test_the_scan_on_the_default_backend(data):
    model = bc.CAW(1, 1, "scalar", targeting=True)
    point = model._bind(data).space.start
    fast, slow = (model._bind(data, engine=e).evaluate(point) for e in ("numba", "scan"))
    for ours, theirs in zip(slow, fast, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_the_package_runs_with_the_folder_gone(data, tmp_path):
    gone = shutil.ignore_patterns("_accelerators", "__pycache__")
    shutil.copytree(Path(bc.__file__).parent, tmp_path / "bayescaw", ignore=gone)
    result = bc.CAW().fix(TRUTH, data)
    result.save(tmp_path / "fit.nc")
    code = (
        "import bayescaw as b; print(b.__file__, b.load('fit.nc').forecast(2).mean[1, 0, 1].item())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.startswith(str(tmp_path)), done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(result.forecast(2).mean[1, 0, 1].item())
