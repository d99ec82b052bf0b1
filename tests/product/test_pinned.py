"""Numbers that must not move: those of the released version, for every model and saved file.

``PYTHONPATH=tests python tests/product/test_pinned.py`` pins any model or file that is new.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import MODELS, short_example

import bayescaw as bc

FILE = Path(__file__).with_name("pinned.json")
PINNED = json.loads(FILE.read_text())
SAVED = {file.name: file for file in sorted(FILE.with_name("saved").glob("*.nc"))}
MODELS = MODELS | {"factors": bc.Factors(2), "factors-caw": bc.Factors(1, bc.CAW())}


def figures(result):
    """The last asset's variance, its covariance with the first, and an equal portfolio's risk."""
    found = {"loglik": [result.loglik], "filter": result.filter()[-1, -1, [0, -1]]}
    for innovations in ("model", "empirical", "calibrated"):
        options = {"draws": 200, "innovations": innovations, "random_seed": 0}
        forecast = result.forecast(3, **options)
        risk = result.risk("equal", 3, parameter_draws=0, **options)
        found[f"{innovations} mean"] = forecast.mean[-1, -1, [0, -1]]
        found[f"{innovations} draw"] = forecast.draws[-1, -1, -1, [0, -1]]
        found[f"{innovations} risk"] = [risk.value_at_risk.item(), risk.expected_shortfall.item()]
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def assert_pinned(result, name):
    for what, values in figures(result).items():
        assert_allclose(values, PINNED[name][what], rtol=1e-6, err_msg=what)


@pytest.mark.parametrize("name", MODELS)
def test_models_give_the_released_figures(name):
    assert_pinned(MODELS[name].fix(PINNED[name]["params"], short_example()), name)


@pytest.mark.parametrize("name", SAVED)
def test_saved_files_give_the_released_figures(name):
    assert_pinned(bc.load(SAVED[name]), name)


def pin_what_is_new():
    for name in [name for name in MODELS if name not in PINNED]:
        fit = MODELS[name].fit(short_example())
        params = {key: value.values.tolist() for key, value in fit.params.items()}
        PINNED[name] = {"params": params} | figures(MODELS[name].fix(params, short_example()))
    for name in [name for name in SAVED if name not in PINNED]:
        PINNED[name] = figures(bc.load(SAVED[name]))
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in PINNED.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    pin_what_is_new()
