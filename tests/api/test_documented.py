"""Every key is in its signature and its docstring, and every example runs."""

import ast
import doctest
import inspect
import re
import textwrap
import typing
import warnings

import pytest

import hpcrel as hr
from hpcrel.api import catalog
from hpcrel.api.verbs import ExecutionKeys, JobKeys
from hpcrel.base.records import Record
from hpcrel.base.settings import Settings
from hpcrel.reliability import keywords
from hpcrel.runtime.session import Execution
from support import JOBS

PUBLIC = {name: getattr(hr, name) for name in hr.__all__ if name not in ("__version__", "Parameter")}
CLASSES = {name: value for name, value in PUBLIC.items() if isinstance(value, type)}
SETTINGS = [name for name, value in CLASSES.items() if issubclass(value, Settings) and value is not hr.Method]
RECORDS = [name for name, value in CLASSES.items() if issubclass(value, Record)]


def documented(value):
    """The names in the docstring's lists of parameters or attributes."""
    sections = re.findall(
        r"(?ms)^(?:Other )?(?:Parameters|Attributes)\n-+\n(.*?)(?=\n\n\w[\w ]*\n---|\Z)", inspect.getdoc(value)
    )
    return {name for line in re.findall(r"(?m)^([\w, ]+) : ", "\n".join(sections)) for name in line.split(", ")}


@pytest.mark.parametrize("task", catalog.TASKS)
def test_a_task_has_each_key_in_its_signature_and_docstring(task):
    keys = {"problem", *catalog.load(catalog.TASKS[task]).model_fields}
    assert inspect.signature(PUBLIC[task]).parameters.keys() - {"keys"} == keys
    assert documented(PUBLIC[task]) == keys | JobKeys.__optional_keys__
    assert issubclass(typing.get_type_hints(PUBLIC[task])["return"], hr.Result)
    assert "References\n---" in PUBLIC[task].__doc__


def test_the_options_of_a_run_are_typed_and_documented():
    assert ExecutionKeys.__optional_keys__ == {*Execution.model_fields, "comm"}
    assert documented(hr.run_job) == {"file", "settings", *ExecutionKeys.__optional_keys__}


@pytest.mark.parametrize("name", catalog.METHODS)
def test_a_method_has_each_key_in_its_keywords(name):
    method = catalog.load(catalog.METHODS[name])
    assert PUBLIC[method.__name__] is method
    assert getattr(keywords, f"{method.__name__}Keys").__optional_keys__ == method.model_fields.keys()
    assert method.model_fields.keys() <= keywords.MethodKeys.__optional_keys__


@pytest.mark.parametrize("name", SETTINGS)
def test_a_class_has_each_key_in_its_docstring_and_typed_constructor(name):
    keys = CLASSES[name].model_fields.keys()
    assert documented(CLASSES[name]) == keys
    assert ">>>" in CLASSES[name].__doc__
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(CLASSES[name])))):
        if isinstance(node, ast.FunctionDef) and node.name == "__init__" and node.args.kwarg is None:
            assert {argument.arg for argument in node.args.kwonlyargs} == keys


@pytest.mark.parametrize("name", RECORDS)
def test_a_result_has_each_attribute_in_its_docstring(name):
    assert documented(CLASSES[name]) == inspect.get_annotations(CLASSES[name]).keys() - {"as_html"}


def test_every_distribution_is_exported():
    assert {catalog.load(path) for path in catalog.DISTRIBUTIONS.values()} <= set(CLASSES.values())


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in value.__doc__])
def test_the_example_of_a_docstring_runs(name, monkeypatch):
    monkeypatch.chdir(JOBS)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"hr": hr, "__name__": __name__}, name, None, 0)
    with warnings.catch_warnings():
        assert doctest.DocTestRunner().run(example).failed == 0
