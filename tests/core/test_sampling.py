import arviz as az
import numpy as np
import pytest
import xarray as xr
from samples import TRUTH
from scipy import stats

import bayescaw as bc
from bayescaw._api.contract import check_forecasts, check_saving
from bayescaw._inference import nuts
from bayescaw._inference.nuts import log_posterior
from bayescaw._inference.search_plan import plan_for
from benchmarks.sbc import ranks

QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    return bc.CAW().simulate(TRUTH, 800, random_seed=1)


@pytest.fixture(scope="module")
def posterior(data):
    return bc.CAW(priors={"A": bc.Prior("Normal", mu=[[0.4, 0.5]], sigma=1)}).sample(data, **QUIET)


def test_the_posterior_covers_the_truth_and_arviz_takes_it(posterior):
    assert posterior.converged
    table = az.summary(posterior.idata, round_to="none")
    truth = [0.3, 0.2, 0.5, *TRUTH["A"], *TRUTH["B"], TRUTH["nu"]]
    assert (abs(table["mean"] - truth) < 3.5 * table["sd"]).all()
    assert set(posterior.idata.posterior.data_vars) == {"C", "A", "B", "nu"}
    loo = posterior.loo()
    assert loo.elpd == pytest.approx(posterior.loglik - posterior.n_params, abs=2)
    text = str(posterior.summary())
    assert "Normal(mu=0.4 to 0.5, sigma=1)" in text
    assert "The chains agree" in text


def test_forecasts_and_files(posterior, tmp_path):
    check_forecasts(posterior)
    check_saving(posterior)
    posterior.save(tmp_path / "result.nc")
    tree = xr.open_datatree(tmp_path / "result.nc")
    assert az.loo(tree).elpd == pytest.approx(posterior.loo().elpd)
    tree.close()


def test_paths_carry_parameter_uncertainty(data):
    tight = bc.CAW(0, 1).sample(data[:14], draws=2000, **QUIET)
    point = bc.CAW(0, 1).fix(tight.params, tight.data)
    wide, narrow = (
        np.log(r.forecast(1, draws=20_000, random_seed=0).draws[:, 0, 0, 0]).std()
        for r in (tight, point)
    )
    assert wide > 1.04 * narrow


def test_a_seed_fixes_the_draws_on_any_number_of_cores(data):
    one, two = (bc.CAW().sample(data, chains=2, cores=c, **QUIET) for c in (1, 2))
    xr.testing.assert_identical(one.idata["posterior"].dataset, two.idata["posterior"].dataset)


def test_a_short_run_says_that_it_did_not_converge(data):
    with pytest.warns(bc.ConvergenceWarning, match="too few independent draws"):
        short = bc.CAW().sample(data, draws=20, chains=2, tune=50, **QUIET)
    assert not short.converged
    assert "NOT CONVERGED" in repr(short)


def test_a_failed_run_is_repeated_longer_and_hides_no_divergence(data, monkeypatch):
    run, lengths = nuts._run, []

    def diverging(target, modes, **options):
        free, stats = run(target, modes, **options)
        lengths.append(options["draws"])
        stats["diverging"].values[0, 1 : 200 if len(lengths) == 1 else 2] = True
        return free, stats

    monkeypatch.setattr(nuts, "_run", diverging)
    posterior = bc.CAW().sample(data, chains=2, **QUIET)
    assert lengths == [1000, 4000]
    assert posterior.idata.posterior.sizes["draw"] == 1000
    assert posterior.idata.sample_stats.diverging.sum() == 1
    assert "A first run failed" in posterior.summary().notes[-1]


def test_a_second_mode_with_weight_is_reported():
    # With uncorrelated assets, the relative sign of their coefficients is barely seen.
    params = {"C": np.eye(2), "A": [0.6, 0.6], "nu": 8}
    model = bc.CAW(0, 1, priors={"A": bc.Prior("Normal")})
    values = model.simulate(params, 400, random_seed=0).values * np.eye(2)
    likelihood = model._bind(bc.RealizedCov(values))
    target, start = log_posterior(likelihood), plan_for(likelihood).starts()[0]
    (mode,) = nuts.find_modes(target, [start])
    twin = mode._replace(free=mode.free * [1, 1, 1, 1, -1, 1])
    assert target(twin.free)[0] == pytest.approx(mode.value, abs=1e-4)
    draws = target.theta(
        mode.free + np.random.default_rng(0).normal(size=(1, 500, 6)) @ mode.root.T
    )
    assert "about 50%" in nuts._other_modes(target, [mode, twin], draws)[0]
    assert nuts._other_modes(target, [mode, mode], draws) == []


def test_simulation_based_calibration():
    found = ranks(replications=24, days=100, draws=19, seed=0)
    for name, column in found.items():
        assert stats.kstest((column + 0.5) / 20, "uniform").pvalue > 0.005, name


@pytest.mark.parametrize(
    "model",
    [bc.CAW(), bc.CAW(2, 1)],  # the larger models are in benchmarks/convergence.py
    ids=repr,
)
def test_defaults_converge_on_real_data(ak, model):
    posterior = model.sample(ak, cores=1, **QUIET)  # the same draws; other tests have the rest
    table = az.summary(posterior.idata, round_to="none")
    assert table["r_hat"].max() < 1.01
    assert table["ess_bulk"].min() > 400
    assert posterior.idata.sample_stats.diverging.mean() < 0.005
    assert posterior.converged
