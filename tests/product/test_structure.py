"""The rules that keep the package easy to extend."""

import ast
import inspect
from pathlib import Path

import pytest

import bayescaw as bc

PACKAGE = Path(bc.__file__).parent
LAYERS = ["_data", "_blocks", "_families", "_inference", "_forecasting", "_comparison", "plots"]
LAYERS += ["_report", "_cli"]
# Their methods, such as model.fit and result.risk, hand over to later layers.
FACADES = {
    "_families/model.py",
    "_families/war/model.py",
    "_inference/result.py",
    "_inference/scenarios.py",
}
FAMILIES = ("caw", "har", "bekk", "ewma", "redcc", "war", "recursive", "midas", "kernel")


def imports():
    for path in PACKAGE.glob("*/**/*.py"):
        tree = ast.parse(path.read_text())
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayescaw."):
                yield path.relative_to(PACKAGE), node.module.split(".")[1:], node in tree.body


def test_imports_run_one_way():
    for path, module, at_top in imports():
        if LAYERS.index(module[0]) > LAYERS.index(path.parts[0]):
            assert path.as_posix() in FACADES, (path, module)
            assert not at_top, (path, module)


def test_shared_code_knows_no_family():
    for path, module, _ in imports():
        if path.parts[0] != "_families" and module[0] == "_families":
            assert module[1] not in FAMILIES, (path, module)


@pytest.mark.parametrize("name", bc.__all__)
def test_public_names_are_documented(name):
    public = getattr(bc, name)
    assert public.__doc__
    for member, value in vars(public).items() if inspect.isclass(public) else ():
        if inspect.isfunction(value) and not member.startswith("_"):
            assert inspect.getdoc(getattr(public, member)), member
