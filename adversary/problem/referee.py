"""Judging a sequence: the policy as plain Python, the offline optimum, and exact prices."""

import functools
from collections.abc import Sequence

from adversary.problem.witness import Witness
from policies import consistency
from policies.policy import Policy
from sim import offline
from sim.model import Model
from sim.offline import Offline
from sim.schedule import Schedule, priced
from sim.simulate import Outcome, simulate

# Policies are often compared on one trace, whose optimum takes seconds.
_optimum = functools.lru_cache(maxsize=4)(offline.optimum)


SAMPLE_SLOTS = 200  # enough of a sequence to notice an inconsistent policy


class Referee:
    """Plays one policy, as plain Python, against the offline optimum."""

    def __init__(self, policy: Policy, model: Model) -> None:
        self.policy, self.model = policy, model
        self.rule = policy.rule(model)

    def __reduce__(self) -> tuple[object, ...]:
        return Referee, (self.policy, self.model)  # the rule is a closure

    def judge(
        self, arrivals: Sequence[int], known: Schedule | None = None, budget: int = offline.BUDGET
    ) -> Witness:
        return self.against(arrivals, self.solve(arrivals, known, budget))

    def solve(
        self, arrivals: Sequence[int], known: Schedule | None = None, budget: int = offline.BUDGET
    ) -> Offline:
        """Return the offline optimum, or `known` if the solver finds no schedule as good."""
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

    def replays(self, arrivals: Sequence[int], servers: list[int]) -> bool:
        """Whether the policy still chooses these servers. It may read a file, for example."""
        return self.play(arrivals)[0].servers == servers

    def inconsistency(self, arrivals: Sequence[int]) -> str | None:
        """Why the policy's answers on this sequence cannot be repeated, if they cannot."""
        size = self.model.job_size
        try:
            consistency.check_on(self.policy, self.rule, lambda r: simulate(r, arrivals, size))
        except consistency.Inconsistent as error:
            return str(error)
        return None
