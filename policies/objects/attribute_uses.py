"""The `self` of a callable, and what its code does with the attributes."""

import collections
import functools
import inspect
import types
from typing import Any, NamedTuple

from policies.hidden_state import bytecode
from policies.hidden_state.bytecode import ATTRIBUTE, GLOBAL, LOCAL, Use


class AttributeUses(NamedTuple):
    """How a method, and those that it calls, use the names of attributes."""

    on_self: dict[str, Use]
    is_complete: bool  # False if `self` is passed on, so that other code could use them too


def owner(function: object) -> Any:
    """Return the object in whose attributes a callable can keep state, or None."""
    while isinstance(function, functools.partial):
        function = function.func
    if isinstance(function, types.MethodType):
        return None if isinstance(function.__self__, type) else function.__self__
    return function if isinstance(type(function).__call__, types.FunctionType) else None


def attribute_uses(kind: type, method: str) -> AttributeUses:
    """Return how a method of a class, and the methods that it reaches, use `self`."""
    on_self: dict[str, Use] = collections.defaultdict(lambda: Use(0))
    elsewhere: set[str] = set()
    pending, seen = [method], {method}
    is_complete = not any(
        isinstance(getattr(kind, hook, None), types.FunctionType)
        for hook in ("__getattribute__", "__getattr__", "__setattr__")
    )
    while pending:
        member = inspect.getattr_static(kind, pending.pop(), None)
        if isinstance(member, types.FunctionType):
            code = member.__code__
            is_complete &= code.co_argcount > 0
            for scope, name, use, is_own in bytecode.accesses(code):
                if scope == ATTRIBUTE and is_own:
                    on_self[name] |= use
                elif scope == ATTRIBUTE:
                    elsewhere.add(name)
                is_complete &= not (
                    (scope == ATTRIBUTE and name.startswith("__"))
                    or (scope == GLOBAL and name in ("super", "locals", "vars", "eval"))
                    or (scope == LOCAL and name in code.co_varnames[:1] and not is_own)
                )
        elif hasattr(member, "__get__"):
            is_complete &= isinstance(member, staticmethod | types.MemberDescriptorType)
        pending += (on_self.keys() | elsewhere) - seen
        seen |= on_self.keys() | elsewhere
    return AttributeUses(dict(on_self), is_complete)
