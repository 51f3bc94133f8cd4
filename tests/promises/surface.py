"""Everything public, as lines of text: `python -m tests.promises.surface` prints them.

A release saves its lines in this folder. A later change may add lines, and never lose one.
"""

import dataclasses
import inspect
import json

import click

import adversary
from adversary.cli import main


def _parameters(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with the built-in constructor
        return
    required = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_POSITIONAL]
    yield f"{name} requires {required}"
    for place, p in enumerate(parameters):
        where = "keyword" if p.kind == p.KEYWORD_ONLY else f"argument {place}"
        default = "" if p.default is p.empty else f"={p.default!r}"
        yield f"{name} {where}: {'*' * (p.kind == p.VAR_POSITIONAL)}{p.name}{default}"


def python_lines():
    for name in adversary.__all__:
        member = getattr(adversary, name)
        yield from _parameters(name, member)
        if isinstance(member, type):
            bases = [base for base in member.__mro__ if base.__name__ != "Result"]
            yield from (f"{name} is a {base.__name__}" for base in bases if base is not object)
        if dataclasses.is_dataclass(member):
            methods = [m for m in dir(member) if m[0] != "_" and callable(getattr(member, m))]
            yield from (f"{name} has {method}()" for method in methods)
    for policy in adversary.builtin_policies():
        yield f"policy {policy['name']} is of the family {policy['family']}"
        yield from (f"policy {policy['name']}: {k}={v}" for k, v in policy["params"].items())


def command_lines():
    for name, command in main.commands.items():
        yield f"command {name} requires {[p.name for p in command.params if p.required]}"
        for p in command.params:
            if isinstance(p, click.Argument):
                yield f"command {name} takes {p.name} x {p.nargs}"
                continue
            plain = isinstance(p.default, str | float | int) and p.default is not False
            kind = "flag" if p.is_flag else "values" if p.multiple else "value"
            yield f"command {name} {p.opts[0]}: {kind}" + f", default {p.default!r}" * plain
            choices = getattr(p.type, "choices", ())
            yield from (f"command {name} {p.opts[0]} takes {choice}" for choice in choices)


def json_keys(value, path):
    """Each path to a key. The names of a policy's parameters are data, and no part of it."""
    if isinstance(value, dict) and not path.endswith(("params", "vary")):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from json_keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from json_keys(item, f"{path}[]")


def printed_keys(output):
    document = json.loads(output)
    return set(json_keys(document, f"json {document['command']}"))


if __name__ == "__main__":
    print(*python_lines(), *command_lines(), sep="\n")
