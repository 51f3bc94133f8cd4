"""The worst sequence for one policy: exactly where that fits, and else by the heuristic search."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from adversary.api.run import Run
from adversary.compute.budget import Budget
from adversary.compute.workers import Workers
from adversary.exact.box import bad_in_box, worst_in_box
from adversary.heuristic.stretch import stretches
from adversary.problem.limits import Limits
from adversary.problem.witness import SAMPLE_SLOTS, Referee, Witness
from policies.consistency import Inconsistent
from policies.loading import fingerprint
from sim import clock, offline
from sim.errors import InputError, TooLarge, real, suggestion, whole
from sim.jit import Ints
from sim.schedule import Schedule, priced

Method = Literal["auto", "exact", "heuristic"]

SECONDS, EXACT_SECONDS = 10.0, 60.0
_SEED_SLOTS = 64


@dataclass(frozen=True)
class Effort:
    """How to search. With `trials`, nothing depends on the clock."""

    method: Method = "auto"
    seconds: float | None = None
    trials: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in (methods := ("auto", "exact", "heuristic")):
            raise InputError(
                f"Unknown method {self.method!r}. {suggestion(str(self.method), methods)}"
            )
        if self.seconds is not None and self.trials is not None:
            raise InputError("Give --time or --trials, not both.")
        if self.method == "exact" and self.trials is not None:
            raise InputError("--method exact runs no trials. Give it --time, or use --method auto.")
        if self.seconds is not None:
            object.__setattr__(self, "seconds", real("--time", self.seconds, positive=True))
        if self.trials is not None:
            object.__setattr__(self, "trials", whole("--trials", self.trials, least=1))
        object.__setattr__(self, "seed", whole("--seed", self.seed))

    @property
    def time(self) -> float:
        return self.seconds or (EXACT_SECONDS if self.method == "exact" else SECONDS)


@dataclass(frozen=True)
class Finding:
    witness: Witness
    method: Literal["exact", "heuristic"]
    optimal: bool = False
    trials: int = 0
    deterministic: bool = True


def find_worst(
    referee: Referee,
    limits: Limits,
    effort: Effort,
    run: Run | None = None,
    workers: Workers | None = None,
    improved: Callable[[Finding], None] = lambda finding: None,
) -> Finding:
    return _Finder(referee, limits, effort, run or Run(), improved).find(workers or Workers())


class _Finder:
    def __init__(
        self,
        referee: Referee,
        limits: Limits,
        effort: Effort,
        run: Run,
        improved: Callable[[Finding], None],
    ) -> None:
        self.referee, self.limits, self.effort = referee, limits, effort
        self.run, self.improved = run, improved
        self.began, self.deterministic = clock.now(), True
        self.method: Literal["exact", "heuristic"] = "heuristic"
        self.best: Witness | None = None

    def find(self, workers: Workers) -> Finding:
        low, high = self.limits.bounds
        if self.limits.around and low == high:  # a trace alone: there is nothing to search
            witness = self.referee.judge(low)
            if cause := self.referee.inconsistency(low[:SAMPLE_SLOTS]):
                self._note_randomness(cause)
            optimal = witness.offline.exact and self.deterministic
            return Finding(witness, "exact", optimal, deterministic=self.deterministic)
        if self.effort.method != "exact":
            self.run.stage("trying plain sequences")
            self._probe()
        exact_first = self.effort.method != "heuristic" and self.deterministic
        if exact_first and (finding := self._exactly()):
            return finding
        self.method = "heuristic"
        self.run.stage("heuristic search")
        seeds = [self.best] if self.best and self.limits.around else []
        if self.effort.method == "auto" and self.deterministic and not self.limits.around:
            seeds = self._exact_seeds()
        trials = 0 if self._unbounded else self._anneal(seeds, workers)
        if self.best is None:
            raise TooLarge("The policy's runs are too long to follow. Lower --slots or --peak.")
        best = self.best
        if best.policy and not best.offline.exact:
            self.run.stage("solving the offline optimum")
            solved = self.referee.solve(best.arrivals, best.offline.schedule)
            best = replace(best, offline=solved)
        optimal = self._unbounded and best.outcome.certain and self.deterministic
        return Finding(best, "heuristic", optimal, trials, self.deterministic)

    @property
    def _unbounded(self) -> bool:
        return self.best is not None and self.best.policy is None

    def _past(self, share: float) -> bool:
        return self.effort.trials is None and clock.now() - self.began > share * self.effort.time

    def _offer(self, witness: Witness) -> None:
        if self.best is None or witness.ratio > self.best.ratio:
            self.best = witness
            self.improved(Finding(witness, self.method, deterministic=self.deterministic))

    def _try(self, arrivals: Sequence[int], known: Schedule | None = None) -> float:
        try:
            witness = self.referee.judge(arrivals, known, budget=0)
        except TooLarge as error:
            self.run.notice(f"Some sequences were left out. {error}")
            return 0.0
        self._offer(witness)
        return float(witness.ratio)

    def _exactly(self) -> Finding | None:
        self.run.stage("exact search")
        self.method = "exact"
        share = 1.0 if self.effort.method == "exact" else 0.8
        budget = Budget(share * self.effort.time, timed=self.effort.trials is None)
        try:
            worst = worst_in_box(self.referee, self.limits, budget, self._offer)
        except (TooLarge, Inconsistent) as error:
            if self.effort.method == "exact":
                raise
            if isinstance(error, Inconsistent):
                self._note_randomness(str(error))
            return None
        if worst.shortfall and self.effort.method == "auto":
            return None
        if worst.shortfall:
            self.run.notice(f"Not proved optimal. {worst.shortfall}")
        return Finding(worst.witness, "exact", worst.optimal)

    def _note_randomness(self, cause: str) -> None:
        self.deterministic = False
        self.run.notice(f"{cause} The ratio is that of one lucky run, not an expected one.")

    def _probe(self) -> None:
        """So that there is a result at once, whatever comes of the search."""
        for probe in self.limits.probes():
            if self.best and self._past(1 / 3):
                break
            if self.deterministic and (cause := self.referee.inconsistency(probe[:SAMPLE_SLOTS])):
                self._note_randomness(cause)
            self._try(probe)

    def _exact_seeds(self) -> list[Witness]:
        """Worst cases of smaller and coarser limits, each tried at full length at once."""
        seeds = []
        for limits, unit in self._smaller_limits():
            if self._past(1 / 3) or self._unbounded:
                break
            try:
                seed = bad_in_box(self.referee, limits, unit, Budget(0.4, timed=False))
            except TooLarge:
                continue
            except Inconsistent as error:
                self._note_randomness(str(error))
                break
            short = np.array(seed.arrivals)
            self._try(self.limits.nearest(short[stretches(short, self.limits.slots)[0]].tolist()))
            seeds.append(seed)
        return seeds

    def _smaller_limits(self) -> Iterator[tuple[Limits, int]]:
        full = self.limits
        slots = min(full.slots, _SEED_SLOTS)
        for lots in (2, 4, 8, 16):
            for unit in dict.fromkeys((1, full.peak // lots)):
                if unit and full.bounds[0][0] <= lots * unit <= full.peak:
                    yield replace(full, slots=slots, peak=lots * unit), unit

    def _anneal(self, seeds: list[Witness], workers: Workers) -> int:
        from adversary.heuristic import trial
        from adversary.heuristic.driver import Driver, State

        policy, model, effort = self.referee.policy, self.referee.model, self.effort
        key = repr((fingerprint(policy), policy.params, model, self.deterministic))
        problem = trial.Problem(key, policy, model, self.limits, self.deterministic)
        workers.check_reachable(policy, policy.spec)
        if obstacle := trial.engine_for(problem).obstacle:
            self.run.notice(f"Policy {policy.spec} runs interpreted, which is slower: {obstacle}.")
            # Without memory its answers are soon all remembered, and threads do well.
            if policy.has_memory or not self.deterministic:
                workers = workers.for_python(policy)

        def judge(plan: Ints) -> float:
            arrivals = trial.arrivals_of(plan)
            servers = offline.follow(arrivals, trial.capacity_of(plan), model)
            return self._try(arrivals, priced(arrivals, servers, model))

        state = self.run.load_checkpoint(State.from_json) or State()
        state.seconds = max(state.seconds, clock.now() - self.began)
        plans = [trial.plan_of(seed.arrivals, seed.offline.schedule.servers) for seed in seeds]
        driver = Driver(problem, effort.seed, plans, state, self.run, judge)
        if effort.trials is None:
            return driver.search(workers, effort.time, math.inf)
        return driver.search(workers, math.inf, effort.trials)
