"""Finds everything outside its arguments in which a policy could keep state.

The search starts at the policy's function. It follows the globals, closure cells and defaults that
the code mentions, into containers, instances, classes, modules and the functions that these hold.
Each place whose contents could change is recorded, with its contents now.

Two things are left out. A counter or a log that no code reads cannot sway an answer. And the code
of an installed library is not followed, though a library's object that the policy holds is.
"""

import collections
import enum
import functools
import gc
import io
import os
import random
import re
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from policies.global_generators import GENERATORS
from policies.hidden_state import bytecode, places
from policies.hidden_state.bytecode import ATTRIBUTE, GLOBAL, IMPORT, LOCAL, TEXT, Use
from policies.hidden_state.caches_and_imports import (
    cached_property_names,
    cached_results,
    imported_module,
)
from policies.hidden_state.data_digest import data_digest
from policies.hidden_state.libraries import Libraries
from policies.hidden_state.places import Place
from policies.hidden_state.type_groups import (
    ATOMS,
    BUILTIN_COLLECTIONS,
    CACHED_FUNCTION,
    CONSTANTS,
    DICT_VIEWS,
    MUTABLE_CONTAINERS,
    STATELESS,
    WRAPPERS,
)

# Code that mentions one of these can reach an attribute, or a global, without naming it.
_ANY_ATTRIBUTE = {"getattr", "setattr", "hasattr", "vars", "attrgetter", "asdict", "astuple"}
_ANY_ATTRIBUTE |= {"__dict__", "__getattribute__", "__setattr__", "__init__"}
_ANY_GLOBAL = {"globals", "locals", "eval", "exec", "modules", "__globals__", "_getframe"}
_FILE_READING = {"read", "readline", "readlines", "tell", "getvalue", "next"}
# These methods read every field, which would make a counter look read. So _DISPLAY is never
# followed, and _COMPARISON only where an instance has another to be compared with.
_DISPLAY, _COMPARISON = {"__repr__", "__str__", "__replace__"}, {"__eq__", "__hash__"}


class Reach(enum.Enum):
    """How a value was reached."""

    SELF = enum.auto()  # through an instance that is copied for each run, so it needs no watching
    INHERITED = enum.auto()  # through a container of its class, which is copied with it
    SHARED = enum.auto()  # in any other way, so a copy of the instance must share it


class Reached(NamedTuple):
    """A value that the search has found and has yet to follow."""

    value: Any
    label: str  # as the user would write it
    reach: Reach
    is_written: bool = False  # whether some code visibly changes it


class Variables:
    """The places that a callable can reach.

    `copied_class` is the class of its `self`, if that is copied for each run and needs no watching.
    """

    def __init__(self, function: object, copied_class: type | None) -> None:
        self.usage = bytecode.Usage()
        self._libraries = Libraries(function)
        self._copied_class = copied_class
        self._compared_classes: set[type] = set()
        # Which attributes matter depends on all the code, and more code is found through them.
        known = -1
        while known < (size := len(self.usage.scanned) + len(self._compared_classes)):
            known = size
            self._reset()
            self.explore([Reached(function, "self", Reach.SELF if copied_class else Reach.SHARED)])

    def _reset(self) -> None:
        self.places: list[Place] = []
        self.iterators: list[str] = []  # whose position can be neither read nor put back
        self.generators: list[Place] = []  # of random numbers
        self.caches: list[tuple[str, Callable[[], Iterable[object]]]] = []  # (label, result getter)
        self._opaque_labels: list[str] = []
        self.shared: dict[int, object] = {}  # by id, the objects that were reached as SHARED
        self.inherited: set[str] = set()  # the class attributes that were reached as INHERITED
        self._first_instance_ids: dict[type, int] = {}  # by class
        self._data: dict[str, list[object]] = collections.defaultdict(list)
        self._seen: dict[tuple[int, Reach], object] = {}

    @property
    def digests(self) -> dict[str, str]:
        """A digest of each variable's data, which is the same in every process."""
        return {name: data_digest(data) for name, data in sorted(self._data.items())}

    @property
    def unseen(self) -> list[str]:
        """Descriptions of what the policy uses that could hold state and cannot be inspected."""
        packages = [f"the package {name}" for name in sorted(self._libraries.unknown_packages)]
        return [*dict.fromkeys(self._opaque_labels), *packages]

    def explore(self, roots: Iterable[Reached]) -> None:
        """Record the places that these values lead to, nearest first."""
        pending = collections.deque(roots)
        while pending:
            found = pending.popleft()
            key = id(found.value), found.reach
            if isinstance(found.value, np.void):  # a record is a view of its array
                pending.append(found._replace(value=found.value.base))
            elif isinstance(found.value, CONSTANTS) and self._libraries.is_library_class(
                type(found.value)
            ):
                self._data[found.label].append(found.value)
            elif key not in self._seen and not isinstance(found.value, STATELESS):
                self._seen[key] = found.value
                pending.extend(self._children(found))

    def _children(self, found: Reached) -> Iterator[Reached]:
        """Record the places in one value, and yield the values that it leads to."""
        value, label, reach, _ = found
        if type(value) in BUILTIN_COLLECTIONS:
            yield from self._follow_container(found)
        elif isinstance(value, types.FunctionType):
            yield from self._follow_function(value, reach)
        elif isinstance(value, types.ModuleType):
            yield from self._follow_module(value, label)
        elif isinstance(value, type):
            self._compared_classes.add(value)  # code that names a class can make more instances
            yield from self._follow_class(value, reach)
        elif isinstance(value, types.BuiltinMethodType):
            if value.__name__ not in bytecode.ADDING_METHODS:  # `record = LOG.append` reads nothing
                yield found._replace(value=value.__self__)
        elif isinstance(value, (*WRAPPERS, *DICT_VIEWS)):
            label = "an argument of a partial" if isinstance(value, functools.partial) else label
            yield from (Reached(part, label, reach) for part in gc.get_referents(value))
        elif isinstance(value, CACHED_FUNCTION):
            self.caches.append((f"{value.__name__}()", lambda: cached_results(value)))
            yield found._replace(value=value.__wrapped__)
        elif isinstance(value, GENERATORS):
            is_global = value is random.random.__self__ or value is np.random.rand.__self__  # type: ignore[attr-defined]
            if reach is not Reach.SELF and not is_global:
                self.generators.append(places.generator(label, value))
        elif value is os.environ:
            for name in self.usage.names(TEXT):
                self._watch(found, places.item(f"os.environ[{name!r}]", os.environ, name))
        elif isinstance(value, io.IOBase):
            if self.usage.mentions(_FILE_READING):
                self._watch(found, places.file_position(label, value))
        else:
            yield from self._follow_object(found)

    def _follow_function(self, function: types.FunctionType, reach: Reach) -> Iterator[Reached]:
        """Follow a function's globals, imports, closure, defaults and attributes."""
        name, code, scope = function.__name__, function.__code__, function.__globals__
        if self._libraries.is_library_module(scope):  # but a decorator may wrap a user's function
            inner = [places.cell("", each).before[0] for each in function.__closure__ or ()]
            inner.append(vars(function).get("__wrapped__"))
            yield from (Reached(each, name, Reach.SHARED) for each in inner if callable(each))
            yield Reached(vars(function).get("registry"), name, Reach.SHARED)  # of singledispatch
            return
        self.usage.scan(code)
        accesses = bytecode.accesses(code)
        names = {access.name for access in accesses if access.scope == GLOBAL}
        if self.usage.mentions(_ANY_GLOBAL):
            names |= self.usage.names(TEXT) & scope.keys()
            self.places.append(
                places.namespace("", scope, functools.partial(places.item, "", scope))
            )
        for each in sorted(names):
            yield from self._follow_variable(
                GLOBAL, each, places.item(each, scope, each), Reach.SHARED
            )
        imports = {access.name for access in accesses if access.scope == IMPORT}
        if any(access.name in ("import_module", "__import__") for access in accesses):
            imports |= {f"0 {access.name} *" for access in accesses if access.scope == TEXT}
        for each in sorted(imports):
            yield Reached(imported_module(each, function), each.split(" ")[1], Reach.SHARED)

        is_copied = reach is Reach.SELF and "<locals>" in function.__qualname__
        reach = Reach.SELF if is_copied else Reach.SHARED
        for each, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            yield from self._follow_variable(LOCAL, each, places.cell(each, cell), reach)
        positional = code.co_varnames[: code.co_argcount]
        defaults = dict(zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False))
        for each, default in (defaults | (function.__kwdefaults__ or {})).items():
            yield from self._follow_value(LOCAL, each, default, f"the default of `{each}`", reach)
        for each in sorted(self.usage.names(ATTRIBUTE) & {"__defaults__", "__kwdefaults__"}):
            self.places.append(places.attribute(f"{name}.{each}", function, each))
        yield from self._follow_attributes(function, name, reach, vars(function), on_self=False)

    def _follow_module(self, module: types.ModuleType, label: str) -> Iterator[Reached]:
        """Follow the attributes that code mentions, or for a library only those that it assigns."""
        names = self.usage.names(ATTRIBUTE)
        if self.usage.mentions(_ANY_ATTRIBUTE):
            names |= self.usage.names(TEXT)
        if not self._libraries.is_library_module(vars(module)):
            for name in sorted(names):  # the module's own functions have these as globals
                if Use.ASSIGN in self.usage.of(GLOBAL, name) or name in vars(module):
                    self.usage.merge(name, GLOBAL, into=ATTRIBUTE)
                    place = places.item(f"{label}.{name}", vars(module), name)
                    yield from self._follow_variable(ATTRIBUTE, name, place, Reach.SHARED)
            yield from self._follow_attributes(module, label, Reach.SHARED, (), on_self=False)
            return
        if module is os and self.usage.mentions({"environ", "getenv"}):
            yield Reached(os.environ, "os.environ", Reach.SHARED)
        for name in sorted(self.usage.assigned_off_self):
            place = places.item(f"{label}.{name}", vars(module), name)
            yield from self._follow_variable(ATTRIBUTE, name, place, Reach.SHARED)

    def _follow_class(self, kind: type, reach: Reach) -> Iterator[Reached]:
        """Follow the members that code can use, in a class and its bases outside libraries."""
        usage = self.usage
        for base in kind.__mro__:
            if self._libraries.is_library_class(base):
                continue
            special = {name for name in vars(base) if name.startswith("__")}
            names = {name for name in special if callable(vars(base)[name])} - _DISPLAY
            if kind not in self._compared_classes:
                names -= _COMPARISON
            if reach is Reach.SELF:
                names -= bytecode.CONSTRUCTORS
            names |= usage.names(ATTRIBUTE) - special
            if usage.mentions(_ANY_ATTRIBUTE) or self._libraries.has_library_base(kind):
                names |= vars(base).keys() - special - {"_abc_impl"}
            for found in self._follow_attributes(
                base, base.__name__, Reach.SHARED, names, on_self=False
            ):
                name = found.label.rpartition(".")[2]
                is_copied = self._copied_class and issubclass(self._copied_class, base)
                if (
                    is_copied
                    and isinstance(found.value, MUTABLE_CONTAINERS)
                    and name not in usage.off_self
                ):
                    self.inherited.add(name)
                    found = found._replace(reach=Reach.INHERITED)
                yield found
            if usage.mentions({"__subclasses__"}):
                yield Reached(type.__subclasses__(base), base.__name__, Reach.SHARED)
        if not self._libraries.is_library_class(type(kind)):
            yield Reached(type(kind), kind.__name__, Reach.SHARED)

    def _follow_container(self, found: Reached) -> Iterator[Reached]:
        """Watch a container if it is mutable, and follow its items."""
        value, label, reach, _ = found
        if isinstance(value, MUTABLE_CONTAINERS):
            self._watch(found, places.container(label, value))
            self._mark_shared(found)
        self._data[label].append(value)
        items = places.items_of(value)
        if not set(map(type, items)) <= ATOMS:
            yield from (Reached(item, label, reach) for item in items if type(item) not in ATOMS)

    def _follow_object(self, found: Reached) -> Iterator[Reached]:
        """Follow an instance of a class for which `_children` has no case of its own."""
        value, label, reach, _ = found
        kind = type(value)
        held = places.attributes_of(value)
        is_library = self._libraries.is_library_class(kind)
        self._mark_shared(found)
        if self._first_instance_ids.setdefault(kind, id(value)) != id(value):
            self._compared_classes.add(kind)
        if (key := (id(kind), reach)) not in self._seen:
            self._seen[key] = kind
            yield from self._follow_class(kind, reach)
        is_scipy = kind.__module__.startswith("scipy.")
        if isinstance(value, (*MUTABLE_CONTAINERS, *BUILTIN_COLLECTIONS)) and not is_scipy:
            yield from self._follow_container(found)
            if isinstance(value, collections.defaultdict):
                yield Reached(value.default_factory, label, reach)
            if isinstance(value, np.ndarray) and reach is Reach.SHARED:
                self._mark_shared(found._replace(value=value.base))
        elif is_library and isinstance(value, Iterator):
            if reach is not Reach.SELF:
                self.iterators.append(label)
            return
        elif is_library and (wrapped := held.keys() & {"__wrapped__", "py_func", "pyfunc"}):
            yield from (found._replace(value=held[name]) for name in sorted(wrapped))
            return
        elif is_library and (is_scipy or not places.is_only_attributes(value)):
            # scipy's distributions and interpolators fill caches of their own, and nothing else.
            is_constant = is_scipy and not re.search(r"sparse|qmc", kind.__module__)
            yield from self._follow_opaque(found, is_constant)
            return
        is_open = self._libraries.has_library_base(kind) and not isinstance(value, CONSTANTS)
        yield from self._follow_attributes(value, label, reach, held, on_self=True, is_open=is_open)
        for name in sorted(self.usage.names(ATTRIBUTE) & cached_property_names(kind)):
            results = functools.partial(lambda name: [vars(value).get(name)], name)
            self.caches.append((f"{label}.{name}", results))

    def _follow_opaque(self, found: Reached, is_constant: bool) -> Iterator[Reached]:
        """Follow a library's object by the state that it pickles, which leaves out its caches."""
        parts: dict[int, object] = {}

        def is_separate(part: object) -> bool:
            is_code = isinstance(part, type | types.FunctionType | types.ModuleType)
            if (
                is_code
                or isinstance(part, GENERATORS)
                or not self._libraries.is_library_class(type(part))
            ):
                parts[id(part)] = part
            return id(part) in parts

        place = places.opaque(found.label, found.value, is_separate)
        if place and not is_constant:
            self._watch(found, place)
        elif not is_constant and found.reach is not Reach.SELF:
            self._opaque_labels.append(f"{found.label} (a {type(found.value).__name__})")
        yield from [found._replace(value=part) for part in parts.values()]

    def _follow_attributes(
        self,
        owner: Any,
        label: str,
        reach: Reach,
        names: Iterable[str],
        on_self: bool,
        is_open: bool = False,
    ) -> Iterator[Reached]:
        """Follow these attributes, and watch for those that code may add.

        `on_self` is true of an owner that a method can change through `self`. One that `is_open`
        can be read and changed by code that is not seen.
        """
        is_open = is_open or self.usage.mentions(_ANY_ATTRIBUTE)
        assigned = self.usage.assigned if on_self else self.usage.assigned_off_self
        if is_open and reach is not Reach.SELF and hasattr(owner, "__dict__"):
            cached = cached_property_names(type(owner))
            entry = functools.partial(places.attribute, "", owner)
            self.places.append(places.namespace(f"{label}.", vars(owner), entry, cached))
        present = places.attributes_of(owner)
        for name in sorted(assigned | (present.keys() & set(names))):
            place = places.attribute(f"{label}.{name}", owner, name)
            yield from self._follow_variable(
                ATTRIBUTE, name, place, reach, name in assigned, is_open
            )

    def _follow_variable(
        self,
        scope: str,
        name: str,
        place: Place,
        reach: Reach,
        is_assigned: bool | None = None,
        is_open: bool = False,
    ) -> Iterator[Reached]:
        """Watch a variable that code both assigns and reads, and follow its value."""
        use = self.usage.of(scope, name)
        is_assigned = Use.ASSIGN in use if is_assigned is None else is_assigned
        if reach is not Reach.SELF and (is_open or (is_assigned and Use.READ in use)):
            self.places.append(place._replace(is_written=is_assigned, is_variable=True))
        yield from self._follow_value(scope, name, place.before[0], place.label, reach, is_open)

    def _follow_value(
        self, scope: str, name: str, value: object, label: str, reach: Reach, is_open: bool = False
    ) -> Iterator[Reached]:
        """Yield a variable's value, unless it is plain data that no code reads."""
        use = self.usage.of(scope, name)
        is_read = Use.READ in use or is_open or self.usage.mentions(_ANY_GLOBAL)
        if value is not places.MISSING and (is_read or not self._is_plain_data(value)):
            yield Reached(value, label, reach, Use.MUTATE in use)

    def _is_plain_data(self, value: object) -> bool:
        """Return True for data to which one can add without running any of the user's code."""
        if not (isinstance(value, (*CONSTANTS, *MUTABLE_CONTAINERS))):
            return False
        items = places.items_of(value) if isinstance(value, MUTABLE_CONTAINERS) else []
        return not any(
            isinstance(getattr(kind, method, None), types.FunctionType)
            for kind in {type(value), *map(type, items)} - {collections.Counter}
            for method in (*bytecode.ADDING_METHODS, "__iadd__", "__setitem__")
        )

    def _watch(self, found: Reached, place: Place) -> None:
        """Record a place, unless it belongs to the instance that is copied for each run."""
        if found.reach is not Reach.SELF:
            self.places.append(place._replace(is_written=found.is_written))

    def _mark_shared(self, found: Reached) -> None:
        """Note a value that was reached as SHARED, so that copies of the policy do not copy it."""
        if found.reach is Reach.SHARED and found.value is not None:
            self.shared[id(found.value)] = found.value
