"""Limits, damage, and the TOML of models and studies."""

import errno
import gzip
import io
import warnings
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
from scipy.io import savemat

import bayescaw as bc
from bayescaw._comparison.studies.file import read_study
from bayescaw._readers.tables import arrays, text
from bayescaw._tools.toml import match_keys, parse_toml, read_toml

STUDY = """# Zürich
[data]
example = "simulated"
assets = ["ALPHA", "BRAVO"]
[estimation]
split = 1400
init = "observed"
[[models]]
family = "CAW"
orders = [[1, 1], [2, 1]]
skip = 3
[evaluation]
losses = ["stein"]
window = "rolling"
refit_every = 50
"""


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_toml_in_any_encoding(saved, encoding, ending):
    content = f'name = "Zürich"{ending}[table]{ending}p = 2{ending}'.encode(encoding)
    assert read_toml(saved(content)) == {"name": "Zürich", "table": {"p": 2}}


def test_a_study_in_capitals(saved):
    plain = read_study(saved(STUDY), None, {})
    shouted = STUDY.upper().replace("FAMILY", "family").replace("ALPHA", "alpha")
    study = read_study(saved(shouted.encode("utf-16")), None, {})
    assert study.entries == plain.entries and study.evaluation == plain.evaluation
    assert study.sample._fingerprint() == plain.sample._fingerprint()
    with pytest.raises(bc.DataError, match="'split' is set twice"):
        match_keys({"split": 1, "Split": 2}, ["split"])


def test_a_model_file_in_capitals(saved):
    model = bc.CAW(2, 1, leverage=bc.Leverage(on="market", switch="AB"))
    for change in (str.upper, str.lower):
        content = change(model.to_toml()).replace("FALSE", "false")
        assert bc.from_toml(saved(content.encode("utf-16"))) == model


def test_a_study_names_a_series_that_no_model_uses(wide, returns, saved):
    study = saved('[[models]]\nfamily = "CAW"', "study.toml")
    with pytest.warns(bc.DataWarning, match="no model of the study uses a covariate"):
        read_study(study, saved(wide.to_csv()), {"covariate": returns["SPY"]})


@pytest.mark.parametrize(
    "content",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "{a = " * 40 + "1" + "}" * 40,
        "a." * 10**5 + "a = 1",
        "#" * 2 * 10**6,
    ],
    ids=["lists", "tables", "keys", "long"],
)
def test_toml_beyond_the_limits(saved, content):
    for reader, source in ((parse_toml, content), (read_toml, saved(content))):
        with pytest.raises(bc.DataError, match="the limit for TOML"):
            reader(source)


def test_a_grid_of_a_billion_models(saved):
    grid = f"p = {list(range(1000))}\nq = {list(range(1000))}\nlong_run.lags = {list(range(1000))}"
    with pytest.raises(ValueError, match=r"1,000,000,000 models, and the limit"):
        read_study(saved(f'[[models]]\nfamily = "CAW"\n{grid}'), None, {})


def test_files_beyond_the_limits(wide, saved, monkeypatch):
    for before, line in (("", 1), (pd.concat([wide] * 3).to_csv(), 122)):
        with pytest.raises(bc.DataError, match=f"line {line} has 3,000,000 cells, and the limit"):
            bc.read(saved(before + ",".join(["1"] * 3_000_000)))
    packed = wide.to_csv().encode()
    for _ in range(6):
        packed = gzip.compress(packed)
    with pytest.raises(bc.DataError, match="compressed more than 5 times"):
        bc.read(saved(packed))
    monkeypatch.setattr(text, "MOST_LINE_LENGTH", 1000)
    with pytest.raises(bc.DataError, match="line of more than 1,000 characters"):
        bc.read(saved("1" * 2000))


@pytest.mark.parametrize("error", [TimeoutError(), KeyError("x"), OSError(errno.EIO, "the disk")])
def test_an_unrelated_exception_is_not_damage(wide, saved, monkeypatch, error):
    def fail(*args, **options):
        raise error

    monkeypatch.setattr(text, "build_table", fail)
    monkeypatch.setattr(arrays, "_frame", fail)
    for content in (gzip.compress(wide.to_csv().encode()), wide.to_parquet()):
        with pytest.raises(type(error)) as caught:
            bc.read(saved(content))
        assert caught.value is error


def test_a_netcdf_file_that_would_hang_its_library(small, saved):
    content = bytearray(small._to_dataset().to_netcdf(engine="h5netcdf"))
    heap = content.index(b"GCOL")
    with h5py.File(saved(bytes(content))) as file:
        lengths = file["asset"].id.get_offset()
    for at, damage in ((heap + 16, bytes(16)), (lengths, b"\xff" * 4)):
        with pytest.raises(bc.DataError, match="its texts cannot be read"):
            bc.read(saved(bytes(content[:at] + damage + content[at + len(damage) :])))


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def mutated(content, rng):
    """Cut, repeat, remove or overwrite a few short runs of bytes."""
    content = bytearray(content)
    words = [b"", b",", b"\n", b'"', b"-", b"9", b"0", b":", b" ", b"e999", b"\0", b"\xff", b"NaN"]
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(len(content) + 1) * rng.choice([0.05, 1, 1]))
        run = slice(at, at + rng.choice([0, 1, 1, 4, 60]))
        size = len(content[run])
        changes = [
            rng.bytes(size),
            rng.bytes(size),
            2 * content[run],
            *rng.choice(np.array(words, object), 4),
        ]
        content[run] = changes[rng.integers(len(changes))]
    return bytes(content[: rng.integers(len(content) + 1)] if rng.random() < 0.05 else content)


@pytest.fixture
def samples(small, wide, stacked, returns, closes, tmp_path):
    """Sample files, each with the call that reads it."""
    prices = closes[:158]
    trades = prices.stack().rename_axis(["time", "symbol"]).rename("price").reset_index()
    apart = trades.assign(
        date=trades["time"].dt.strftime("%Y%m%d"), time=trades["time"].dt.strftime("%H%M%S")
    )
    close = prices["ALFA"].set_axis(prices.index.as_unit("ms").asi8)
    bars = pd.concat([close.shift().bfill(), close + 0.3, close - 0.3, close], axis=1)
    long = returns.stack().rename_axis(["date", "TICKER"]).rename("RET")
    rdata.write_rds(tmp_path / "a.rds", small.values.copy(), compression=None)

    def kernel(source):
        return bc.realize(source, estimator="kernel")

    def with_returns(source):
        return bc.read(small, source)

    def monthly(source):
        return bc.realize(source, period="month")

    return {
        "wide": (wide.to_csv().encode(), bc.read),
        "stacked": (stacked.to_csv(sep=";", decimal=",").encode(), bc.read),
        "gzip": (gzip.compress(wide.to_csv().encode(), mtime=0), bc.read),
        "npz": (written(lambda f: np.savez(f, rc=small.values, dates=small.dates.values)), bc.read),
        "mat": (written(lambda f: savemat(f, {"RC": small.values}, do_compression=True)), bc.read),
        "rds": ((tmp_path / "a.rds").read_bytes(), bc.read),
        "netcdf": (bytes(small._to_dataset().to_netcdf(engine="h5netcdf")), bc.read),
        "xlsx": (written(wide.to_excel), bc.read),
        "parquet": (wide.to_parquet(), bc.read),
        "feather": (written(trades.to_feather), bc.realize),
        "returns": (returns.to_csv().encode(), with_returns),
        "long returns": (long.to_csv().encode(), with_returns),
        "prices": (prices.to_csv().encode(), bc.realize),
        "daily": (
            prices[:60].set_axis(pd.bdate_range("2024", periods=60)).to_csv().encode(),
            monthly,
        ),
        "trades": (apart.to_csv(index=False).encode(), kernel),
        "bars": (bars.to_csv(header=False).encode(), bc.realize),
        "toml": (STUDY.encode(), read_toml),
    }


def test_a_mutated_file_gives_a_result_or_a_data_error(samples, saved):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for content, reader in samples.values():
            reader(saved(content))
            for _ in range(25):
                with suppress(bc.DataError):
                    reader(saved(mutated(content, rng)))
