import pytensor
import pytest

from bayescaw._compiler import program


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """Empty caches, and a list of the traces that are then compiled."""
    traces, real = [], program._compile
    monkeypatch.setattr(program, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(program, "_programs", {})
    monkeypatch.setattr(program, "_compile", lambda trace: traces.append(trace) or real(trace))
    return traces


@pytest.fixture(autouse=True)
def plain_graphs_run_in_python():
    """They are short, so compiling or rewriting them would take longest."""
    with pytensor.config.change_flags(mode=pytensor.compile.Mode("py", None), cxx=""):
        yield
