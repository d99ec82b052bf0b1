"""Files of every released format keep opening. Those in ``saved/`` must never be rewritten."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from samples import TRUTH, noise_data

import bayescaw as bc

pytestmark = pytest.mark.quick

SAVED = Path(__file__).parent / "saved"
RECORDED = json.loads((SAVED / "recorded.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_old_files_give_what_they_gave_when_saved(name):
    result, recorded = bc.load(SAVED / name), RECORDED[name]
    assert result.bic == pytest.approx(recorded["bic"])
    np.testing.assert_allclose(result.forecast(1, draws=1).mean[0], recorded["mean"], rtol=1e-9)
    if "last_prices" in recorded:
        np.testing.assert_allclose(result.data.prices[-1], recorded["last_prices"])
    if isinstance(result, bc.Fit):
        again = result.model.fix(result.params, result.data, result.start)
        assert again.loglik == pytest.approx(result.loglik)


@pytest.fixture
def path(tmp_path):
    bc.CAW().fix(TRUTH, noise_data(2, 30)).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_cut_file(path):
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(bc.DataError, match="damaged"):
        bc.load(path)


def test_a_changed_number(path):
    with h5py.File(path, "r+") as file:
        file["estimate/scaled"][0] += 1e-9
    with pytest.raises(bc.DataError, match=r"damaged.*not those that were saved"):
        bc.load(path)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bayescaw_format"] = 99
    with pytest.raises(bc.DataError, match=r"format 99.*Upgrade"):
        bc.load(path)


def test_another_netcdf_file(path):
    xr.Dataset({"x": 1.0}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bc.DataError, match="not a saved bayescaw result"):
        bc.load(path)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    before, result = path.read_bytes(), bc.load(path)

    def fail(target, content):
        target.write_text("half")
        raise OSError("the disk is full")

    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(OSError, match="disk is full"):
        result.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
