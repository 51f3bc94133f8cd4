"""A place in which a policy could keep state: how to read its contents, and to put them back."""

import contextlib
import contextvars
import io
import pickle
import threading
import types
from collections.abc import Callable, Collection, Mapping, MutableMapping
from typing import Any, NamedTuple

import numpy as np

LOCKS = (type(threading.Lock()), type(threading.RLock()))  # they hold no state between calls
MISSING = object()  # the value of a variable that does not exist


class Place(NamedTuple):
    """A variable, container or object that is watched for changes.

    `read` returns a shallow copy of the contents, and `before` is what it returned at first.
    `write` puts such a copy back. `label` names the place in messages.
    """

    label: str
    read: Callable[[], Any]
    write: Callable[[Any], object] | None  # None if the contents cannot be put back
    before: Any
    is_written: bool = False  # whether some code visibly changes it
    is_slow: bool = False  # whether reading it takes long, however small it is
    is_variable: bool = False  # whether it is one variable, whose contents are `[value]`

    def has_changed(self) -> bool:
        try:
            return bool(self.read() != self.before)
        except Exception:  # as from comparing two arrays, which are then not the same one
            return True


def _place(label: str, read: Callable[[], Any], write: Callable[[Any], object] | None) -> Place:
    """Return a place whose `before` is its present contents."""
    return Place(label, read, write, read())


def item(label: str, mapping: MutableMapping[str, Any], name: str) -> Place:
    """Return the place of one key of a mapping, such as a global variable."""

    def write(before: list[Any]) -> None:
        if before[0] is MISSING:
            del mapping[name]
        else:
            mapping[name] = before[0]

    return _place(label, lambda: [mapping.get(name, MISSING)], write)


def attribute(label: str, owner: Any, name: str) -> Place:
    """Return the place of an attribute that the owner has itself. No user's code is run."""
    slot = _slots(type(owner)).get(name)
    if name in ("__defaults__", "__kwdefaults__"):
        slot = vars(types.FunctionType).get(name) if callable(owner) else None
    if slot:
        return _descriptor_place(label, slot, owner)
    if isinstance(owner, type):
        return _place(
            label,
            lambda: [vars(owner).get(name, MISSING)],
            lambda old: _set_class_attribute(owner, name, old[0]),
        )
    return item(label, getattr(owner, "__dict__", {}), name)


def cell(label: str, closure_cell: types.CellType) -> Place:
    """Return the place of a variable of a closure."""
    return _descriptor_place(label, vars(types.CellType)["cell_contents"], closure_cell)


def _descriptor_place(label: str, descriptor: Any, owner: object) -> Place:
    """Return the place of the value that a descriptor, such as a slot, holds for its owner."""

    def read() -> list[Any]:
        try:
            return [descriptor.__get__(owner)]
        except (AttributeError, ValueError):
            return [MISSING]

    def write(before: list[Any]) -> None:
        if before[0] is MISSING:
            descriptor.__delete__(owner)
        else:
            descriptor.__set__(owner, before[0])

    return _place(label, read, write)


def _set_class_attribute(kind: type, name: str, value: object) -> None:
    if value is MISSING:
        delattr(kind, name)
    else:
        setattr(kind, name, value)


def namespace(
    prefix: str,
    mapping: Mapping[str, Any],
    entry: Callable[[str], Place],
    skipped: Collection[str] = (),
) -> Place:
    """Return the place of all the names in a mapping, with any that it may gain.

    `entry` gives the place of one name, whose label starts with the prefix.
    """

    def read() -> dict[str, Any]:
        # Python itself adds such names, as when an instance is pickled.
        return {
            name: value
            for name, value in mapping.items()
            if name[:2] != "__" and name not in skipped
        }

    def write(before: dict[str, Any]) -> None:
        for name in read().keys() | before.keys():
            place = entry(name)
            if place.write and place.before[0] is not before.get(name, MISSING):
                place.write([before.get(name, MISSING)])

    return _place(prefix, read, write)


def container(label: str, value: Any) -> Place:
    """Return the place of the items of a mutable container."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        kind, shape = value.dtype, value.shape
        return _place(
            label, value.tobytes, lambda old: np.copyto(value, np.ndarray(shape, kind, old))
        )

    def write(before: list[Any]) -> None:
        if isinstance(value, np.ndarray):
            for k, each in enumerate(before):
                value.flat[k] = each
        elif isinstance(value, dict):
            value.clear()
            for key, each in zip(before, before[len(before) // 2 :], strict=False):
                value[key] = each
        elif isinstance(value, set):
            value.clear()
            value.update(before)
        else:
            while value:
                value.pop()
            value.extend(before)

    return _place(label, lambda: items_of(value), write)


def items_of(value: Any) -> list[Any]:
    """Return the objects in a container. For a dict these are its keys, and then its values."""
    if isinstance(value, np.ndarray):
        return list(value.flat) if value.dtype.hasobject else []
    return [*value, *value.values()] if isinstance(value, dict) else list(value)


def attributes_of(value: object) -> dict[str, Any]:
    """Return an object's own attributes, from `__dict__` and slots. An empty slot is MISSING."""
    slots = {
        name: _descriptor_place("", s, value).before[0] for name, s in _slots(type(value)).items()
    }
    return {**getattr(value, "__dict__", {}), **slots}


def _slots(kind: type) -> dict[str, Any]:
    """Return the descriptor of each slot of a class and its bases, by name."""
    return {
        name: member
        for base in kind.__mro__
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if isinstance(member, types.MemberDescriptorType)
    }


def is_only_attributes(value: object) -> bool:
    """Return True for an object whose attributes are all of its state."""
    kind = type(value)
    if kind in (object, types.SimpleNamespace, threading.local):
        return True
    hooks = ("__reduce_ex__", "__reduce__", "__getstate__", "__new__")
    is_default = all(getattr(kind, hook) is getattr(object, hook) for hook in hooks)
    return is_default and (hasattr(value, "__dict__") or bool(_slots(kind)))


def opaque(label: str, value: Any, is_separate: Callable[[object], bool]) -> Place | None:
    """Return the place of an object's pickled state, or None if it has none.

    The parts for which `is_apart` is true are recorded by id, and not pickled.
    """
    if isinstance(value, contextvars.ContextVar):
        return _place(label, lambda: [value.get(MISSING)], None)

    if type(value).__module__.startswith("numba.typed"):  # they pickle only an address
        return _place(label, lambda: repr(value), None)._replace(is_slow=True)
    with contextlib.suppress(TypeError, ValueError):  # a buffer, such as a number of ctypes
        if not (view := memoryview(value).cast("B")).readonly:
            return container(label, np.asarray(view))

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            return id(part) if part is not value and is_separate(part) else None

    def read() -> bytes:
        file = io.BytesIO()
        Pickler(file, 4).dump(value)
        return file.getvalue()

    try:
        return _place(label, read, None)._replace(is_slow=True)
    except Exception:  # whatever the object's own pickling raises
        return None


def file_position(label: str, file: io.IOBase) -> Place:
    """Return the place of an open file's position."""

    def read() -> list[int | None]:
        with contextlib.suppress(OSError, ValueError):
            return [file.tell()]
        return [None]

    return _place(label, read, lambda before: file.seek(before[0]))


def generator(label: str, source: object) -> Place:
    """Return the place of a random generator's state. A stateless one always counts as changed."""

    def read() -> object:
        with contextlib.suppress(NotImplementedError):
            return pickle.dumps(source)
        return object()

    return _place(label, read, None)
