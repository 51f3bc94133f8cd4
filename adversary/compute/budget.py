"""What an exact method may spend. Work is counted in steps, so that a limit is repeatable."""

import math

from sim import clock

STEPS_PER_SECOND = 1e9  # roughly; one step is an add and a compare in a compiled loop
PYTHON_STEP = 3000  # the steps that one transition costs in Python
MEMORY = 1_500_000_000  # bytes


class OutOfBudget(Exception):
    pass


class Budget:
    def __init__(self, seconds: float, timed: bool) -> None:
        self.total = self.left = seconds * STEPS_PER_SECOND
        self._deadline = clock.now() + seconds if timed else math.inf

    def spend(self, steps: float) -> None:
        self.left -= steps
        if self.left < 0 or clock.now() > self._deadline:
            raise OutOfBudget
