"""Concurrent updates, full disks and requests that are too large."""

import gc
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

import pytest
from samples import short_example

import bayescaw as bc
from bayescaw._api.result import Result
from bayescaw._cli import update
from bayescaw._cli.main import _parser, main
from bayescaw._tools import locks

resource = pytest.importorskip("resource", reason="needs the process limits of Unix")


@pytest.fixture(scope="module")
def fit():
    return bc.CAW().fit(short_example()[:300])


@pytest.fixture
def folder(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    for days in (302, 305):
        short_example()[:days]._to_dataset().to_netcdf(f"{days}.nc", engine="h5netcdf")
    return tmp_path


@contextmanager
def limited(kind, most):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def during_the_first_update(monkeypatch, action):
    """Do something after the next update has read its file, and before it writes."""
    actions, original = [action], Result.update

    def paused(result, days):
        if actions:
            actions.pop()()
        return original(result, days)

    monkeypatch.setattr(Result, "update", paused)


def test_a_second_update_waits_and_each_backup_holds_what_its_name_says(folder, monkeypatch):
    args, waiting = _parser().parse_args(["update", "fit.nc", "305.nc"]), Event()
    second = Thread(target=update.run, args=[args])
    monkeypatch.setattr(locks, "print", lambda *_, **__: waiting.set(), raising=False)
    during_the_first_update(monkeypatch, lambda: (second.start(), waiting.wait(60)))
    assert main(["update", "fit.nc", "302.nc"]) == 0
    second.join()
    assert waiting.is_set() and len(bc.load("fit.nc").data) == 305
    backups = {file.name: bc.load(file).data._label(-1) for file in folder.glob("fit.*.nc")}
    assert len(backups) == 2 and all(name == f"fit.{day}.nc" for name, day in backups.items())


def test_a_file_that_something_else_rewrote_meanwhile_is_left(folder, fit, monkeypatch, capsys):
    during_the_first_update(monkeypatch, lambda: bc.EWMA().fit(fit.data).save("fit.nc"))
    assert main(["update", "fit.nc", "302.nc"]) == 1
    assert "changed during this update" in capsys.readouterr().err
    assert bc.load("fit.nc").model == bc.EWMA()


def test_a_killed_run_leaves_no_lock(folder):
    before = sorted(folder.iterdir())
    code = f"""if True:
        import pathlib, runpy
        with runpy.run_path({locks.__file__!r})["folder_lock"](pathlib.Path("fit.nc"), ""):
            input("locked\\n")"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        assert holder.stdout.readline() == b"locked\n"
        holder.kill()
    assert sorted(folder.iterdir()) == before
    assert main(["update", "fit.nc", "302.nc"]) == 0


@pytest.mark.parametrize("name", ["fit.nc", "paths.nc", "paths.xlsx"])
def test_a_full_disk_is_an_os_error_and_leaves_nothing(folder, fit, name, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    content = fit if name == "fit.nc" else fit.forecast(5, draws=100)
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with limited(resource.RLIMIT_FSIZE, 20_000), pytest.raises(OSError, match=f"write {name}"):
        content.save(name)
    gc.collect(0)  # a file that was left open would fail here
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_too_many_days_are_refused_with_the_limit(folder, fit, capsys):
    for call in (fit.moments, fit.forecast, lambda days: fit.report("a.html", horizon=days)):
        with pytest.raises(ValueError, match="at most 25,000 days"):
            call(10**9)
    for line in ("report fit.nc --horizon 100000", "forecast fit.nc --horizon 5000000 --paths 2"):
        with pytest.raises(SystemExit):
            main(line.split())
        assert "at most 25,000 days" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="reads the address space in use from /proc")
def test_size_guards_heed_a_limit_on_the_address_space(folder, fit):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    with limited(resource.RLIMIT_AS, used + 10**9):
        with pytest.raises(ValueError, match="limit on this process"):
            fit.forecast(3000)
        with pytest.raises(ValueError, match="10,000 paths of 4,000 days"):
            fit.report("a.html", horizon=4000)
    assert not Path("a.html").exists()
