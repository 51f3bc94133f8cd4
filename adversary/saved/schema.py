"""Validates JSON from a file against its TypedDict in `documents`."""

import functools
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar, cast

from adversary.saved.documents import RunJson

Document = TypeVar("Document")

_type_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


class SchemaError(ValueError):
    """A key is missing, or a value is of the wrong type."""


def validate(kind: type[Document], value: object) -> Document:
    """Return the value as `kind`, or raise SchemaError. Keys beyond the definition are allowed."""
    _check(kind, value, "")
    return cast(Document, value)


def validate_run(value: Mapping[str, object]) -> RunJson:
    """Return a result as the kind that its `command` names, or raise SchemaError."""
    for kind in typing.get_args(RunJson):
        if value.get("command") == command_of(kind):
            return cast(RunJson, validate(kind, value))
    raise SchemaError(f"there is no command {value.get('command')!r}")


def command_of(kind: type) -> str:
    """Return the `command` of a kind of result, such as "prove" for ProofJson."""
    return str(typing.get_args(_type_hints(kind)["command"])[0])


def pick(kind: type[Document], document: Mapping[str, object]) -> Document:
    """Return the document with only the keys that `kind` defines."""
    return cast(Document, {key: document[key] for key in document if key in _type_hints(kind)})


def _check(kind: Any, value: Any, path: str) -> None:
    """Raise SchemaError unless the value has the type `kind`. `path` locates it in the message."""
    origin, arguments, plain = _analyse_type(kind)
    if type(value) in plain:
        return
    if origin in (types.UnionType, typing.Union):
        errors = []
        for option in arguments:
            try:
                return _check(option, value, path)
            except SchemaError as error:
                errors.append(error)
        # Prefer a wrong value to a missing key, which usually means another member of the union.
        raise max(errors, key=lambda error: "is missing" not in str(error))
    if origin is Literal:
        fits = any(type(value) is type(each) and value == each for each in arguments)
    else:
        fits = kind is Any or type(value) is origin
    if not fits:
        raise SchemaError(f"{path.lstrip('.')} cannot be {value!r:.40}")
    if origin is dict and not arguments:
        for key, member in _type_hints(kind).items():
            if key in value:
                _check(member, value[key], f"{path}.{key}")
            elif key in kind.__required_keys__:
                raise SchemaError(f"{path}.{key} is missing".lstrip("."))
    # Comparing the set of types first saves a call for each slot of a long schedule.
    elif origin is list and not set(map(type, value)) <= _analyse_type(arguments[0])[2]:
        for number, item in enumerate(value):
            _check(arguments[0], item, f"{path}[{number}]")
    elif origin is dict:
        for key, item in value.items():
            _check(arguments[1], item, f"{path}.{key}")


@functools.cache
def _analyse_type(kind: Any) -> tuple[Any, tuple[Any, ...], set[type]]:
    """Return a type's origin, its arguments, and the Python types whose every value fits it.

    A bool does not count as a number, and an int counts as a float.
    """
    origin = dict if typing.is_typeddict(kind) else typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return origin, arguments, set().union(*(_analyse_type(option)[2] for option in arguments))
    if origin:
        return origin, arguments, set()
    return origin, arguments, {float, int} if kind is float else {kind}
