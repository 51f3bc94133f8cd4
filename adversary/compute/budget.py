"""What an exact method may spend. Work is counted in steps, so that a limit is repeatable."""

import contextlib
import copy
from collections.abc import Iterator

from sim import clock

STEPS_PER_SECOND = 1e9  # roughly; one step is an add and a compare in a compiled loop
PYTHON_STEP = 3000  # the steps that one transition costs in Python
MEMORY = 1_500_000_000  # bytes


class OutOfBudget(Exception):
    pass


class Budget:
    """A timed budget goes by the clock. Any other goes by the steps that it is told of."""

    def __init__(self, seconds: float, timed: bool) -> None:
        self.total = self._steps = seconds * STEPS_PER_SECOND
        self.spent = 0.0
        self._deadline = clock.now() + seconds if timed else None

    @property
    def left(self) -> float:
        if self._deadline is None:
            return self._steps - self.spent
        return (self._deadline - clock.now()) * STEPS_PER_SECOND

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
        excess = max(0.0, self.left - share * self.total)
        self._steps -= excess
        if self._deadline is not None:
            self._deadline -= excess / STEPS_PER_SECOND
