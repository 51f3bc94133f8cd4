"""Holding JSON from a file to its definition in `documents`."""

import functools
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar, cast

from adversary.saved.documents import RunJson

Shaped = TypeVar("Shaped")

_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


class Misshapen(ValueError):
    """A key is missing, or a value is of the wrong type."""


def conform(kind: type[Shaped], value: object) -> Shaped:
    """Return the value as `kind`, or raise Misshapen. Keys beyond the definition are allowed."""
    _check(kind, value, "")
    return cast(Shaped, value)


def conform_run(value: Mapping[str, object]) -> RunJson:
    """Return a result as the kind that its `command` names, or raise Misshapen."""
    for kind in typing.get_args(RunJson):
        if value.get("command") == command_of(kind):
            return cast(RunJson, conform(kind, value))
    raise Misshapen(f"there is no command {value.get('command')!r}")


def command_of(kind: type) -> str:
    return str(typing.get_args(_hints(kind)["command"])[0])


def pick(kind: type[Shaped], document: Mapping[str, object]) -> Shaped:
    """Return the keys of a document that `kind` defines."""
    return cast(Shaped, {key: document[key] for key in document if key in _hints(kind)})


def _check(kind: Any, value: Any, place: str) -> None:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        faults = []
        for option in arguments:
            try:
                return _check(option, value, place)
            except Misshapen as fault:
                faults.append(fault)
        raise max(faults, key=lambda fault: "is missing" not in str(fault))
    if not _is_a(kind, value):
        raise Misshapen(f"{place.lstrip('.')} cannot be {value!r:.40}")
    if typing.is_typeddict(kind):
        for key, member in _hints(kind).items():
            if key in value:
                _check(member, value[key], f"{place}.{key}")
            elif key in kind.__required_keys__:
                raise Misshapen(f"{place}.{key} is missing".lstrip("."))
    # The set spares a call for each slot of a long schedule.
    elif origin is list and not set(map(type, value)) <= {arguments[0]}:
        for number, item in enumerate(value):
            _check(arguments[0], item, f"{place}[{number}]")
    elif origin is dict:
        for key, item in value.items():
            _check(arguments[1], item, f"{place}.{key}")


def _is_a(kind: Any, value: object) -> bool:
    """Whether the outermost type fits. True is no number here, and a whole number is a float."""
    if typing.get_origin(kind) is Literal:
        return any(type(value) is type(each) and value == each for each in typing.get_args(kind))
    wanted = dict if typing.is_typeddict(kind) else typing.get_origin(kind) or kind
    return kind is Any or type(value) is wanted or (kind is float and type(value) is int)
