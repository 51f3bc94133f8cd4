"""Finds values that no variable of a policy holds: cached results, and imports in a function."""

import contextlib
import functools
import gc
import types
from typing import Any, cast

from policies.hidden_state.type_groups import ATOMS


def cached_property_names(kind: type) -> set[str]:
    members = (item for base in kind.__mro__ for item in vars(base).items())
    return {name for name, member in members if isinstance(member, functools.cached_property)}


def imported_module(statement: str, function: types.FunctionType) -> object:
    """Run an import of a function, and return the module, or None if the import fails.

    `statement` is the name of an IMPORT in `bytecode.Access`.
    """
    with contextlib.suppress(Exception):
        level, name, *members = statement.split(" ")
        load = cast(Any, function).__builtins__["__import__"]
        return load(name, function.__globals__, None, members, int(level))
    return None


def cached_results(cache: object) -> list[object]:
    """Return the values in a `functools.cache`. Only the garbage collector has access to them."""
    parts = [part for part in gc.get_referents(cache) if part is not vars(cache)]
    entries = [part for part in parts if type(part) is dict][-1]
    keys = {id(entries), *map(id, entries)}
    # A cache with a size keeps its values in links, which the collector lists beside the entries.
    values = parts if cache.cache_parameters()["maxsize"] else entries.values()  # type: ignore[attr-defined]
    return [value for value in values if id(value) not in keys and type(value) not in ATOMS]
