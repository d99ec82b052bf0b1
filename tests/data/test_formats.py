import bz2
import gzip
import io
import pickle
import sys
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from scipy.io import savemat

import bayescaw as bc


def test_compressed_and_open_files(wide, same, saved, tmp_path):
    text = wide.to_csv()
    wide.to_csv(tmp_path / "a.zip")
    packed = [saved(gzip.compress(text.encode()), "a.gz"), saved(bz2.compress(text.encode()), "b")]
    for source in (*packed, tmp_path / "a.zip", io.StringIO(text), io.BytesIO(text.encode())):
        same(bc.read(source))


def test_parquet_and_feather(wide, same, tmp_path):
    wide.to_parquet(tmp_path / "a.parquet")
    same(bc.read(tmp_path / "a.parquet"))
    wide.to_feather(tmp_path / "a.feather")
    same(bc.read(tmp_path / "a.feather"))
    wide.set_axis(wide.index.date).astype("float32").to_parquet(tmp_path / "b.parquet")
    same(bc.read(tmp_path / "b.parquet"), rtol=1e-7)


def test_a_workbook_with_two_sheets(small, wide, returns, same, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        wide.to_excel(book, sheet_name="Cov", startrow=3, startcol=2)
        returns.to_excel(book, sheet_name="Returns")
    with pytest.raises(bc.DataError, match="variable='Cov'"):
        bc.read(path)
    data = bc.read(path, returns=path, variable="cov")
    same(data, rtol=1e-15)
    np.testing.assert_allclose(data.returns, small.returns)


def test_numpy_files(small, same, tmp_path):
    np.save(tmp_path / "a.npy", small.values)
    same(bc.read(tmp_path / "a.npy"), dates=False, assets=False)
    np.savetxt(tmp_path / "a.txt", small.values.reshape(40, 9))
    same(bc.read(tmp_path / "a.txt"), dates=False, assets=False)
    parts = {"dates": small.dates.values, "tickers": small.assets, "returns": small.returns}
    np.savez_compressed(tmp_path / "a.npz", rc=small.values, **parts)
    same(data := bc.read(tmp_path / "a.npz"))
    np.testing.assert_array_equal(data.returns, small.returns)
    np.savez(tmp_path / "b.npz", rc=small.values, rk=2 * small.values)
    with pytest.raises(bc.DataError, match="rc, rk; choose one"):
        bc.read(tmp_path / "b.npz")
    same(bc.read(tmp_path / "b.npz", variable="rc"), dates=False, assets=False)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_nothing_is_unpickled(saved, tmp_path):
    np.save(tmp_path / "a.npy", np.array([Tripwire()]))
    np.savez(tmp_path / "a.npz", rc=np.array([Tripwire()]))
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", saved(pickle.dumps(Tripwire()))):
        with pytest.raises(bc.DataError, match="pickle"):
            bc.read(path)


def test_matlab_files(small, same, tmp_path):
    datenums = np.array([day.toordinal() + 366.0 for day in small.dates])
    parts = {"RC": small.values.T, "dates": datenums, "names": np.array(small.assets, object)}
    for content in (parts, {"data": parts}):
        savemat(tmp_path / "a.mat", content)
        same(bc.read(tmp_path / "a.mat"))
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["RC"], file["dates"] = small.values, datenums[None]
    with open(tmp_path / "b.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    same(bc.read(tmp_path / "b.mat"), assets=False)


def test_r_files(small, wide, same, tmp_path):
    by_day = {str(day.date()): m.copy() for day, m in zip(small.dates, small.values, strict=True)}
    rdata.write_rds(tmp_path / "a.rds", by_day)
    same(bc.read(tmp_path / "a.rds"), assets=False)
    frame = wide.reset_index(drop=True).assign(date=np.array(list(by_day), object))
    rdata.write_rda(
        tmp_path / "a.RData",
        {"rc": frame.astype({"date": "string[python]"}).set_axis(pd.RangeIndex(1, 41))},
    )
    same(bc.read(tmp_path / "a.RData"))


@pytest.mark.parametrize("dimensions", [("asset", "asset", "date"), ("", "", "date")])
def test_an_r_array_whose_dimension_names_repeat(small, same, tmp_path, dimensions):
    convert = rdata.conversion.convert_python_to_r_object
    labels = [small.assets, small.assets, small.dates.strftime("%Y-%m-%d").tolist()]
    names = convert({str(k): np.array(axis) for k, axis in enumerate(labels)})
    names.attributes.value[0].value = convert(np.array(dimensions)).value
    content = rdata.conversion.convert_python_to_r_data(small.values.T.copy())
    shape = content.object.attributes
    tag = replace(shape.tag, value=replace(shape.tag.value, value=b"dimnames"))
    content.object.attributes = replace(shape, tag=tag, value=(names, shape))
    rdata.unparser.unparse_file(tmp_path / "a.rds", content)
    same(bc.read(tmp_path / "a.rds"))


def test_matrices_whose_assets_change(small):
    frames = [pd.DataFrame(m, small.assets, small.assets) for m in small.values]
    changing = [f.iloc[1:, 1:] if t < 9 else f.iloc[::-1, ::-1] for t, f in enumerate(frames)]
    by_day = dict(zip(small.dates, changing, strict=True))
    np.testing.assert_array_equal(
        bc.read(by_day, assets=["GE", "AXP"]).values, small.values[:, 1:, 1:]
    )
    np.testing.assert_array_equal(
        bc.read(by_day, assets=small.assets, first=9).values, small.values[9:]
    )
    with pytest.raises(bc.DataError, match=r"(?s)9 of 40 days.*every day: GE, AXP"):
        bc.read(by_day)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(small, same, tmp_path, engine):
    coords = {"i": small.assets, "j": small.assets, "day": small.dates.values}
    xr.DataArray(small.values.T, coords, list(coords)).to_netcdf(tmp_path / "a.nc", engine=engine)
    same(bc.read(tmp_path / "a.nc"))


@pytest.mark.parametrize("suffix", ["csv.gz", "parquet", "xlsx", "npy", "npz", "mat", "rds", "nc"])
def test_a_file_cut_short_is_named(small, wide, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    {
        "csv.gz": wide.to_csv,
        "parquet": wide.to_parquet,
        "xlsx": wide.to_excel,
        "npy": lambda p: np.save(p, small.values),
        "npz": lambda p: np.savez(p, small.values),
        "mat": lambda p: savemat(p, {"RC": small.values}),
        "rds": lambda p: rdata.write_rds(p, small.values.copy()),
        "nc": small._to_dataset().to_netcdf,
    }[suffix](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(bc.DataError, match=rf"a\.{suffix}: it is damaged or cut short"):
        bc.read(path)


def test_an_array_too_large_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 500, 500)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="of memory"):
        bc.read(tmp_path / "a.npy")


def test_a_missing_extra_says_how_to_install_it(wide, tmp_path, monkeypatch):
    wide.to_excel(tmp_path / "a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"bayescaw\[excel\]"):
        bc.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("name", "shape", "last"),
    [
        ("banks6.csv", (2517, 6, 6), "day 2516"),
        ("dow30_weekly.csv", (315, 30, 30), "2011-52"),
        ("fx13.rds", (193, 13, 13), "2023-09-29"),
    ],
)
def test_real_files_need_no_options(data_dir, name, shape, last):
    data = bc.read(data_dir / "wild" / name)
    assert (data.values.shape, data._label(-1)) == (shape, last)
    if name == "dow30_weekly.csv":
        assert np.trace(data.values[0]) == pytest.approx(37.0993, abs=5e-5)


def test_a_real_matlab_cube_equals_the_csv(data_dir, djia):
    cube = bc.read(data_dir / "wild" / "bac_jpm.mat").values
    # The two sources round differently, by up to 1.1e-6.
    np.testing.assert_allclose(cube, djia.select(["BAC", "JPM"]).values, rtol=2e-6)


def test_real_singular_matrices_are_refused_with_their_rank(data_dir):
    with pytest.raises(bc.DataError, match=r"(?s)2833 of 2833.*rank 7 of 10.*Keep at most"):
        bc.read(data_dir / "wild" / "singular10.csv")
