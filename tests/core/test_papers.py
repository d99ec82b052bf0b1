"""Published and independently computed figures on the data of Anatolyev and Kobotaev (2015)."""

import numpy as np
import pandas as pd
import pytest

import bayescaw as bc

MIDAS, OBSERVED = bc.Midas(), {"init": "observed"}


def their_way(model, data):
    """The sample on which the published BICs come back."""
    start = 239 + max(model.p, model.q) + (model.long_run is not None)
    return model.fit(data[:1236], start=start, init="observed")


def specification(row):
    leverage = None
    if row.leverage_on != "none":
        leverage = bc.Leverage(row.leverage_on, row.switch, row.leverage_structure)
    return bc.CAW(row.p, row.q, row.structure, MIDAS if row.long_run == "midas" else None, leverage)


@pytest.fixture(scope="module")
def published(data_dir):
    path = data_dir.parent / "reference" / "published_bic.csv"
    if not path.exists():
        pytest.skip("needs the paper's Tables 3-8 as reference/published_bic.csv, beside the data")
    return pd.read_csv(path)


@pytest.mark.parametrize(
    ("model", "settings", "loglik"),
    [
        (bc.CAW(), {"start": 240}, -15.54),
        (bc.CAW(structure="full"), {"start": 240}, 16.80),
        (bc.HAR(), {"start": 240}, 63.35),
        (bc.CAW(long_run=MIDAS), {"start": 241} | OBSERVED, 117.61),
        (bc.CAW(leverage=bc.Leverage("asset", "A")), {"start": 240} | OBSERVED, 107.62),
        (bc.CAW(leverage=bc.Leverage("asset", "AB")), {"start": 240} | OBSERVED, 125.08),
        (bc.CAW(leverage=bc.Leverage("market", "A")), {"start": 240} | OBSERVED, 163.45),
        (bc.CAW(leverage=bc.Leverage("market", "AB")), {"start": 240} | OBSERVED, 211.31),
        (bc.CAW(long_run=MIDAS, leverage=bc.Leverage("market")), {"start": 241} | OBSERVED, 126.31),
    ],
    ids=str,
)
def test_reference_log_likelihoods(ak, model, settings, loglik):
    fit = model.fit(ak[:1236], **settings)
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=0.05)


def test_full_har_is_no_lower_than_the_reference_which_is_one_maximum_of_several(ak):
    fit = bc.HAR(structure="full").fit(ak[:1236], start=240)
    assert fit.converged
    assert fit.loglik >= 307.87


@pytest.mark.parametrize(
    ("model", "loglik"),
    [
        (bc.CAW(2, 2, long_run=MIDAS), 195.82),  # the first round of restarts ends at 193.82
        (bc.CAW(2, 2, "full", leverage=bc.Leverage("market")), 431.61),  # and here at 428.80
    ],
    ids=str,
)
def test_the_second_round_of_restarts_finds_higher_maxima(ak, model, loglik):
    fit = their_way(model, ak)
    assert fit.converged
    assert fit.loglik > loglik - 0.05


def test_a_supremum_at_infinity_is_reached_and_named(ak):
    model = bc.CAW(long_run=MIDAS, leverage=bc.Leverage("market", "AB"))
    with pytest.warns(bc.ConvergenceWarning, match=r"C\[AXP,AXP\] grows without bound"):
        fit = their_way(model, ak)
    assert not fit.converged
    assert fit.loglik == pytest.approx(138.87, abs=0.05)


def test_all_days_and_other_units(ak):
    fit = bc.CAW().fit(ak)
    assert fit.loglik == pytest.approx(-11792.92, abs=0.05)
    for c in (1e-4, 252):
        other = bc.CAW().fit(bc.RealizedCov(ak.values * c, ak.dates, ak.assets))
        assert other.loglik == pytest.approx(fit.loglik - fit.nobs * 15 * np.log(c), abs=1e-5)
        for name in ("A", "B", "nu"):
            np.testing.assert_allclose(other.params[name], fit.params[name], rtol=1e-5)


def test_heavy_tails_gain_on_the_wishart(ak):
    plain, heavy = (bc.CAW(dist=d).fit(ak[:1236], start=240) for d in ("wishart", "t-wishart"))
    assert heavy.loglik - plain.loglik > 1800


def test_all_224_models_build_with_the_published_number_of_parameters(ak, published):
    assert len(published) == 224
    for row in published.itertuples():
        built = specification(row).build(ak[:260])
        dims = [built.named_vars_to_dims.get(rv.name, ()) for rv in built.free_RVs]
        assert sum(np.prod([len(built.coords[d]) for d in axes]) for axes in dims) == row.n_params


@pytest.mark.parametrize("table", [3, 6])
def test_no_bic_of_tables_3_and_6_is_above_the_published_one(ak, published, table):
    rows, found = published[published.table == table], {}
    assert len(rows) == 16
    for row in rows.itertuples():
        found[row.structure, row.p, row.q] = fit = their_way(specification(row), ak)
        assert fit.bic < row.bic + 1, row
        if table == 3 and (row.structure == "diagonal" or row.p + row.q <= 3):
            assert fit.bic > row.bic - 1, row
    for (structure, p, q), fit in found.items():
        for (other, r, s), nested in found.items():
            if r <= p and s <= q and other in (structure, "diagonal") and fit.start == nested.start:
                assert fit.loglik >= nested.loglik - 1e-6


def test_lm_p_values_are_near_table_3(ak, published):
    for row in published.query("table == 3 and structure == 'diagonal'").itertuples():
        p_values = their_way(specification(row), ak).diagnostics()["LM"]
        assert p_values.min() == pytest.approx(row.lm20_min, abs=0.07)
        assert p_values.median() == pytest.approx(row.lm20_median, abs=0.07)


def test_table_2(ak):
    table = ak.describe(returns=True)
    published = {
        "JPM": [5.06, 176.48, 0.11, 11.09, 7.52, 84.69],
        "JPM-AXP": [2.46, 64.4, -4.45, 5.49, 5.60, 45.70],
        "GE-JPM": [1.86, 70.03, -5.22, 4.54, 7.56, 85.33],
        "IBM-DD": [0.98, 39.88, -0.53, 2.22, 8.44, 102.03],
    }
    np.testing.assert_allclose(table.loc[list(published)], list(published.values()), atol=0.015)
    returns = table.filter(like="return", axis=0)  # ours are from another vendor
    np.testing.assert_allclose(returns["std"], [2.72, 2.96, 2.20, 1.91, 1.72, 1.38], rtol=0.025)
    assert returns.loc["market return", "max"] == ak.market.max()
    with pytest.raises(bc.DataError, match="no returns"):
        bc.RealizedCov(ak.values).describe(returns=True)


def test_table_10(ak):
    params = their_way(bc.CAW(2, 1, leverage=bc.Leverage("market", "AB")), ak).params
    table = {
        "A": [[0.520, 0.556, 0.438, 0.448, 0.497], [0] * 5],
        "G": [[-0.017, -0.003, 0.053, 0.030, 0.006], [0] * 5],
        "B": [[0.674, 0.603, 0.706, 0.664, 0.690], [0.437, 0.478, 0.464, 0.502, 0.411]],
        "H": [[0.117, 0.095, 0.054, 0.074, 0.103], [-0.010, 0.041, 0.029, 0.021, 0.002]],
    }
    for name, values in table.items():
        np.testing.assert_allclose(params[name].values.diagonal(0, 1, 2), values, atol=0.05)
    np.testing.assert_allclose(
        params.C.values.diagonal(), [0.159, 0.187, 0.132, 0.185, 0.155], atol=0.05
    )
    assert float(params.nu) == pytest.approx(20.8, abs=0.2)
