"""An object as bytes, from which copies are made. The bytes never leave the process.

Equal bytes are equal objects, so bytes can stand for a state. Unlike plain pickle, this copies
closures too, and refers to whatever cannot be copied.
"""

import contextlib
import functools
import io
import pickle
import sys
import types
from collections import Counter, deque
from typing import Any, cast

import numpy as np

from policies.global_generators import GENERATORS
from policies.hidden_state.libraries import Libraries

_DATA = {int, float, bool, types.NoneType, list, tuple, dict, set, frozenset, deque, bytes}
_CODE = (type, types.FunctionType, types.ModuleType, types.CodeType)
_RNG_ID = 0  # the reference to the run's own generator; no object has this id


class Copier:
    """Writes objects as bytes, and makes copies from the bytes.

    `shared` holds, by id, the objects that all copies refer to and do not copy. `opaque` lists the
    objects that are shared because they cannot be pickled. After `share_generators`, `generators`
    lists each random generator met, with its pickled state at that time.
    """

    def __init__(self, policy_class: type) -> None:
        self.policy_class = policy_class
        self.shared: dict[int, object] = {}
        self.opaque: list[object] = []
        self.generators: list[tuple[object, bytes]] | None = None

    def share_generators(self) -> None:
        """Stop copying random generators: as state, they would tell the adversary their draws."""
        self.generators = []

    def has_drawn(self) -> bool:
        """Return True if a shared random generator has advanced since it was first met."""
        return any(pickle.dumps(each) != before for each, before in self.generators or ())

    def dumps(self, value: object, rng: object = None) -> bytes:
        """Return the value as bytes, with a placeholder for `rng`, the run's generator."""
        file = io.BytesIO()
        _Writer(file, self, rng).dump(value)
        return file.getvalue()

    def loads(self, data: bytes, rng: object = None) -> Any:
        """Return a new copy from the bytes, with `rng` in place of the placeholder."""
        return _Reader(data, self, rng).load()

    def references(self, value: object) -> Counter[int]:
        """Count the references to each object within a value, by its id."""
        writer = _RecordingWriter(io.BytesIO(), self, None)
        writer.visited = []
        writer.dump(value)
        return Counter(map(id, writer.visited))


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, copier: Copier, rng: object) -> None:
        super().__init__(file, 4)
        self.copier, self.shared, self.rng = copier, copier.shared, rng

    def persistent_id(self, value: Any) -> int | str | None:
        """Return a reference for a value that is shared, or None for one to be copied."""
        kind = type(value)
        if kind is str:  # otherwise the bytes would depend on which equal strings are one object
            return sys.intern(value)
        if id(value) in self.shared:
            return id(value)
        if kind in _DATA or kind is types.CellType or kind is self.copier.policy_class:
            return None
        if value is self.rng:
            return _RNG_ID
        if kind is types.FunctionType and "<locals>" in value.__qualname__:
            return None
        if isinstance(value, GENERATORS) and self.copier.generators is not None:
            self.copier.generators.append((value, pickle.dumps(value)))
        elif kind is not object and not isinstance(value, _CODE):
            try:
                if not isinstance(value.__reduce_ex__(4), str):  # a string names a global
                    return None
            except Exception:  # whatever the object's own pickling raises
                self.copier.opaque.append(value)
        self.shared[id(value)] = value
        return id(value)

    def reducer_override(self, value: Any) -> Any:
        """Reduce closures, cells, array views and a user's instances so that nothing is lost."""
        kind = type(value)
        if kind is types.FunctionType:
            self.shared[id(value.__globals__)] = value.__globals__
            parts = value.__code__, value.__globals__, None, value.__defaults__, value.__closure__
            more = {"__kwdefaults__": value.__kwdefaults__, "__qualname__": value.__qualname__}
            return kind, parts, (vars(value), more), None, None, _set_state
        if kind is types.CellType:
            with contextlib.suppress(ValueError):
                return (
                    kind,
                    (),
                    (None, {"cell_contents": value.cell_contents}),
                    None,
                    None,
                    _set_state,
                )
            return kind, ()
        if kind is np.ndarray and type(base := value.base) is np.ndarray and base.flags.forc:
            # A view must stay one, or the copy would no longer see what is written to its base.
            offset = value.ctypes.data - base.ctypes.data
            return kind, (value.shape, value.dtype, base, offset, value.strides)
        is_user_class = kind is self.copier.policy_class or _is_user_class(cast(Any, kind))
        if is_user_class and getattr(kind, "__new__", None) is object.__new__:
            # Its own __getstate__ might leave something out.
            return _new_instance, (kind,), object.__getstate__(value), None, None, _set_state
        return NotImplemented


class _RecordingWriter(_Writer):
    """A writer that lists in `visited` each object that it meets, once for each reference."""

    visited: list[object]

    def persistent_id(self, value: Any) -> int | str | None:
        self.visited.append(value)
        return super().persistent_id(value)


class _Reader(pickle.Unpickler):
    def __init__(self, data: bytes, copier: Copier, rng: object) -> None:
        super().__init__(io.BytesIO(data))
        self.shared, self.rng = copier.shared, rng

    def persistent_load(self, reference: Any) -> Any:
        if type(reference) is str:
            return reference
        return self.rng if reference == _RNG_ID else self.shared[reference]


@functools.lru_cache(maxsize=256)
def _is_user_class(kind: Any) -> bool:
    return kind.__module__ != "builtins" and not Libraries(None).has_library_base(kind)


def _new_instance(kind: type) -> object:
    return object.__new__(kind)


def _set_state(value: object, state: Any) -> None:
    """Set attributes from a dict, or a pair (dict, slots), without running a user's code."""
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    if attributes:
        vars(value).update(attributes)
    for name, member in slots.items():
        object.__setattr__(value, name, member)
