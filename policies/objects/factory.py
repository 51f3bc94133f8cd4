"""A policy that keeps its state on `self`, as a function with one more cell of memory.

`PolicyFactory` gives two forms. `single_run_function` plays one run on one fresh copy, as the class
was meant to be used, and every reported figure comes from it. `resumable_function` can go on from
any earlier state, which the searches need: it keeps a snapshot of each state as bytes, and the cell
is the snapshot's number.
"""

import collections
import hashlib
import inspect
import io
import itertools
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from policies.global_generators import GENERATORS, USE_RNG, global_generator_state
from policies.hidden_state.bytecode import ATTRIBUTE, Use
from policies.hidden_state.guard import StateGuard
from policies.hidden_state.places import LOCKS
from policies.objects import attribute_uses
from policies.objects.attribute_uses import owner
from policies.objects.copying import Copier
from sim.errors import TooLarge

Call = Callable[..., Any]

_LARGE_BYTES = 2000  # a larger attribute that seems constant is not copied in every slot
_MAX_STATE_BYTES = 300_000_000
_LOG_TYPES = (list, set, collections.Counter)  # adding to one works the same when it is empty


class PolicyFactory:
    """Makes copies of the callable that `make(rng)` returns.

    If `is_class`, each call of `make` gives a new instance. If `takes_rng`, the constructor is
    given the run's generator, so each run needs a new instance. `uncopied` lists the parts that
    cannot be copied, other than locks.
    """

    def __init__(
        self, name: str, make: Callable[[object], Call], is_class: bool, takes_rng: bool
    ) -> None:
        self._make, self._takes_rng = make, takes_rng
        before = global_generator_state()
        rng = np.random.default_rng(0) if takes_rng else None
        original = make(rng)
        self._starts_at_random = is_class and global_generator_state() != before
        kind = type(owner(original))
        self._copier = copier = Copier(kind)
        # What the policy can also reach without `self` is no part of a copy.
        self.guard = StateGuard(name, original, kind)
        copier.shared |= self.guard.variables.shared
        method = (
            getattr(original, "__name__", "") if owner(original) is not original else "__call__"
        )
        self._uses, sees_all_uses = attribute_uses.attribute_uses(kind, method)
        self._unread: dict[str, object] = {}
        self._constants: dict[str, tuple[object, bytes]] = {}
        try:
            first = self._copy(original, rng)
        except Exception:  # whatever the pickling of its parts raises
            first = original
            copier.shared[id(original)] = original
            copier.opaque.append(original)
        self.uncopied = [part for part in copier.opaque if not isinstance(part, LOCKS)]
        self._initial_opaque_count = len(copier.opaque)
        self._is_remade = is_class and (takes_rng or bool(self.uncopied))
        copier.share_generators()
        self._full_snapshot = copier.dumps(first, rng)
        if first is not original and not takes_rng:
            self._find_non_state_attributes(first, sees_all_uses and method != "")
        self._first_state = self._snapshot(first, rng)
        if is_class and not (self._initial_opaque_count or takes_rng):
            self._starts_at_random |= self._instances_differ(original, make(None))

    def _instances_differ(self, *pair: Call) -> bool:
        """Return True if two new instances differ in anything that the policy may read."""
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

    def _copy(self, original: Call, rng: object) -> Call:
        """Copy a callable. The mutable containers of its class become the copy's own attributes."""
        kind = type(owner(original))
        own = getattr(owner(original), "__dict__", None)
        inherited = {
            name: getattr(kind, name)
            for name in sorted(self.guard.variables.inherited)
            if own is not None and name not in own
        }
        copy, inherited = self._copier.loads(self._copier.dumps((original, inherited), rng), rng)
        if inherited:
            vars(owner(copy)).update(inherited)
        return cast(Call, copy)

    def _find_non_state_attributes(self, first: Call, sees_all_uses: bool) -> None:
        """Find the attributes that snapshots need not record: unread counters and logs, and tables.

        `sees_all_uses` is True if `_uses` covers all the code that can use `self`. Only then can an
        attribute be known to be unread.
        """
        copier = self._copier
        own_attributes = getattr(owner(first), "__dict__", {})
        references = copier.references(own_attributes)
        self._constants_copier = Copier(copier.policy_class)  # it does not share the constants
        self._constants_copier.shared = dict(copier.shared)
        dumps = self._constants_copier.dumps
        uses_anywhere = self.guard.variables.usage.of
        for name, value in own_attributes.items():
            uses = self._uses.get(name, Use(0))
            is_unaliased = references[id(value)] == 1
            is_scalar = isinstance(value, int | float | str | None)
            is_counter = is_scalar and Use.READ not in uses | uses_anywhere(ATTRIBUTE, name)
            is_log = uses == Use.MUTATE and type(value) in _LOG_TYPES and is_unaliased and not value
            if (is_counter or is_log) and sees_all_uses and not references[id(owner(first))]:
                self._unread[name] = value
            elif (
                uses in Use.READ
                and not is_scalar
                and is_unaliased
                and len(dumps(value)) > _LARGE_BYTES
            ):
                self._constants[name] = value, dumps(value)
        copier.shared |= {id(value): value for value, _ in self._constants.values()}

    def _snapshot(self, instance: Call, rng: object) -> bytes:
        """Reset the instance's unread counters and logs, and return its state as bytes."""
        for name, value in self._unread.items():
            vars(owner(instance))[name] = type(value)() if type(value) in _LOG_TYPES else value
        return self._copier.dumps(instance, rng)

    def single_run_function(self, has_memory: bool, rng: object) -> Call:
        """Return a function that plays one run on one fresh instance.

        The last cell of its memory repeats only if the state does. It is a digest of the state
        while the policy stalls, and otherwise a new negative number in each slot.
        """
        instance = (
            self._make(rng) if self._is_remade else self._copier.loads(self._full_snapshot, rng)
        )
        instance = self._copy(instance, rng) if self._takes_rng else instance
        slots = itertools.count(1)
        backlog = 0
        stalls = 0  # the slots without a server since the backlog last changed
        is_small = True

        def call(n: int, s: int, alpha: float, memory: list[Any], **keywords: Any) -> Any:
            nonlocal backlog, stalls, is_small
            memory.pop()
            answer = instance(n, s, alpha, **keywords, **({"memory": memory} if has_memory else {}))
            if n == 0 or n != backlog:
                stalls = 0
            elif s == 0:
                stalls += 1
            backlog = n
            # A snapshot is costly, so take one only if the policy may have stopped serving.
            if is_small and stalls > 16 and not rng:
                state = self._snapshot(instance, rng)
                is_small = len(state) < 4 * _LARGE_BYTES
                memory.append(int.from_bytes(hashlib.sha256(state).digest()))
            else:
                memory.append(-next(slots))
            return answer

        return call

    def resumable_function(self, has_memory: bool, rng: object) -> Call:
        """Return a function that can go on from any state that it has been in.

        The last cell of its memory is the number of the state, and the first state is 0. The
        function raises TooLarge when the snapshots take too much memory.
        """
        states = [self._first_state]
        numbers = {} if self._takes_rng else {self._first_state: 0}
        size = 0

        def call(n: int, s: int, alpha: float, memory: list[Any], **keywords: Any) -> Any:
            nonlocal size
            number = memory.pop()
            if number == 0 and self._takes_rng:
                instance = self._copy(self._make(rng), rng)
            else:
                instance = self._copier.loads(states[number], rng)
            answer = instance(n, s, alpha, **keywords, **({"memory": memory} if has_memory else {}))
            state = self._snapshot(instance, rng)
            memory.append(numbers.setdefault(state, len(states)))
            if memory[-1] == len(states):
                states.append(state)
                size += len(state) + 150  # with Python's overhead for an entry
                if size > _MAX_STATE_BYTES:
                    raise TooLarge(
                        f"The policy's states fill {_MAX_STATE_BYTES // 10**6} MB. Keep less on "
                        "`self`: a deque with a maxlen in place of a list, and no clock."
                    )
            return answer

        return call

    def scalar_attributes(self) -> dict[str, float] | None:
        """Return the first value of each attribute that is used, or None unless all are numbers."""
        first = self._copier.loads(self._full_snapshot)
        found = {}
        if self._takes_rng or self.uncopied or owner(first) is not first:
            return None
        for name in self._uses:
            found[name] = inspect.getattr_static(first, name, None)
            if inspect.ismemberdescriptor(found[name]):
                found[name] = getattr(first, name, None)
        is_plain = all(isinstance(value, int | float | np.number) for value in found.values())
        return cast(dict[str, float], found) if is_plain else None

    def inconsistency(self) -> str | None:
        """Return why the snapshots do not capture the policy's state, or None.

        The reason covers only what has been seen so far, and is worded to follow the policy's name.
        """
        if self._starts_at_random:
            return f"is not deterministic: it starts differently each time. {USE_RNG}"
        if self._copier.has_drawn():
            return f"is not deterministic: it draws from a generator of its own. {USE_RNG}"
        for name, (value, before) in self._constants.items():
            if self._constants_copier.dumps(value) != before:
                return (
                    f"cannot be followed: it changes self.{name}, which was taken for a constant."
                )
        stateful = [part for part in self.uncopied if isinstance(part, (Iterator, *GENERATORS))]
        for part in [*stateful, *self._copier.opaque[self._initial_opaque_count :]]:
            if not isinstance(part, io.IOBase):
                return (
                    f"cannot be followed: the state of its {type(part).__name__} cannot be copied."
                )
        return None
