"""Every public name is documented, and the examples run."""

import doctest
import functools
import inspect
import re

import leap_lte
import pytest

NAMES = {name: getattr(leap_lte, name) for name in leap_lte.__all__ if name != "__version__"}


def members(owner):
    for name, member in vars(NAMES[owner]).items():
        is_property = isinstance(member, property | functools.cached_property)
        if not name.startswith("_") and (is_property or inspect.isfunction(member) or isinstance(member, classmethod)):
            yield f"{owner}.{name}", getattr(NAMES[owner], name)


PUBLIC = NAMES | {path: member for name in NAMES if inspect.isclass(NAMES[name]) for path, member in members(name)}


def docstring(public):
    """A dataclass without a docstring is given its signature as one."""
    text = public.__doc__ or ""
    return "" if inspect.isclass(public) and text.startswith(f"{public.__name__}(") else text


def parameters(public):
    if not callable(public) or (inspect.isclass(public) and issubclass(public, Exception)):
        return []
    return [name for name in inspect.signature(public).parameters if name != "self" and not name.startswith("_")]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_names_every_parameter(name):
    text = docstring(PUBLIC[name])
    assert text
    # Each has an entry of its own, or stands in backticks: a plain word such as "cells" may be there by chance.
    entries = re.findall(r"^\s*([*\w, ]+):", text, re.MULTILINE) + re.findall(r"`(\w+)`", text)
    named = set(re.findall(r"\w+", " ".join(entries)))
    assert [parameter for parameter in parameters(PUBLIC[name]) if parameter not in named] == []


@pytest.mark.parametrize("name", NAMES)
def test_every_function_and_class_has_an_example(name):
    assert ">>>" in docstring(NAMES[name])


@pytest.fixture(scope="module")
def town_plan(town_statistics):
    return leap_lte.optimize(town_statistics)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, public in PUBLIC.items() if ">>>" in docstring(public)])
def test_the_example_runs(name, town, town_statistics, town_plan, tmp_path, monkeypatch):
    """An example may use the public names, the variables below, cells.csv, reports.csv and plan.csv."""
    monkeypatch.chdir(tmp_path)
    town.write(tmp_path)
    town_plan.write("plan.csv")
    variables = {"leap_lte": leap_lte, "city": town, "statistics": town_statistics, "plan": town_plan}
    example = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), NAMES | variables, name, None, None)
    assert doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example).failed == 0
