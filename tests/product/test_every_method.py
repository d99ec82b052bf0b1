"""Every public method on every model in ``models/``: alone, in a pool, and as a model of factors.

Each cell works, or refuses with the reason that `refusals` expects. Other tests check numbers.
"""

import re

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from samples import MODELS, short_example

import bayescaw as bc

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayescaw.ConvergenceWarning", "ignore::UserWarning"
)
ALL = short_example().select(["ALPHA", "BRAVO"])
DATA = ALL[:-5]
FEW = {"draws": 40, "random_seed": 0}
DECIMAL = {"units": "percent", "overnight": True}
WRAPS = {
    "alone": lambda model: model,
    "pool": lambda model: bc.Pool([model, bc.EWMA()]),
    "factors": lambda model: bc.Factors(1, model),
}


def observe(model):
    with pm.Model():
        return model.observe(DATA)


def saved(result, folder):
    result.save(folder / "result.nc")
    assert bc.load(folder / "result.nc").loglik == result.loglik


def report(result, folder):
    result.report(folder / "report.html", ALL, horizon=1, level=0.9)
    missing = re.findall(r"Not available: ([^<]*)", (folder / "report.html").read_text("utf-8"))
    assert all(re.search("factors only|tails so heavy", why) for why in missing), missing


OF_MODELS = {
    "build": lambda model, fit: model.build(DATA),
    "observe": lambda model, fit: observe(model),
    "fit": lambda model, fit: fit.loglik,
    "fix": lambda model, fit: np.testing.assert_allclose(
        model.fix(fit.params, DATA).loglik, fit.loglik
    ),
    "simulate": lambda model, fit: model.simulate(fit.params, 5, random_seed=0).values,
    "priors_for": lambda model, fit: model.priors_for(DATA),
    "to_toml": lambda model, fit: np.testing.assert_equal(bc.from_toml(model.to_toml()), model),
}
OF_RESULTS = {
    "filter": lambda x, folder: x.filter(ALL),
    "correlations": lambda x, folder: x.correlations(),
    "betas": lambda x, folder: x.betas("ALPHA"),
    "impulse_response": lambda x, folder: x.impulse_response("ALPHA", 2, paths=10),
    "half_life": lambda x, folder: x.half_life(2, paths=10).clip(max=2),
    "spillovers": lambda x, folder: x.spillovers(2, paths=10)["table"],
    "long_run": lambda x, folder: x.long_run(),
    "regimes": lambda x, folder: x.regimes().to_dataarray(),
    "forecast": lambda x, folder: x.forecast(2, **FEW).mean,
    "assuming": lambda x, folder: x.assuming({"vix": [20.0]}),
    "update": lambda x, folder: x.update(ALL[-5:]).filter(),
    "residuals": lambda x, folder: x.residuals(),
    "diagnostics": lambda x, folder: x.diagnostics(2).values,
    "moments": lambda x, folder: x.moments(1),
    "summary": lambda x, folder: x.summary()._repr_html_(),
    "std_errors": lambda x, folder: x.std_errors(),
    "risk": lambda x, folder: x.risk(level=0.8, parameter_draws=0, **FEW).value_at_risk.values,
    "min_variance": lambda x, folder: x.min_variance(parameter_draws=0, **FEW).weights.values,
    "stress": lambda x, folder: x.stress(2, volatility=2, **FEW).stressed.mean,
    "calibration": lambda x, folder: x.calibration(ALL, level=0.8, **FEW),
    "covariance": lambda x, folder: x.covariance(**DECIMAL).values,
    "covariance_table": lambda x, folder: x.covariance_table(1, ALL, **DECIMAL).values,
    "return_scenarios": lambda x, folder: x.return_scenarios(units="percent", **FEW).values,
    "save": saved,
    "report": report,
}
OF_POSTERIORS = {
    "sample": lambda x: x.forecast(1, **FEW).mean,
    "from_idata": lambda x: x.model.from_idata(
        xr.DataTree.from_dict({"posterior": x.idata["posterior"].to_dataset()}), DATA
    ).filter(),
    "filter by draw": lambda x: x.filter(draws=2),
    "spillovers by draw": lambda x: x.spillovers(2, draws=2, paths=10)["table"],
    "robust": lambda x: x.robust().filter(),
    "to_arviz": lambda x: x.to_arviz(prior_draws=2, thin=50, random_seed=0),
    "loo": lambda x: x.loo().elpd,
    "lfo": lambda x: x.lfo(len(DATA) - 1).elpd,
}


def refusals(inner, wrap):
    """The true reason for each method that this model cannot have."""
    found = {"assuming": "has no regressor"}
    pooled = wrap == "pool" or isinstance(inner, bc.Pool)
    if pooled:
        found |= dict.fromkeys(["build", "observe", "from_idata", "lfo"], "no joint PyMC model")
    if not isinstance(inner, bc.MarkovCAW):
        found["regimes"] = "has no regimes"
    if pooled or not (inner.long_run or isinstance(inner, bc.AdditiveCAW | bc.ReDCC)):
        found["long_run"] = "has no long-run component"
    if isinstance(inner.long_run, bc.Kernel):
        found["simulate"] = "[Kk]ernel"
    if isinstance(inner, bc.EWMA):
        found["simulate"] = "no level to revert to"
        if not pooled:
            found |= dict.fromkeys(["build", "observe", *OF_POSTERIORS], "no parameters to sample")
            found["std_errors"] = "fixed, not estimated"
    if wrap == "factors":
        found = dict.fromkeys(["residuals", "diagnostics"], "factors only") | found
        found |= {"simulate": "takes its loadings from data"}
        if not isinstance(inner, bc.EWMA):
            found |= dict.fromkeys(["loo", "lfo"], "is of factors only")
    if isinstance(inner, bc.ThresholdCAW) and not inner.smooth and inner.threshold is None:
        found |= dict.fromkeys(OF_POSTERIORS, "jumps with threshold")
    return found


def test_the_table_has_every_public_method():
    def methods(cls):
        return {name for name in dir(cls) if name[0] != "_" and callable(getattr(cls, name))}

    public = methods(bc.Model) | methods(bc.Fit) | methods(bc.Posterior) - {"of"}
    assert public == {name.split()[0] for name in (*OF_MODELS, *OF_RESULTS, *OF_POSTERIORS)}


@pytest.fixture(autouse=True)
def small_simulations(monkeypatch):
    for name, size in {
        "_report.risk.RISK_PATHS": 100,
        "_report.risk.PAST_PATHS": 100,
        "_report.risk.KEPT_PATHS": (100, 100),
        "_forecasting.uncertainty.PARAMETER_DRAWS": 3,
        "_forecasting.simulation.BURN_IN": 20,
        "_forecasting.moments.BURN_IN": 20,
        "_forecasting.moments.SIMULATED_DAYS": 50,
        "_forecasting.responses.CENTRAL_MATRICES": 10,
        "_forecasting.responses.MATRICES": 10,
        "_inference.cross_validation.TUNE": 20,
    }.items():
        monkeypatch.setattr(f"bayescaw.{name}", size)


@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize("name", MODELS)
def test_every_method_works_or_says_why_not(name, wrap, tmp_path):
    inner = MODELS[name]
    if (wrap, type(inner)) in {("pool", bc.Pool), ("factors", bc.BEKK)}:
        with pytest.raises(ValueError, match=r"Each member must be|must be one of matrices"):
            WRAPS[wrap](inner)
        return
    model, reasons = WRAPS[wrap](inner), refusals(inner, wrap)
    fit, sampled = model.fit(DATA), []

    def posterior():
        if not sampled:
            draws = 2 * fit._estimate.thetas.size + 52  # the fewest that `robust` takes
            options = {"tune": 20, "random_seed": 0, "progressbar": False}
            sampled.append(model.sample(DATA, draws=draws, chains=1, **options))
        return sampled[0]

    cells = {key: lambda f=f: f(model, fit) for key, f in OF_MODELS.items()}
    cells |= {key: lambda f=f: f(fit, tmp_path) for key, f in OF_RESULTS.items()}
    cells |= {key: lambda f=f: f(posterior()) for key, f in OF_POSTERIORS.items()}
    wrong = {}
    for method, call in cells.items():
        try:
            value, said = call(), None
        except ValueError as error:
            value, said = None, str(error)
        if method in reasons:
            if not re.search(reasons[method], said or ""):
                wrong[method] = said or "it did not refuse"
        elif said or (
            isinstance(value, float | np.ndarray | xr.DataArray) and not np.isfinite(value).all()
        ):
            wrong[method] = said or "not finite"
    assert not wrong
