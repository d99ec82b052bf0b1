"""The code in the README, the docs and the notebooks runs."""

import os
import re
import shlex
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from bayescaw._cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
CODE = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d[\d,]*(\.\d+)?")


def words(line, number=float):
    """Split a line of output into its words and its numbers."""
    return [
        number(float(word.replace(",", ""))) if NUMBER.fullmatch(word) else word
        for word in line.split()
    ]


def run_session(block, capsys):
    """Run each ``$ bayescaw`` command, and find the lines shown below it in what it prints."""
    for step in re.split(r"^\$ bayescaw ", block, flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        capsys.readouterr()
        assert main(shlex.split(command)) == 0, command
        output = capsys.readouterr().out
        printed = map(words, output.splitlines())  # used up in turn, so the order counts
        for line in shown:
            if line.strip() not in ("", "..."):
                assert words(line, partial(pytest.approx, rel=0.02)) in printed, (
                    f"{line}\n\n{output}"
                )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if CODE.search(page.read_text())], ids=lambda page: page.name
)
def test_code_in_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, block in CODE.findall(page.read_text()):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        else:
            run_session(block, capsys)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
@pytest.mark.quick
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", CODE.sub("", page.read_text())):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_at_small_settings(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells), "commit it with its outputs"
    monkeypatch.setenv("BAYESCAW_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    if real := os.environ.get("BAYESCAW_DATA"):
        monkeypatch.setenv("BAYESCAW_DATA", str(Path(real).resolve()))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code" and "bc.plots." in cell.source:
            assert any("image/png" in out.get("data", {}) for out in cell.outputs), cell.source
    printed = "".join(out.get("text", "") for c in notebook.cells for out in c.get("outputs", []))
    needs_files = any("BAYESCAW_DATA" in cell.source for cell in notebook.cells)
    assert ("Using simulated" if needs_files and not real else "Using real data") in printed


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebooks_outputs_name_no_local_path(path):
    for cell in nbformat.read(path, as_version=4).cells:
        for out in cell.get("outputs", []):
            text = out.get("text", "") + out.get("data", {}).get("text/plain", "")
            assert not re.search(r"(?<![\w.])/\w+/[\w.]+/", text), text
