"""A policy that keeps its state on `self`, as a function with one more cell of memory.

There are two forms. `Mould.live` plays one run on one fresh copy, as the class was meant to be
used, and every reported figure comes from it. `Mould.numbered` can go on from any earlier state,
which the searches need: it keeps each state as bytes, and the cell is the state's number.
"""

import collections
import hashlib
import inspect
import io
import itertools
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from policies.hidden_state.bytecode import ATTRIBUTE, Use
from policies.hidden_state.guard import StateGuard
from policies.hidden_state.places import LOCKS
from policies.objects import attributes
from policies.objects.attributes import owner
from policies.objects.copying import Copier
from policies.randomness import GENERATORS, USE_RNG, global_generators
from sim.errors import TooLarge

Call = Callable[..., Any]

_LARGE = 2000  # bytes, above which an attribute that seems constant is not copied in every slot
_MOST_BYTES = 300_000_000
_LOGS = (list, set, collections.Counter)  # adding to one works the same when it is empty


class PolicyFactory:
    """Makes copies of the callable that `make` returns, given a generator that it may draw from."""

    def __init__(
        self, name: str, make: Callable[[object], Call], is_class: bool, draws: bool
    ) -> None:
        self._make, self._draws = make, draws
        before, rng = global_generators(), np.random.default_rng(0) if draws else None
        made = make(rng)
        self._starts_at_random = is_class and global_generators() != before
        kind = type(owner(made))
        self._copier = copier = Copier(kind)
        # What the policy can also reach without `self` is no part of a copy.
        self.guard = StateGuard(name, made, kind)
        copier.shared |= self.guard.variables.shared
        method = getattr(made, "__name__", "") if owner(made) is not made else "__call__"
        self._uses, is_all = attributes.uses(kind, method)
        self._unread: dict[str, object] = {}
        self._constants: dict[str, tuple[object, bytes]] = {}
        try:
            first = self._copy(made, rng)
        except Exception:  # whatever the pickling of its parts raises
            copier.shared[id(made)], first = made, made
            copier.opaque.append(made)
        self.uncopied = [part for part in copier.opaque if not isinstance(part, LOCKS)]
        self._opaque = len(copier.opaque)
        self._is_remade = is_class and (draws or bool(self.uncopied))
        copier.share_generators()
        self._whole = copier.dumps(first, rng)
        if first is not made and not draws:
            self._set_aside(first, is_all and method != "")
        self._first = self._state(first, rng)
        if is_class and not (self._opaque or draws):
            self._starts_at_random |= self._differs(made, make(None))

    def _differs(self, *pair: Call) -> bool:
        """Whether two new instances differ in anything that the policy may read."""
        copier = Copier(type(pair[0]))
        first, second = (
            [
                copier.dumps(value)
                for name, value in getattr(each, "__dict__", {}).items()
                if name not in self._unread and not isinstance(value, GENERATORS)
            ]
            for each in pair
        )
        return first != second

    def _copy(self, made: Call, rng: object) -> Call:
        """Copy a callable, with a list or the like of its class as an attribute of its own."""
        kind, own = type(owner(made)), getattr(owner(made), "__dict__", None)
        inherited = {
            name: getattr(kind, name)
            for name in sorted(self.guard.variables.inherited)
            if own is not None and name not in own
        }
        copy, inherited = self._copier.loads(self._copier.dumps((made, inherited), rng), rng)
        if inherited:
            vars(owner(copy)).update(inherited)
        return cast(Call, copy)

    def _set_aside(self, first: Call, sees_all: bool) -> None:
        """Find what is no part of the state: counts and logs that are never read, and tables."""
        copier, held = self._copier, getattr(owner(first), "__dict__", {})
        references = copier.references(held)
        self._plain = Copier(copier.policy_class)  # one that looks into the constants
        self._plain.shared = dict(copier.shared)
        seen, anywhere = self._plain.dumps, self.guard.variables.usage.of
        for name, value in held.items():
            uses = self._uses.get(name, Use(0))
            is_alone = references[id(value)] == 1
            is_scalar = isinstance(value, int | float | str | None)
            is_count = is_scalar and Use.READ not in uses | anywhere(ATTRIBUTE, name)
            is_log = uses == Use.MUTATE and type(value) in _LOGS and is_alone and not value
            if (is_count or is_log) and sees_all and not references[id(owner(first))]:
                self._unread[name] = value
            elif uses in Use.READ and not is_scalar and is_alone and len(seen(value)) > _LARGE:
                self._constants[name] = value, seen(value)
        copier.shared |= {id(value): value for value, _ in self._constants.values()}

    def _state(self, instance: Call, rng: object) -> bytes:
        for name, value in self._unread.items():
            vars(owner(instance))[name] = type(value)() if type(value) in _LOGS else value
        return self._copier.dumps(instance, rng)

    def live(self, has_memory: bool, rng: object) -> Call:
        """Return the function for one run. Its cell repeats only if the state does."""
        instance = self._make(rng) if self._is_remade else self._copier.loads(self._whole, rng)
        instance = self._copy(instance, rng) if self._draws else instance
        slots, backlog, stalls, is_small = itertools.count(1), 0, 0, True

        def call(n: int, s: int, alpha: float, memory: list[Any], **keywords: Any) -> Any:
            nonlocal backlog, stalls, is_small
            memory.pop()
            answer = instance(n, s, alpha, **keywords, **({"memory": memory} if has_memory else {}))
            # Only a policy that may have stopped serving is worth a look at its state.
            backlog, stalls = n, stalls + (s == 0) if n and n == backlog else 0
            if is_small and stalls > 16 and not rng:
                is_small = len(state := self._state(instance, rng)) < 4 * _LARGE
                memory.append(int.from_bytes(hashlib.sha256(state).digest()))
            else:
                memory.append(-next(slots))
            return answer

        return call

    def numbered(self, has_memory: bool, rng: object) -> Call:
        """Return a function of the state's number. The first state is 0."""
        states, numbers, size = [self._first], {} if self._draws else {self._first: 0}, 0

        def call(n: int, s: int, alpha: float, memory: list[Any], **keywords: Any) -> Any:
            nonlocal size
            if (number := memory.pop()) == 0 and self._draws:
                instance = self._copy(self._make(rng), rng)
            else:
                instance = self._copier.loads(states[number], rng)
            answer = instance(n, s, alpha, **keywords, **({"memory": memory} if has_memory else {}))
            memory.append(numbers.setdefault(state := self._state(instance, rng), len(states)))
            if memory[-1] == len(states):
                states.append(state)
                if (size := size + len(state) + 150) > _MOST_BYTES:
                    raise TooLarge(
                        f"The policy's states fill {_MOST_BYTES // 10**6} MB. Keep less on `self`: "
                        "a deque with a maxlen in place of a list, and no clock."
                    )
            return answer

        return call

    def scalars(self) -> dict[str, float] | None:
        """Return the first value of each attribute that is used, if all are single numbers."""
        first, found = self._copier.loads(self._whole), {}
        if self._draws or self.uncopied or owner(first) is not first:
            return None
        for name in self._uses:
            found[name] = inspect.getattr_static(first, name, None)
            if inspect.ismemberdescriptor(found[name]):
                found[name] = getattr(first, name, None)
        is_plain = all(isinstance(value, int | float | np.number) for value in found.values())
        return cast(dict[str, float], found) if is_plain else None

    def hidden(self) -> str | None:
        """Say of the policy what the numbered states have been seen to miss, if anything."""
        if self._starts_at_random:
            return f"is not deterministic: it starts differently each time. {USE_RNG}"
        if self._copier.has_drawn():
            return f"is not deterministic: it draws from a generator of its own. {USE_RNG}"
        for name, (value, before) in self._constants.items():
            if self._plain.dumps(value) != before:
                return (
                    f"cannot be followed: it changes self.{name}, which was taken for a constant."
                )
        moving = [part for part in self.uncopied if isinstance(part, (Iterator, *GENERATORS))]
        for part in [*moving, *self._copier.opaque[self._opaque :]]:
            if not isinstance(part, io.IOBase):
                return (
                    f"cannot be followed: the state of its {type(part).__name__} cannot be copied."
                )
        return None
