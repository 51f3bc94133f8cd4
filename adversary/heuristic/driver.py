"""Runs trials in batches, and keeps the best plans.

A batch depends only on the seed and on the batches before it, whose results are taken in order.
So the outcome of a number of trials is the same for any number of workers, and after a resume.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adversary.api.run import Run
from adversary.compute.workers import Workers
from adversary.heuristic import journal, space
from adversary.heuristic.trial import Candidate, Problem, Task, arrivals_of, run_trial
from sim import clock
from sim.jit import Ints

_POOL = 8
_WORK = 1_000_000  # slots replayed in a trial of the first batch
_SAVE_EVERY = 0.5  # seconds, and never more than a tenth of the time


@dataclass
class State:
    """All that a resume needs. It changes only between batches."""

    batch: int = 0
    seconds: float = 0.0
    history: list[tuple[space.Params, float]] = field(default_factory=list)
    pool: list[Candidate] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        pool = [(ratio, plan.tolist()) for ratio, plan in self.pool]
        return {"batch": self.batch, "seconds": self.seconds, "history": self.history, "pool": pool}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "State":
        history = [(dict(params), float(ratio)) for params, ratio in saved["history"]]
        pool = [Candidate(float(ratio), np.array(plan, np.int64)) for ratio, plan in saved["pool"]]
        return cls(int(saved["batch"]), float(saved["seconds"]), history, pool)


class Driver:
    """`judge` is shown each record, and returns its true ratio: inf ends the search."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        seeds: list[Ints],
        state: State,
        run: Run,
        judge: Callable[[Ints], float],
    ) -> None:
        self.problem, self.seed, self.seeds = problem, seed, seeds
        self.state, self.run, self.judge = state, run, judge
        self._space = space.distributions(problem.limits)
        shown = space.distributions(problem.limits, (*space.FAMILIES, space.REFINE))
        self._journal = journal.Journal("search", shown, "maximize")
        self._next_save = 0.0

    def search(self, workers: Workers, seconds: float, trials: float) -> int:
        """Go on until the run has had so many seconds or trials in all. Returns the trials."""
        state = self.state
        began = clock.now() - state.seconds
        record = state.pool[0].ratio if state.pool else 0.0
        done = len(state.history)
        if state.pool:
            self.judge(state.pool[0].plan)
        while done < trials and clock.now() - began < seconds and record < math.inf:
            # Only a count of trials promises the same result for any number of workers.
            tasks = self._batch(0 if trials < math.inf else 4 * workers.count)
            results = []
            wanted = tasks[: int(min(len(tasks), trials - done))]
            for found in workers.map(run_trial, _in_time(wanted, began + seconds)):
                if found.ratio > record:
                    ratio = self.judge(found.plan)
                    found = found._replace(ratio=ratio) if found.ratio == math.inf else found
                    record = max(record, found.ratio)
                results.append(found)
                done += 1
                self.run.advance(max(done / trials, (clock.now() - began) / seconds))
            # A batch that a count of trials cut short is run again if the count is raised.
            if record < math.inf and len(wanted) == len(tasks):
                self._record(tasks, results, clock.now() - began)
        self._save()
        return done

    def _batch(self, least: int) -> list[Task]:
        state = self.state
        rng = np.random.default_rng([self.seed, state.batch])
        size = max(least, 8 if state.batch < 16 else 32)
        # Short trials find the easy patterns soon, and longer ones the hard patterns at all.
        work = _WORK * min(1 + state.batch, 8 + state.batch // 4, 100)
        work = max(work, 40 * self.problem.limits.slots)
        parents: list[Ints] = self.seeds if state.batch == 0 else []
        if state.pool:
            ranks = (len(state.pool) * rng.random(size // 2 - 1) ** 2).astype(int)
            parents = [state.pool[rank].plan for rank in ranks]
        fresh = [trial for trial in state.history if trial[0]["family"] != space.REFINE]
        count = max(size - len(parents), 2)
        proposed = journal.propose(self._space, fresh, "maximize", count, int(rng.integers(2**32)))
        cold, hot = space.HEAT
        heats = cold * (hot / cold) ** rng.random(len(parents))
        chosen = [{"family": space.REFINE, "heat": float(heat)} for heat in heats] + proposed
        return [
            Task(self.problem, params, parent, int(rng.integers(2**62)), work)
            for params, parent in zip(chosen, [*parents, *[None] * count], strict=True)
        ]

    def _record(self, tasks: list[Task], results: list[Candidate], seconds: float) -> None:
        state = self.state
        state.batch, state.seconds = state.batch + 1, seconds
        state.history += [(t.params, r.ratio) for t, r in zip(tasks, results, strict=False)]
        distinct: dict[object, Candidate] = {}
        for found in sorted(state.pool + results, key=lambda candidate: -candidate.ratio):
            # Plans with one ratio are mostly one plan, shifted.
            distinct.setdefault(round(found.ratio, 9), found)
        state.pool = [found for found in distinct.values() if any(arrivals_of(found.plan))][:_POOL]
        if clock.now() >= self._next_save:
            self._save()

    def _save(self) -> None:
        if self.run.is_saved:
            began = clock.now()
            self.run.save_checkpoint(self.state.to_json())
            self.run.save_file("study.log", self._journal.contents(self.state.history))
            self._next_save = clock.now() + max(_SAVE_EVERY, 10 * (clock.now() - began))


def _in_time(tasks: list[Task], deadline: float) -> Iterator[Task]:
    """Each task as a worker comes free, with the time that is left."""
    for task in tasks:
        if (left := deadline - clock.now()) > 0:
            yield replace(task, seconds=left)
