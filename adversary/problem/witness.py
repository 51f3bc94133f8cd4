"""A sequence with both sides' schedules. Every ratio that is reported is the ratio of one."""

import math
from dataclasses import dataclass
from fractions import Fraction

from sim.model import Model
from sim.offline import Offline
from sim.schedule import Arrivals, Schedule
from sim.simulate import Outcome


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
