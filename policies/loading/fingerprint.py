"""A digest of a policy's code, so that a run is not resumed with another policy."""

import hashlib
import inspect
import re
import types
from collections.abc import Mapping
from typing import Any

from policies.loading.specs import FilePolicy
from policies.policy import Policy


def fingerprint(policy: Policy) -> str:
    """Return a digest of the policy's source files, or else of its code and what that refers to."""
    if isinstance(policy, FilePolicy):
        return policy.source.digest
    code: object = policy.function
    if isinstance(code, type):
        code = [
            {name: member for name, member in vars(kind).items() if _is_user_member(name)}
            for kind in code.__mro__[:-1]
        ]
    return hashlib.sha256(_describe(code, set()).encode()).hexdigest()


def _is_user_member(name: str) -> bool:
    """Return True if a class member of this name is taken to be its author's, and not Python's."""
    return not name.startswith(("__", "_abc_")) or name in ("__init__", "__post_init__", "__call__")


def _describe(value: Any, seen: set[int]) -> str:
    """Return a text for a value and all that it refers to, the same in every process.

    `seen` holds the ids of the callables that are already described, which ends cycles.
    """
    if isinstance(value, types.FunctionType) and id(value) not in seen:
        seen.add(id(value))
        try:
            code = inspect.getsource(value)
        except OSError:
            code = _describe(value.__code__, seen)
        outer = inspect.getclosurevars(value)
        used = {
            name: member
            for name, member in {**outer.globals, **outer.nonlocals}.items()
            if getattr(member, "__module__", value.__module__) == value.__module__
        }
        return code + _describe([value.__defaults__, value.__kwdefaults__, used], seen)
    if isinstance(value, types.CodeType):
        return value.co_code.hex() + _describe([value.co_consts, value.co_names], seen)
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, Mapping):
        return _describe(list(value.items()), seen)
    if isinstance(value, list | tuple):
        return repr([_describe(item, seen) for item in value])
    if isinstance(value, set | frozenset):
        return repr(sorted(_describe(item, seen) for item in value))
    if callable(value) and not isinstance(value, type) and id(value) not in seen:
        seen.add(id(value))  # a partial, a bound method or an object with __call__
        parts = [getattr(value, key, None) for key in ("func", "args", "keywords", "__func__")]
        owner = getattr(value, "__self__", value)
        state = None if inspect.ismodule(owner) else getattr(owner, "__dict__", None)
        return _describe([*parts, state, vars(type(value)).get("__call__")], seen)
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))
