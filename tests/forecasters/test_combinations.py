"""`Pool` and `Factors` answer with their members, where they once posed as families."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import short_example

import bayescaw as bc

DATA = short_example()


def test_regimes_are_those_of_the_part_that_has_them():
    model = bc.MarkovCAW(structure="scalar")
    whole = bc.Factors(["ALPHA"], model).fit(DATA)
    alone = model.fit(DATA.select(["ALPHA"]))
    assert_allclose(whole.regimes()["smoothed"], alone.regimes()["smoothed"], atol=1e-6)
    pool = bc.Pool([model, model]).fit(alone.data).regimes()
    assert list(pool["member"]) == ["MarkovCAW1", "MarkovCAW2"]
    assert_allclose(pool["filtered"][1], alone.regimes()["filtered"], atol=1e-6)


def test_the_long_run_component_is_that_of_the_members():
    alone = bc.AdditiveCAW().fit(DATA.select(["ALPHA"]))
    whole = bc.Factors(["ALPHA"], bc.AdditiveCAW()).fit(DATA).long_run()
    assert_allclose(whole[:, 0, 0], alone.long_run()[:, 0, 0], rtol=1e-6)
    assert (np.linalg.eigvalsh(whole) > 0).all()
    pool = bc.Pool([bc.AdditiveCAW(), bc.ReDCC()], [0.25, 0.75]).fit(alone.data)
    assert_allclose(pool.long_run(), 0.25 * alone.long_run() + 0.75 * alone.data.values[1:].mean())
    with pytest.raises(ValueError, match="there is none in EWMA"):
        bc.Pool([bc.AdditiveCAW(), bc.EWMA()]).fit(alone.data).long_run()


def test_factors_are_ordered_and_a_pools_members_on_their_own():
    member = bc.CAW(structure="scalar", dist="riesz")
    ordered = bc.order_assets(bc.Factors(["BRAVO", "ALPHA"], member), DATA)
    assert ordered.model == bc.order_assets(member, DATA.select(["BRAVO", "ALPHA"]))
    with pytest.raises(ValueError, match="call order_assets on CAW"):
        bc.order_assets(bc.Pool([member, bc.EWMA()]), DATA)


def test_a_factor_model_passes_the_checks_of_a_family():
    bc.extend.check(bc.Factors(1, bc.CAW()).fit(DATA))


@pytest.mark.quick
def test_settings_tell_the_truth():
    assert bc.Factors(1, bc.CAW(dist="t-wishart")).dist == "t-wishart"
    assert (bc.BEKK().dist, bc.WAR().dist) == ("normal", "noncentral-wishart")
    assert bc.Pool().lags == bc.Factors().lags == 23
    assert bc.Pool([bc.CAW(2), bc.AsymmetricCAW()]).requires == ("returns",)
    for model in (bc.Pool(), bc.Factors()):
        assert isinstance(model, bc.Model) and not isinstance(model, bc.extend.Family)
        assert (model.targeting, model.long_run, model.regressors, model.priors) == (
            False,
            None,
            None,
            None,
        )
