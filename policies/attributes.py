"""The `self` of a callable, and what its code does with the attributes, as its source shows."""

import ast
import collections
import functools
import inspect
import textwrap
import types
from typing import Any

READ, SET, ADDED_TO, APPENDED_TO, CHANGED, ELSEWHERE = range(6)

_CHANGING = {"append", "appendleft", "extend", "add", "insert", "pop", "popleft", "remove"}
_CHANGING |= {"clear", "update", "setdefault", "rotate", "fill", "sort"}

Uses = dict[str, set[int]]


def owner(function: object) -> Any:
    """Return the object whose attributes a callable can keep state in, if there is one."""
    while isinstance(function, functools.partial):
        function = function.func
    if isinstance(function, types.MethodType):
        return None if isinstance(function.__self__, type) else function.__self__
    return function if isinstance(type(function).__call__, types.FunctionType) else None


def uses(kind: type, method: str) -> tuple[Uses, bool]:
    """Return how a method, and those that it calls, use each name; and whether that is all.

    It is not all if `self` is passed on, or some source cannot be read. ELSEWHERE is a use of the
    name on something other than `self`.
    """
    found: Uses = collections.defaultdict(set)
    pending, seen = [method], {method}
    is_all = not any(
        isinstance(getattr(kind, hook, None), types.FunctionType)
        for hook in ("__getattribute__", "__getattr__", "__setattr__")
    )
    while pending:
        member = inspect.getattr_static(kind, pending.pop(), None)
        if isinstance(member, types.FunctionType):
            is_all &= _scan(member, found)
        elif hasattr(member, "__get__"):
            is_all &= isinstance(member, staticmethod | types.MemberDescriptorType)
        pending += found.keys() - seen
        seen |= found.keys()
    return dict(found), is_all


def _scan(function: types.FunctionType, found: Uses) -> bool:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function.__code__)))
        own = function.__code__.co_varnames[0]
    except (OSError, SyntaxError, IndexError):
        return False
    parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
    # The file may have been edited since it was run. Private names are mangled, and fail here too.
    written = {getattr(node, "attr", None) or getattr(node, "id", None) for node in parents}
    is_all = written >= set(function.__code__.co_names) and function.__code__.co_argcount > 0
    for node, parent in parents.items():
        if isinstance(node, ast.Attribute):
            is_own = isinstance(node.value, ast.Name) and node.value.id == own
            found[node.attr].add(_use(node, parents) if is_own else ELSEWHERE)
            is_all &= not node.attr.startswith("__")
        elif isinstance(node, ast.Name) and node.id in (own, "super", "locals", "vars", "eval"):
            is_all &= node.id == own and isinstance(parent, ast.Attribute)
    return is_all


def _use(node: ast.Attribute, parents: dict[ast.AST, ast.AST]) -> int:
    parent = parents[node]
    if isinstance(node.ctx, ast.Store):
        return ADDED_TO if isinstance(parent, ast.AugAssign) else SET
    if isinstance(parent, ast.Attribute) and parent.attr in _CHANGING:
        is_called = getattr(parents[parent], "func", None) is parent
        return APPENDED_TO if parent.attr == "append" and is_called else CHANGED
    while isinstance(parent, ast.Subscript | ast.Attribute):
        if not isinstance(parent.ctx, ast.Load):
            return CHANGED
        parent = parents[parent]
    return READ
