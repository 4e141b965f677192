"""`help()` explains every public function and class, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect
import re

import pytest
from matplotlib import pyplot

PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package in ("frsir", "abm", "meanfield", "experiments")
    for module in [importlib.import_module(package)]
    for name in module.__all__
}
each_public = pytest.mark.parametrize("thing", PUBLIC.values(), ids=PUBLIC)


def is_error(thing):
    return inspect.isclass(thing) and issubclass(thing, Exception)


def own_methods(thing):
    """Those that frsir defines, and not Mesa."""
    members = inspect.getmembers(thing) if inspect.isclass(thing) else ()
    functions = (
        (name, getattr(each, "fget", getattr(each, "func", each))) for name, each in members
    )
    return {
        name: function
        for name, function in functions
        if not name.startswith("_")
        and inspect.isroutine(function)
        and (function.__module__ if hasattr(function, "__module__") else "").split(".")[0]
        in ("frsir", "abm", "meanfield", "experiments")
    }


@each_public
def test_each_argument_is_explained_and_none_is_private(thing):
    if is_error(thing):
        assert thing.__doc__
        return
    names = list(inspect.signature(thing).parameters)
    assert not [name for name in names if name.startswith("_")]
    listed = re.findall(r"^ {4}\**(\w+(?:, \w+)*):", inspect.getdoc(thing), re.M)
    assert not set(names) - {name for line in listed for name in line.split(", ")}


@each_public
def test_functions_say_what_they_return_and_raise(thing):
    if inspect.isfunction(thing):
        assert "\nReturns:\n" in inspect.getdoc(thing)
        assert "\nRaises:\n" in inspect.getdoc(thing)
    for function in [thing] if inspect.isfunction(thing) else own_methods(thing).values():
        returned = function.__annotations__["return"]
        assert str(returned) not in ("typing.Any", "Any"), function


@each_public
def test_methods_have_docstrings(thing):
    fields = (
        {each.name for each in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else ()
    )
    bare = [
        name
        for name in own_methods(thing)
        if name not in fields and not inspect.getdoc(getattr(thing, name))
    ]
    assert not bare


@each_public
@pytest.mark.thorough
def test_the_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
    assert example.examples
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, _ = runner.run(example)
    pyplot.close("all")
    assert not failed
