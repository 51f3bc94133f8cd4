"""The model once more, written apart from the solvers and in exact arithmetic."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from adversary.saved.documents import ModelJson, Params

Jobs = tuple[int, ...]  # how many have 1, 2, ... units of work left
Memory = tuple[int, ...]
Decide = Callable[[int, int, Memory], tuple[int, Memory]]


class Discrepancy(Exception):
    pass


def require(holds: object, problem: str) -> None:
    if not holds:
        raise Discrepancy(problem)


def counts(values: Any, name: str) -> list[int]:
    sound = isinstance(values, list) and all(type(v) is int and v >= 0 for v in values)
    require(sound, f"{name} is not a list of whole numbers.")
    return list(values)


def same(saved: Any, exact: Fraction | int, name: str) -> None:
    """A saved number is the exact one, or the float nearest to it."""
    equal = saved == (float(exact) if type(saved) is float else exact) and saved is not True
    shown = exact.numerator if exact.denominator == 1 else float(exact)
    require(equal, f"{name} is saved as {saved}, but recomputes to {shown}.")


class Player(NamedTuple):
    """A policy that can be asked again."""

    decide: Decide
    memory: Memory


class Rules:
    """Costs are integers, in units of 1 / `unit`."""

    def __init__(self, model: ModelJson) -> None:
        alpha, energy = Fraction(model["exact"]["alpha"]), Fraction(model["exact"]["energy"])
        same(model["alpha"], alpha, "alpha")
        same(model["energy"], energy, "energy")
        self.alpha, self.size, self.idling = float(alpha), model["job_size"], model["idling"]
        require(min(alpha, energy) >= 0 and 1 <= self.size <= 1000, "The model is out of range.")
        self.power = {"linear": 1, "quadratic": 2}[model["switching"]]
        self.unit = math.lcm(alpha.denominator, energy.denominator)
        self.per_switch, self.per_server = int(alpha * self.unit), int(energy * self.unit)
        self.no_jobs: Jobs = (0,) * self.size

    def switch(self, before: int, after: int) -> int:
        return int(self.per_switch * abs(after - before) ** self.power)

    def slot(self, n: int, before: int, servers: int) -> int:
        return self.unit * n + self.switch(before, servers) + self.per_server * servers

    def arrive(self, jobs: Jobs, count: int) -> Jobs:
        return (*jobs[:-1], jobs[-1] + count)

    def advance(self, jobs: Jobs, served: Sequence[int]) -> Jobs:
        after = [present - chosen for present, chosen in zip(jobs, served, strict=True)]
        for size in range(1, self.size):
            after[size - 1] += served[size]
        return tuple(after)

    def shortest(self, jobs: Jobs, servers: int) -> list[int]:
        served = []
        for present in jobs:
            served.append(min(present, servers))
            servers -= served[-1]
        return served

    def play(
        self,
        side: str,
        arrivals: Sequence[int],
        servers: Sequence[int],
        served: Any = None,
        jobs: Jobs | None = None,
    ) -> tuple[list[int], list[Jobs]]:
        """Check a schedule slot by slot. Returns each slot's backlog, and the jobs it leaves."""
        require(len(servers) >= len(arrivals), f"The {side} schedule ends before the arrivals.")
        jobs = self.no_jobs if jobs is None else jobs
        backlog, left = [], []
        for t, count in enumerate(servers):
            if t < len(arrivals):
                jobs = self.arrive(jobs, arrivals[t])
            n = sum(jobs)
            if count > n and not self.idling:
                raise Discrepancy(f"In slot {t + 1} the {side} runs {count} servers for {n} jobs.")
            if t >= len(arrivals) and not n:
                raise Discrepancy(f"The {side} schedule goes on in slot {t + 1}, after the run.")
            if served is not None:
                chosen = counts(served[t], f"The jobs served in slot {t + 1}")
                fits = sum(chosen) == min(count, n) and all(map(int.__le__, chosen, jobs))
                require(fits, f"In slot {t + 1} the {side} serves jobs that it cannot.")
                jobs = self.advance(jobs, chosen)
            elif self.size == 1:
                jobs = (max(n - count, 0),)
            else:
                jobs = self.advance(jobs, self.shortest(jobs, count))
            backlog.append(n)
            left.append(jobs)
        return backlog, left

    def player(self, function: Callable[..., Any], params: Params, memory: Memory | None) -> Player:
        def decide(n: int, s: int, before: Memory) -> tuple[int, Memory]:
            cells = list(before)
            keywords = params if memory is None else params | {"memory": cells}
            try:
                answer = function(n, s, self.alpha, **keywords)
                wanted = math.ceil(max(answer if self.idling else min(answer, n), 0) - 1e-9)
            except (Exception, SystemExit) as error:
                raise Discrepancy(
                    f"The policy gives no answer at n={n}, s={s}: {error!r}"
                ) from None
            return wanted, tuple(map(int, cells))

        return Player(decide, memory or ())
