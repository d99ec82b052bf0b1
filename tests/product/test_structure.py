"""The rules that keep the package easy to extend."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import bayescaw as bc

PACKAGE = Path(bc.__file__).parent
LAYERS = ["_tools", "_data", "_readers"]
LAYERS += ["_base", "_distributions", "_model", "_families", "_accelerators", "_pymc"]
LAYERS += ["_inference", "_forecasting", "_comparison", "plots", "_report", "_cli"]
# Their methods, such as model.fit and result.risk, hand over to later layers.
FACADES = {
    "_model/model.py",
    "_families/war/model.py",
    "_inference/result.py",
    "_inference/scenarios.py",
}
PUBLIC = {name: getattr(bc, name) for name in bc.__all__}
PUBLIC |= {f"extend.{name}": getattr(bc.extend, name) for name in bc.extend.__all__}
PUBLIC |= {f"plots.{name}": getattr(bc.plots, name) for name in bc.plots.__all__}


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


def test_shared_code_knows_no_family_and_needs_no_kernel():
    for path, module, at_top in imports():
        if module[0] == "_families":
            assert path.parts[0] in ("_families", "_accelerators"), (path, module)
        if module[0] == "_accelerators" and at_top:
            assert path.parts[0] == "_accelerators", (path, module)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented_and_typed(name):
    public = PUBLIC[name]
    assert public.__doc__
    members = inspect.getmembers(public) if inspect.isclass(public) else [(name, public)]
    for member, value in members:
        if not (
            inspect.isroutine(value)
            and (getattr(value, "__module__", "") or "").startswith("bayescaw")
        ):
            continue
        if not member.startswith("_"):
            assert inspect.getdoc(value), member
        if not member.startswith("_") or member == "__init__":
            for parameter in inspect.signature(value).parameters.values():
                untyped = re.fullmatch(r"(typing\.)?Any", str(parameter.annotation))
                assert parameter.name.startswith("_") or not untyped, (member, parameter.name)
