"""Every public name is in the reference and documents itself, and its examples run."""

import doctest
import inspect
import re
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from numpydoc.docscrape import NumpyDocString

import bayescaw as bc
import bayescaw.skfolio

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (bc, bc.extend, bc.plots, bayescaw.skfolio)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
# A family's hooks are described once, in Family; the others are PyMC's own.
HOOKS = {*dir(bc.extend.Family)} - {*dir(bc.Model)} | {"logp", "rv_op", "support_point"}
# Users are given these, and do not make them.
GIVEN = (bc.Result, bc.extend.Past)


def callables():
    found = {}
    for name, public in PUBLIC.items():
        found[public] = name
        for member, value in inspect.getmembers(public) if inspect.isclass(public) else ():
            ours = (
                inspect.isroutine(value)
                and (getattr(value, "__module__", "") or "")[:8] == "bayescaw"
            )
            if ours and member[0] != "_" and (member not in HOOKS or "extend" in name):
                found.setdefault(getattr(value, "__func__", value), f"{name}.{member}")
    return {name: value for value, name in found.items()}


CALLABLES = callables()


def test_the_reference_lists_every_public_name():
    page, listed = (Path(__file__).parents[2] / "docs/reference.md").read_text(), set()
    for module, names in re.findall(r"currentmodule:: (\S+).*?\n\n(.*?)```", page, re.DOTALL):
        listed |= {f"{module}.{name}" for name in names.split()}
    assert listed == set(PUBLIC)


@pytest.mark.parametrize("name", CALLABLES)
def test_arguments_and_result_are_documented(name):
    value = CALLABLES[name]
    doc = NumpyDocString(inspect.getdoc(value))
    described = doc["Parameters"] + doc["Other Parameters"] + doc["Attributes"]
    if inspect.isclass(value):
        if issubclass(value, (Exception, *GIVEN)):
            assert doc["Summary"]
            return
        value = value.dist if issubclass(value, pm.Distribution) else value
    else:
        assert doc["Returns"] or inspect.signature(value).return_annotation in (None, "None")
    arguments = {x for x in inspect.signature(value).parameters if x[0] != "_"}
    known = {"self", "cls", "kwargs", *re.findall(r"\w+", " ".join(x.name for x in described))}
    assert arguments <= known


@pytest.fixture(scope="module")
def names():
    data = bc.example().select(["ALPHA", "BRAVO"])[:500]
    model = bc.CAW()
    posterior = model.sample(data, random_seed=0, progressbar=False)
    given = {"data": data, "model": model, "fit": model.fit(data), "posterior": posterior}
    return {"bc": bc, "np": np, "pm": pm, "az": az} | given


@pytest.mark.parametrize("name", [k for k, x in CALLABLES.items() if ">>>" in (x.__doc__ or "")])
def test_examples_run(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bc, "example", lambda: names["data"])  # a part of it, to be quick
    scope = dict(names)
    for example in doctest.DocTestParser().get_examples(inspect.getdoc(CALLABLES[name])):
        if doctest.SKIP not in example.options:
            exec(compile(example.source, name, "exec"), scope)
    plt.close("all")
