"""The docstring of each public name is a complete numpydoc reference, and its examples are true."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap

import pytest

import adversary

PUBLIC = {name: getattr(adversary, name) for name in adversary.__all__}
FUNCTIONS = [name for name, member in PUBLIC.items() if not inspect.isclass(member)]
CLASSES = [name for name, member in PUBLIC.items() if inspect.isclass(member)]


def sections(member):
    """Return the text under each heading of the member's own docstring, by heading."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(member.__doc__ or ""))
    return dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))


def explained(member, heading):
    """Return the names under a heading that are followed by an indented explanation."""
    lines = re.findall(r"(?m)^(\S.*)\n +\S", sections(member).get(heading, ""))
    return {name.strip(" *") for line in lines for name in line.split(",")}


def public_fields(cls):
    return {field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")}


def can_raise(function):
    """Return True if the function takes arguments, which may be bad, or has a `raise`."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    has_raise = any(isinstance(node, ast.Raise) for node in ast.walk(tree))
    return has_raise or bool(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_starts_with_a_summary_line(name):
    summary = inspect.cleandoc(PUBLIC[name].__doc__ or "").partition("\n\n")[0]
    assert summary.endswith(".")
    assert "\n" not in summary


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_exactly_its_parameters(name):
    function = PUBLIC[name]
    assert explained(function, "Parameters") == set(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns_and_raises_and_has_an_example(name):
    function = PUBLIC[name]
    assert sections(function).get("Returns")
    assert explained(function, "Raises") or not can_raise(function)
    examples = doctest.DocTestParser().get_examples(sections(function).get("Examples", ""))
    assert any(example.want for example in examples), "no example shows a value"


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_its_fields_or_parameters(name):
    cls = PUBLIC[name]
    if dataclasses.is_dataclass(cls):
        wanted = public_fields(cls)
        for base in cls.__bases__:
            if base in PUBLIC.values():  # its own docstring explains the inherited fields
                assert f"`{base.__name__}`" in cls.__doc__
                wanted -= public_fields(base)
        heading = "Parameters" if cls is adversary.Model else "Attributes"
    elif "__init__" in vars(cls):
        wanted, heading = set(inspect.signature(cls).parameters), "Parameters"
    else:
        wanted, heading = set(getattr(cls, "_fields", ())), "Attributes"
    assert wanted - explained(cls, heading) == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name, here):
    examples = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__ or "", {"adversary": adversary}, name, filename=None, lineno=0
    )
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert not outcome.failed, "".join(report)
