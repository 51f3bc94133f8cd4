"""Refuses a policy that keeps state outside `memory` and `self`.

The solvers ask a policy about many runs in any order, so such state would leak from one run into
another. After each call, the places that `variables` found are compared with their first contents.
If no call changes any, every answer was given from the same state, and the policy is a function of
its arguments. If one does, the contents are put back and the call raises HiddenState.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from policies import watchdog
from policies.hidden_state.places import MISSING, Place
from policies.hidden_state.variables import Reach, Reached, Variables
from sim.errors import PolicyError

# The cost of comparing a place is its number of items plus _PLACE_COST. Places that code visibly
# changes are compared after every call, and so are others up to a total of _MAX_COST_PER_CALL.
_PLACE_COST, _MAX_COST_PER_CALL = 50, 600
_FULL_CHECK_SHARE = 0.1  # the share of the time that goes to comparing all places

USE_MEMORY = """\
Keep it in `memory`, which starts afresh with each run:
    def policy(n, s, alpha, memory=(0,)):
        memory[0] = min(memory[0] + 1, 60) if n < s else 0  # a timer, for example
Or keep it on `self`, in a class. For a cache, use functools.cache. A counter or a log may stay
where it is, if the policy only adds to it and never reads it."""


class HiddenState(PolicyError):
    """A call of the policy changed a variable that it also reads."""


class StateGuard:
    """Watches the variables that one callable can reach.

    `copied_class` is as in `Variables`. `name` and `remedy` go into the message of HiddenState.
    """

    def __init__(
        self,
        name: str,
        function: object,
        copied_class: type | None = None,
        remedy: str = USE_MEMORY,
    ) -> None:
        self._name, self._remedy = name, remedy
        self._checked_each_call: list[Place] = []
        self._cost_left = _MAX_COST_PER_CALL
        self._next_full_check = 0.0
        self._calls = self._next_cache_scan = 0
        self._is_suspended = self._has_run = False
        with watchdog.exclusive:
            self.variables = Variables(function, copied_class)
        self._schedule(self.variables.places)

    def _schedule(self, places: list[Place]) -> None:
        """Choose which of these places are compared after every call."""
        for place in places:
            cost = _PLACE_COST + len(place.before) // (16 if type(place.before) is bytes else 1)
            if place.is_written or (cost <= self._cost_left and not place.is_slow):
                self._checked_each_call.append(place)
                if not place.is_written:
                    self._cost_left -= cost

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return the function with a check after each call, or unchanged if it needs none."""
        if not (self.variables.places or self.variables.iterators or self.variables.caches):
            return function

        def guarded(*args: Any, **keywords: Any) -> Any:
            # Another thread's call must not see a change before it is put back.
            with watchdog.exclusive:
                if self._is_suspended:
                    return function(*args, **keywords)
                if self.variables.iterators:
                    raise self._hidden_state_error(self.variables.iterators[0])
                try:
                    return function(*args, **keywords)
                finally:
                    self._after_call()

        return guarded

    def _after_call(self) -> None:
        """Compare the chosen places, and from time to time the caches and all the other places."""
        self._calls += 1
        if self.variables.caches and self._calls > self._next_cache_scan:
            self._next_cache_scan = self._calls + self._calls // 8
            self._watch_cached_results()
        if (
            len(self._checked_each_call) < len(self.variables.places)
            and time.monotonic() > self._next_full_check
        ):
            self.check()
        for place in self._checked_each_call:
            if place.has_changed():
                self.check()

    def _watch_cached_results(self) -> None:
        """Watch what the caches have gained: a policy could keep state in a cached list."""
        variables = self.variables
        known = len(variables.places)
        for label, results in list(variables.caches):
            variables.explore(Reached(each, label, Reach.SHARED) for each in results())
        self._schedule(variables.places[known:])

    def check(self) -> None:
        """Compare every place now. If one has changed, put it back and raise HiddenState."""
        with watchdog.exclusive:
            if label := self._restore():
                raise self._hidden_state_error(label)

    def _restore(self) -> str | None:
        """Put back all that has changed. Return the name of a changed variable, or None."""
        began = time.monotonic()
        changed = [place for place in self.variables.places if place.has_changed()]
        self._next_full_check = began + (time.monotonic() - began) / _FULL_CHECK_SHARE
        labels = [_changed_label(place) for place in changed]
        for place in changed:
            if place.write and place.has_changed():
                place.write(place.before)
        # Of several names for one thing, the shortest is the most direct.
        return min(labels, key=len, default=None)

    @contextlib.contextmanager
    def single_run(self) -> Iterator[list[str]]:
        """Allow changes within the block, and put them back after it.

        After the block, the yielded list holds the name of a changed variable, if there was one.
        """
        with watchdog.exclusive:
            if self._is_suspended:
                yield []
                return
            self.check()
            if self._has_run and self.variables.iterators:
                raise self._hidden_state_error(self.variables.iterators[0])
            changed = self.variables.iterators[:1]
            self._is_suspended = self._has_run = True
            try:
                yield changed
            finally:
                self._is_suspended = False
                changed += filter(None, [self._restore()])

    def used_generator(self) -> str | None:
        """Return the name of a random generator of the policy's own that has advanced, or None."""
        return next((each.label for each in self.variables.generators if each.has_changed()), None)

    def assignable_variables(self) -> dict[str, object]:
        """Return the variables that the policy can assign and read, with their present values."""
        return {
            place.label: place.before[0]
            for place in self._checked_each_call
            if place.is_written and place.is_variable and place.before[0] is not MISSING
        }

    def _hidden_state_error(self, label: str) -> HiddenState:
        return HiddenState(
            f"Policy {self._name} keeps state in {label}, which carries over from one run to the "
            f"next. {self._remedy}"
        )


def _changed_label(place: Place) -> str:
    """Return a changed place's name. For all the attributes of an object, name the changed one."""
    if isinstance(before := place.before, dict):
        now = place.read()
        names = (
            key for key in [*now, *before] if now.get(key, MISSING) is not before.get(key, MISSING)
        )
        return f"{place.label}{next(names)}"
    return place.label
