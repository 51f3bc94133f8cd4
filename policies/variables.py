"""Finds everything outside its arguments in which a policy could keep state.

The search starts at the policy's function. It follows the globals, closure cells and defaults that
the code mentions, into containers, instances, classes, modules and the functions that these hold.
Each place whose contents could change is recorded, with its contents now.

Two things are left out. A counter or a log that no code reads cannot sway an answer. And the code
of an installed library is not followed, though a library's object that the policy holds is.
"""

import array
import collections
import contextlib
import decimal
import enum
import functools
import gc
import hashlib
import inspect
import io
import logging
import numbers
import os
import pathlib
import random
import re
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from policies import bytecode, places
from policies.bytecode import ATTRIBUTE, GLOBAL, IMPORT, LOCAL, TEXT, Use
from policies.copying import GENERATORS, LOCKS
from policies.libraries import Libraries
from policies.places import Place

_ATOMS = {int, float, complex, bool, str, bytes, types.NoneType}
_CONSTANTS = (*_ATOMS, numbers.Number, decimal.Decimal, np.generic, range, pathlib.PurePath)
_STATELESS = (*LOCKS, logging.Filterer, logging.LoggerAdapter, re.Pattern, np.ufunc, np.dtype)
_CONTAINERS = (list, dict, set, collections.deque, bytearray, array.array, np.ndarray)
_WRAPPERS = (functools.partial, types.MethodType, types.MethodWrapperType, types.MappingProxyType)
_WRAPPERS += (property, staticmethod, classmethod, type({}.keys()), type({}.values()))  # type: ignore[assignment]
_CACHE = type(functools.cache(len))

# Code that mentions one of these can reach an attribute, or a global, without naming it.
_ANY_ATTRIBUTE = {"getattr", "setattr", "hasattr", "vars", "attrgetter", "asdict", "astuple"}
_ANY_ATTRIBUTE |= {"__dict__", "__getattribute__", "__setattr__"}
_ANY_GLOBAL = {"globals", "locals", "eval", "exec", "modules", "__globals__", "_getframe"}
_FILE_READING = {"read", "readline", "readlines", "tell", "getvalue", "next"}
# A dataclass writes these over all its fields, which would make its counters look read.
_NOT_FOLLOWED = {"__repr__", "__str__", "__eq__", "__hash__", "__replace__"}


class Reach(enum.Enum):
    """How a value was reached."""

    SELF = enum.auto()  # through an instance that is copied for each run, so it needs no watching
    GLOBAL = enum.auto()  # through a global variable, so a copy of that instance must share it
    OTHER = enum.auto()


class Found(NamedTuple):
    value: Any
    label: str  # as the user would write it
    reach: Reach
    is_written: bool = False  # whether some code visibly changes it


class Variables:
    """The places that a callable can reach. With `is_copied`, all but those on its `self`."""

    def __init__(self, function: object, is_copied: bool) -> None:
        self._usage, self._libraries = bytecode.Usage(), Libraries(function)
        # Which attributes matter depends on all the code, and more code is found through them.
        while True:
            known = len(self._usage.scanned)
            self._reset()
            self.explore([Found(function, "self", Reach.SELF if is_copied else Reach.OTHER)])
            if len(self._usage.scanned) == known:
                break

    def _reset(self) -> None:
        self.places: list[Place] = []
        self.iterators: list[str] = []  # whose position can be neither read nor put back
        self.generators: list[Place] = []  # of random numbers
        self.caches: list[tuple[str, Callable[[], Iterable[object]]]] = []  # that fill later
        self._opaque_labels: list[str] = []
        self.shared: dict[int, object] = {}  # the objects that a global variable leads to
        self._texts: dict[str, list[str]] = collections.defaultdict(list)
        self._seen: dict[tuple[int, bool], object] = {}

    @property
    def digests(self) -> dict[str, str]:
        """A digest of each variable's data, which is the same in every process."""
        return {
            name: hashlib.sha256(repr(sorted(texts)).encode()).hexdigest()[:16]
            for name, texts in sorted(self._texts.items())
        }

    @property
    def unseen(self) -> list[str]:
        """What the policy uses that could hold state, and that cannot be looked into."""
        packages = [f"the package {name}" for name in sorted(self._libraries.met)]
        return [*dict.fromkeys(self._opaque_labels), *packages]

    def explore(self, roots: Iterable[Found]) -> None:
        """Record the places that these values lead to, nearest first."""
        pending = collections.deque(roots)
        while pending:
            found = pending.popleft()
            key = id(found.value), found.reach is Reach.GLOBAL
            if isinstance(found.value, _CONSTANTS):
                self._describe(found.label, found.value)
            elif key not in self._seen and not isinstance(found.value, _STATELESS):
                self._seen[key] = found.value
                pending.extend(self._children(found))

    def _children(self, found: Found) -> Iterator[Found]:
        value, label, reach, _ = found
        if isinstance(value, types.FunctionType):
            yield from self._function(value, reach)
        elif isinstance(value, types.ModuleType):
            yield from self._module(value, label)
        elif isinstance(value, type):
            yield from self._class(value, reach)
        elif isinstance(value, types.BuiltinMethodType):
            if value.__name__ not in bytecode.ADDING:  # `record = LOG.append` reads nothing
                yield found._replace(value=value.__self__)
        elif isinstance(value, _WRAPPERS):
            label = "an argument of a partial" if isinstance(value, functools.partial) else label
            yield from (Found(part, label, reach) for part in gc.get_referents(value))
        elif isinstance(value, _CACHE):
            self.caches.append((f"{value.__name__}()", lambda: _cached_results(value)))
            yield found._replace(value=value.__wrapped__)
        elif isinstance(value, GENERATORS):
            is_global = value is random.random.__self__ or value is np.random.rand.__self__  # type: ignore[attr-defined]
            if reach is not Reach.SELF and not is_global:
                self.generators.append(places.generator(label, value))
        elif value is os.environ:
            for name in self._usage.names(TEXT):
                self._record(found, places.item(f"os.environ[{name!r}]", os.environ, name))
        elif isinstance(value, io.IOBase):
            if self._usage.mentions(_FILE_READING):
                self._record(found, places.file_position(label, value))
        else:
            yield from self._object(found)

    def _function(self, function: types.FunctionType, reach: Reach) -> Iterator[Found]:
        name, code, scope = function.__name__, function.__code__, function.__globals__
        if self._libraries.has_module(scope):  # but a decorator may wrap a user's function
            inner = [places.cell("", each).before[0] for each in function.__closure__ or ()]
            inner.append(vars(function).get("__wrapped__"))
            yield from (Found(each, name, Reach.OTHER) for each in inner if callable(each))
            return
        self._usage.scan(code)
        own = bytecode.accesses(code)
        names = {access.name for access in own if access.scope == GLOBAL}
        if self._usage.mentions(_ANY_GLOBAL):
            names |= self._usage.names(TEXT) & scope.keys()
            self.places.append(
                places.namespace("", scope, functools.partial(places.item, "", scope))
            )
        for each in sorted(names):
            yield from self._variable(GLOBAL, each, places.item(each, scope, each), Reach.GLOBAL)
        for each in sorted({access.name for access in own if access.scope == IMPORT}):
            yield Found(_imported(each, function), each, Reach.OTHER)

        is_copied = reach is Reach.SELF and "<locals>" in function.__qualname__
        reach = Reach.SELF if is_copied else Reach.OTHER
        for each, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            yield from self._variable(LOCAL, each, places.cell(each, cell), reach)
        positional = code.co_varnames[: code.co_argcount]
        defaults = dict(zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False))
        for each, default in (defaults | (function.__kwdefaults__ or {})).items():
            yield from self._value(LOCAL, each, default, f"the default of `{each}`", reach)
        for each in sorted(self._usage.names(ATTRIBUTE) & {"__defaults__", "__kwdefaults__"}):
            self.places.append(places.attribute(f"{name}.{each}", function, each))
        yield from self._attributes(function, name, reach, vars(function), on_self=False)

    def _module(self, module: types.ModuleType, label: str) -> Iterator[Found]:
        names = self._usage.names(ATTRIBUTE)
        if self._usage.mentions(_ANY_ATTRIBUTE):
            names |= self._usage.names(TEXT)
        if not self._libraries.has_module(vars(module)):
            yield from self._attributes(module, label, Reach.GLOBAL, names, on_self=False)
            return
        if module is os and self._usage.mentions({"environ", "getenv"}):
            yield Found(os.environ, "os.environ", Reach.OTHER)
        for name in sorted(self._usage.assigned_off_self):
            place = places.item(f"{label}.{name}", vars(module), name)
            yield from self._variable(ATTRIBUTE, name, place, Reach.OTHER)

    def _class(self, kind: type, reach: Reach) -> Iterator[Found]:
        for base in kind.__mro__:
            if self._libraries.has_class(base):
                continue
            special = {name for name in vars(base) if name.startswith("__")}
            names = {name for name in special if callable(vars(base)[name])} - _NOT_FOLLOWED
            names -= bytecode.CONSTRUCTORS if reach is Reach.SELF else set()
            names |= self._usage.names(ATTRIBUTE) - special
            if self._usage.mentions(_ANY_ATTRIBUTE) or self._libraries.has_base_of(kind):
                names |= {name for name in vars(base).keys() - special if name != "_abc_impl"}
            yield from self._attributes(base, base.__name__, Reach.OTHER, names, on_self=False)

    def _object(self, found: Found) -> Iterator[Found]:
        """Follow a container or an instance."""
        value, label, reach, _ = found
        kind, attributes = type(value), places.attributes_of(value)
        is_library = self._libraries.has_class(kind)
        if reach is Reach.GLOBAL and not isinstance(value, tuple | frozenset):
            self.shared[id(value)] = value
        yield Found(kind, label, Reach.SELF if reach is Reach.SELF else Reach.OTHER)
        if isinstance(value, (*_CONTAINERS, tuple, frozenset)):
            if isinstance(value, _CONTAINERS):
                self._record(found, places.container(label, value))
            items = places.items_of(value)
            self._describe(label, value if isinstance(value, np.ndarray) else items, value)
            if not set(map(type, items)) <= _ATOMS:
                yield from (Found(item, label, reach) for item in items if type(item) not in _ATOMS)
            if isinstance(value, collections.defaultdict):
                yield Found(value.default_factory, label, reach)
        elif is_library and isinstance(value, Iterator):
            self.iterators += [] if reach is Reach.SELF else [label]
            return
        elif is_library and (wrapped := attributes.keys() & {"__wrapped__", "py_func", "pyfunc"}):
            yield from (found._replace(value=attributes[name]) for name in sorted(wrapped))
            return
        elif is_library and not places.is_only_attributes(value):
            yield from self._opaque(found)
            return
        if attributes or hasattr(value, "__dict__"):
            is_open = self._libraries.has_base_of(kind)
            yield from self._attributes(value, label, reach, attributes, True, is_open)
        for name in sorted(self._usage.names(ATTRIBUTE)):
            if isinstance(inspect.getattr_static(kind, name, None), functools.cached_property):
                results = functools.partial(lambda name: [vars(value).get(name)], name)
                self.caches.append((f"{label}.{name}", results))

    def _opaque(self, found: Found) -> Iterator[Found]:
        """Follow a library's object by the state that it pickles, which leaves out its caches."""
        parts: dict[int, object] = {}

        def is_apart(part: object) -> bool:
            is_code = isinstance(part, type | types.FunctionType | types.ModuleType)
            if is_code or isinstance(part, GENERATORS) or not self._libraries.has_class(type(part)):
                parts[id(part)] = part
            return id(part) in parts

        if place := places.opaque(found.label, found.value, is_apart):
            self._record(found, place)
        elif found.reach is not Reach.SELF:
            self._opaque_labels.append(f"{found.label} (a {type(found.value).__name__})")
        yield from [found._replace(value=part) for part in parts.values()]

    def _attributes(
        self,
        owner: Any,
        label: str,
        reach: Reach,
        names: Iterable[str],
        on_self: bool,
        is_open: bool = False,
    ) -> Iterator[Found]:
        """Follow these attributes, and watch for those that code may add.

        `on_self` is true of an owner that a method can change through `self`. One that `is_open`
        can be read and changed by code that is not seen.
        """
        is_open = is_open or self._usage.mentions(_ANY_ATTRIBUTE)
        assigned = self._usage.assigned if on_self else self._usage.assigned_off_self
        if is_open and reach is not Reach.SELF and hasattr(owner, "__dict__"):
            entry = functools.partial(places.attribute, "", owner)
            self.places.append(places.namespace(f"{label}.", vars(owner), entry))
        present = places.attributes_of(owner)
        for name in sorted(assigned | (present.keys() & set(names))):
            place = places.attribute(f"{label}.{name}", owner, name)
            yield from self._variable(ATTRIBUTE, name, place, reach, name in assigned, is_open)

    def _variable(
        self,
        scope: str,
        name: str,
        place: Place,
        reach: Reach,
        is_assigned: bool | None = None,
        is_open: bool = False,
    ) -> Iterator[Found]:
        """Watch a variable that code both assigns and reads, and follow its value."""
        use = self._usage.of(scope, name)
        is_assigned = Use.ASSIGN in use if is_assigned is None else is_assigned
        if reach is not Reach.SELF and (is_open or (is_assigned and Use.READ in use)):
            self.places.append(place._replace(is_written=is_assigned, is_variable=True))
        yield from self._value(scope, name, place.before[0], place.label, reach, is_open)

    def _value(
        self, scope: str, name: str, value: object, label: str, reach: Reach, is_open: bool = False
    ) -> Iterator[Found]:
        """Yield a variable's value, unless it is plain data that no code reads."""
        use = self._usage.of(scope, name)
        is_read = Use.READ in use or is_open or self._usage.mentions(_ANY_GLOBAL)
        if value is not places.MISSING and (is_read or not self._is_plain(value)):
            yield Found(value, label, reach, Use.MUTATE in use)

    def _is_plain(self, value: object) -> bool:
        """Return True for data to which one can add without running any of the user's code."""
        if not (isinstance(value, (*_CONSTANTS, *_CONTAINERS))):
            return False
        items = places.items_of(value) if isinstance(value, _CONTAINERS) else []
        return not any(
            isinstance(getattr(kind, method, None), types.FunctionType)
            for kind in {type(value), *map(type, items)} - {collections.Counter}
            for method in (*bytecode.ADDING, "__iadd__", "__setitem__")
        )

    def _record(self, found: Found, place: Place) -> None:
        if found.reach is not Reach.SELF:
            self.places.append(place._replace(is_written=found.is_written))

    def _describe(self, label: str, data: Any, container: object = None) -> None:
        if isinstance(data, np.ndarray):
            text = "" if data.dtype.hasobject else hashlib.sha256(data.tobytes()).hexdigest()
        elif isinstance(data, list):
            atoms = [repr(item) for item in data if type(item) in _ATOMS]
            text = repr(sorted(atoms) if isinstance(container, set | frozenset) else atoms)
        else:
            text = repr(data)
        self._texts[label].append(text)


def _imported(name: str, function: types.FunctionType) -> object:
    """Return the module that an import within a function gives, or None if that fails."""
    with contextlib.suppress(Exception):
        return function.__builtins__["__import__"](name, function.__globals__)  # type: ignore[attr-defined]
    return None


def _cached_results(cache: object) -> list[object]:
    """Return the values in a `functools.cache`. Only the garbage collector has access to them."""
    parts = [part for part in gc.get_referents(cache) if part is not vars(cache)]
    entries = [part for part in parts if type(part) is dict][-1]
    keys = {id(entries), *map(id, entries)}
    # A cache with a size keeps its values in links, which the collector lists beside the entries.
    values = parts if cache.cache_parameters()["maxsize"] else entries.values()  # type: ignore[attr-defined]
    return [value for value in values if id(value) not in keys and type(value) not in _ATOMS]
