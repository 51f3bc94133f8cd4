"""A sequence with both sides' schedules. Every ratio that is reported is the ratio of one."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from policies import consistency
from policies.policy import Policy
from sim import offline
from sim.model import Model, as_number
from sim.offline import Offline
from sim.schedule import Arrivals, Schedule, priced
from sim.simulate import Outcome, simulate


@dataclass(frozen=True)
class Witness:
    arrivals: Arrivals
    outcome: Outcome
    policy: Schedule | None  # None if the policy never finishes
    offline: Offline

    @property
    def ratio(self) -> Fraction | float:
        """Exact, and never above the true ratio; inf if the policy never finishes."""
        return self.policy.cost / self.offline.schedule.cost if self.policy else math.inf

    def to_json(self) -> dict[str, Any]:
        policy, schedule, bound = self.policy, self.offline.schedule, self.offline.lower_bound
        served = schedule.served and {"offline_served": [list(row) for row in schedule.served]}
        return {
            "ratio": policy and float(self.ratio),
            "ratio_at_most": policy and float(policy.cost / bound),
            "unbounded": policy is None,
            "unbounded_proved": policy is None and self.outcome.certain,
            "policy_cost": policy and as_number(policy.cost),
            "offline_cost": as_number(schedule.cost),
            "offline_lower_bound": as_number(bound),
            "policy_split": policy and _split(policy),
            "offline_split": _split(schedule),
            "arrivals": list(self.arrivals),
            "policy_servers": list(self.outcome.servers),
            "offline_servers": list(schedule.servers),
        } | (served or {})


def _split(schedule: Schedule) -> dict[str, float]:
    return {
        "flow": schedule.flow,
        "switching": as_number(schedule.switching),
        "energy": as_number(schedule.energy),
    }


# Policies are often compared on one trace, whose optimum takes seconds.
_optimum = functools.lru_cache(maxsize=4)(offline.optimum)


SAMPLE_SLOTS = 200  # enough of a sequence to notice an inconsistent policy


class Referee:
    """Plays one policy, as plain Python, against the offline optimum."""

    def __init__(self, policy: Policy, model: Model) -> None:
        self.policy, self.model = policy, model
        self.rule = policy.rule(model)

    def judge(
        self, arrivals: Sequence[int], known: Schedule | None = None, budget: int = offline.BUDGET
    ) -> Witness:
        return self.against(arrivals, self.solve(arrivals, known, budget))

    def solve(
        self, arrivals: Sequence[int], known: Schedule | None = None, budget: int = offline.BUDGET
    ) -> Offline:
        """`known` is an offline schedule to fall back on, should the solver find none as good."""
        best = _optimum(tuple(arrivals), self.model, budget)
        if known and known.cost < best.schedule.cost:
            return Offline(known, best.lower_bound)
        return best

    def play(self, arrivals: Sequence[int]) -> tuple[Outcome, Schedule | None]:
        """The policy's run, and its schedule if it finishes."""
        outcome = simulate(self.rule, arrivals, self.model.job_size)
        if not outcome.finishes and outcome.certain and self.inconsistency(arrivals):
            outcome = simulate(self.rule, arrivals, self.model.job_size, deterministic=False)
        return outcome, priced(arrivals, outcome.servers, self.model) if outcome.finishes else None

    def against(self, arrivals: Sequence[int], best: Offline) -> Witness:
        outcome, played = self.play(arrivals)
        if played and played.cost < best.schedule.cost:  # the policy's schedule is a schedule too
            best = Offline(played, best.lower_bound)
        return Witness(tuple(arrivals), outcome, played, best)

    def replays(self, saved: dict[str, Any]) -> bool:
        """A policy can change without its code changing, if it reads a file for example."""
        return bool(self.play(saved["arrivals"])[0].servers == saved["policy_servers"])

    def inconsistency(self, arrivals: Sequence[int]) -> str | None:
        """Why the policy's answers on this sequence cannot be repeated, if they cannot."""
        size = self.model.job_size
        try:
            consistency.check_on(self.policy, self.rule, lambda r: simulate(r, arrivals, size))
        except consistency.Inconsistent as error:
            return str(error)
        return None
