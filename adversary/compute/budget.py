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
_WORTH_THREADS = 2_000_000  # steps

Item = TypeVar("Item")
Result = TypeVar("Result")


class OutOfBudget(Exception):
    pass


class Budget:
    """A timed budget goes by the clock. Any other goes by the steps that it is told of."""

    def __init__(self, seconds: float, timed: bool, machine: Machine | None = None) -> None:
        self.machine = machine or Machine()
        self.total = self._step_limit = seconds * STEPS_PER_SECOND
        self.spent = 0.0
        self._deadline = clock.now() + seconds if timed else None

    @property
    def left(self) -> float:
        if self._deadline is None:
            return self._step_limit - self.spent
        return (self._deadline - clock.now()) * STEPS_PER_SECOND

    @property
    def speed(self) -> int:
        """How many steps of a kernel count as one. Only the clock gains from more cores."""
        return 1 if self._deadline is None else self.machine.cores

    def is_worth_threads(self, steps: float) -> bool:
        return self.machine.cores > 1 and steps > _WORTH_THREADS

    def side_by_side(
        self, task: Callable[[Item], Result], items: Sequence[Item], steps: float
    ) -> list[Result]:
        """Run tasks of so many steps in all, which release the GIL, on the machine's cores."""
        if len(items) < 2 or not self.is_worth_threads(steps):
            return list(map(task, items))
        return list(_thread_pool(self.machine.cores, os.getpid()).map(task, items))

    def spend(self, steps: float) -> None:
        self.spent += steps
        if self.left < 0:
            raise OutOfBudget

    @contextlib.contextmanager
    def part(self, share: float) -> Iterator["Budget"]:
        """Lend out a share of what is left. Its total stays, so that the same problems fit it."""
        part = copy.copy(self)
        part.keep_only(share * self.left / self.total)
        try:
            yield part
        finally:
            self.spent = part.spent

    def keep_only(self, share: float) -> None:
        """Give up whatever is left beyond this share of the total."""
        surplus = max(0.0, self.left - share * self.total)
        self._step_limit -= surplus
        if self._deadline is not None:
            self._deadline -= surplus / STEPS_PER_SECOND


@functools.cache
def _thread_pool(cores: int, pid: int) -> ThreadPoolExecutor:
    """Threads that stay: new ones for each round start late, on one core. A fork gets its own."""
    return ThreadPoolExecutor(cores)
