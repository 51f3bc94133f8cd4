"""A sequence with both sides' schedules. Every ratio that is reported is the ratio of one."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from sim.model import Model
from sim.offline import Offline
from sim.schedule import Arrivals, Schedule, places
from sim.simulate import Outcome
from sim.waits import Waits, waits


@dataclass(frozen=True)
class Witness:
    arrivals: Arrivals
    outcome: Outcome
    policy: Schedule | None  # None if the policy never finishes
    offline: Offline
    model: Model

    @property
    def ratio(self) -> Fraction | float:
        """Exact, and never above the true ratio; inf if the policy never finishes."""
        return self.policy.cost / self.offline.schedule.cost if self.policy else math.inf

    @functools.cached_property
    def longest_wait(self) -> float:
        """The policy's, in slots; inf if it never finishes."""
        return waits_of(self.arrivals, self.policy, self.model).longest if self.policy else math.inf


def waits_of(arrivals: Sequence[int], schedule: Schedule, model: Model) -> Waits:
    return waits(arrivals, places(schedule.servers, model), schedule.backlog, schedule.served)
