"""What an exact method may spend. Work is counted in steps, so that a limit is repeatable."""

import contextlib
import copy
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from adversary.compute.machine import Machine
from sim import clock

STEPS_PER_SECOND = 1e9  # roughly; a step is what one core does in a nanosecond
PYTHON_STEP = 3000  # the steps that one transition costs in Python
_WORTH_THREADS = 2_000_000  # the steps above which threads save more time than they cost

Item = TypeVar("Item")
Result = TypeVar("Result")


class OutOfBudget(Exception):
    """A solver has used up the steps or the time of its Budget."""


class Budget:
    """The work that a solver may do, in steps, and the machine that it runs on.

    If `timed`, the budget runs out after `seconds` on the clock. Otherwise it runs out when the
    steps reported to `spend` pass `seconds * STEPS_PER_SECOND`, which is repeatable.
    """

    def __init__(self, seconds: float, timed: bool, machine: Machine | None = None) -> None:
        self.machine = machine or Machine()
        self.total = self._step_limit = seconds * STEPS_PER_SECOND
        self.spent = 0.0
        self._deadline = clock.now() + seconds if timed else None

    @property
    def left(self) -> float:
        """The steps that remain. For a timed budget, the remaining time converted to steps."""
        if self._deadline is None:
            return self._step_limit - self.spent
        return (self._deadline - clock.now()) * STEPS_PER_SECOND

    @property
    def speed(self) -> int:
        """The factor by which several cores divide the steps charged for a parallel kernel.

        It is 1 unless the budget is timed, so that a repeatable result does not depend on the
        cores.
        """
        return 1 if self._deadline is None else self.machine.cores

    def is_worth_threads(self, steps: float) -> bool:
        return self.machine.cores > 1 and steps > _WORTH_THREADS

    def parallel_map(
        self, task: Callable[[Item], Result], items: Sequence[Item], steps: float
    ) -> list[Result]:
        """Return `task(item)` for each item, computed on threads if the work is large enough.

        `steps` is the work of all the items together. The task must release the GIL.
        """
        if len(items) < 2 or not self.is_worth_threads(steps):
            return list(map(task, items))
        return list(_thread_pool(self.machine.cores, os.getpid()).map(task, items))

    def spend(self, steps: float) -> None:
        """Record work of this many steps. Raise OutOfBudget if the budget is then exceeded."""
        self.spent += steps
        if self.left < 0:
            raise OutOfBudget

    @contextlib.contextmanager
    def part(self, share: float) -> Iterator["Budget"]:
        """Yield a budget limited to this share of what is left, and charge its spending here.

        The part keeps the same `total`, so a solver accepts problems of the same size under it.
        """
        part = copy.copy(self)
        part.keep_only(share * self.left / self.total)
        try:
            yield part
        finally:
            self.spent = part.spent

    def keep_only(self, share: float) -> None:
        """Reduce what is left to at most this share of the total."""
        surplus = max(0.0, self.left - share * self.total)
        self._step_limit -= surplus
        if self._deadline is not None:
            self._deadline -= surplus / STEPS_PER_SECOND


@functools.cache
def _thread_pool(cores: int, pid: int) -> ThreadPoolExecutor:
    """Return a long-lived pool, since new threads for each round start late and on one core.

    `pid` is only a key of the cache, so that a forked process gets a pool of its own.
    """
    return ThreadPoolExecutor(cores)
