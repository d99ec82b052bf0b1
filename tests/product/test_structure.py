"""The rules that keep the package easy to extend."""

import ast
import inspect
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from samples import MODELS

import bayescaw as bc

pytestmark = pytest.mark.quick

PACKAGE = Path(bc.__file__).parent
LAYERS = ["_tools", "_data", "_readers", "_base", "_distributions", "_compiler", "_model", "_pymc"]
LAYERS += ["_inference", "_forecasting", "_report", "_api", "extend", "_war", "_families"]
LAYERS += ["_searches", "_accelerators", "_combinations", "_comparison", "plots", "skfolio", "_cli"]
LAYERS += ["__main__"]
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
PUBLIC = {name: getattr(bc, name) for name in bc.__all__}
PUBLIC |= {f"extend.{name}": getattr(bc.extend, name) for name in bc.extend.__all__}
PUBLIC |= {f"plots.{name}": getattr(bc.plots, name) for name in bc.plots.__all__}


def imported(path):
    """The package's modules that a file imports: at the top, in a function, or only for types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            for alias in node.names if node.module in FILES else ():
                if (module := f"{node.module}.{alias.name}") in FILES:
                    yield module
                elif node.module == "bayescaw" and alias.name in bc.__all__:
                    yield getattr(bc, alias.name).__module__
                else:
                    yield node.module


GRAPH = {module: set(imported(path)) for module, path in FILES.items()}


def folder(module):
    return module.split(".")[1]


def edges():
    pairs = [(module, other) for module, others in GRAPH.items() for other in others]
    return [pair for pair in pairs if "bayescaw" not in pair]


def test_there_is_no_circle_of_imports():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(FILES)  # or a CycleError


def test_imports_run_one_way():
    upwards = [(a, b) for a, b in edges() if LAYERS.index(folder(b)) > LAYERS.index(folder(a))]
    assert not upwards


def test_shared_code_knows_no_model_and_needs_no_kernel():
    users = {
        "_families": {"_searches", "_accelerators", "_combinations"},
        "_accelerators": set(),
        "_combinations": set(),
    }
    for a, b in edges():
        assert folder(a) in {folder(b), *users.get(folder(b), [folder(a)])}, (a, b)


def test_built_in_families_are_written_as_a_users_would_be():
    allowed = {"extend", "_tools", "_distributions", "_war", "_families"}
    assert {folder(b) for a, b in edges() if folder(a) == "_families"} <= allowed
    for path in (PACKAGE / "_families").glob("*.py"):
        assert not re.search(r"\b(past|sample|data)\._", path.read_text(encoding="utf-8")), path
    private = {name for name in dir(bc.extend.Family) if re.match(r"_[a-z]", name)} - {"_abc_impl"}
    for family in {type(model) for model in MODELS.values() if isinstance(model, bc.extend.Family)}:
        for cls in family.__mro__[: family.__mro__.index(bc.extend.Family)]:
            assert not private & set(vars(cls)), cls


def test_the_architecture_page_lists_every_hook():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    hooks = {name for name in set(dir(bc.extend.Family)) - set(dir(bc.Model)) if name[0] != "_"}
    assert {name for name in hooks if f"`{name}`" not in page} == set()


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
