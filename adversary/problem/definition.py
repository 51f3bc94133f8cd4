"""What a solver is asked, and how it reports its best so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import Limits
from adversary.problem.witness import Witness
from sim.errors import TooLarge
from sim.schedule import Schedule

Objective = Literal["ratio", "wait"]


@dataclass(frozen=True)
class Problem:
    """Which sequence within the limits is worst for the referee's policy and model?"""

    evaluator: Evaluator
    limits: Limits
    deterministic: bool = True  # until the policy is seen to answer one question in two ways
    objective: Objective = "ratio"

    def score(self, witness: Witness) -> Fraction | float:
        """What the search is to make large."""
        return witness.longest_wait if self.objective == "wait" else witness.ratio


class WorstSoFar:
    """The worst witness so far. Each one that beats it is passed on to `improved`."""

    def __init__(self, problem: Problem, improved: Callable[[Witness], None]) -> None:
        self._problem, self._improved = problem, improved
        self.best: Witness | None = None
        self.left_out: TooLarge | None = None  # why a sequence could not be judged

    @property
    def unbounded(self) -> bool:
        return self.best is not None and self.best.policy is None

    def offer(self, witness: Witness) -> None:
        if self.best is None or self._problem.score(witness) > self._problem.score(self.best):
            self.best = witness
            self._improved(witness)

    def judge(self, arrivals: Sequence[int], known: Schedule | None = None) -> float:
        """Judge a sequence quickly and offer it. Returns its ratio, or 0 if it is too large."""
        try:
            witness = self._problem.evaluator.judge(arrivals, known, budget=0)
        except TooLarge as error:
            self.left_out = self.left_out or error
            return 0.0
        self.offer(witness)
        return float(witness.ratio)
