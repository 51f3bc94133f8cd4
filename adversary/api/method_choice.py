"""The choice of method: exact search where that fits, and else the heuristic."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from adversary.api.run import Channel
from adversary.compute.budget import Budget
from adversary.compute.effort import Effort
from adversary.compute.machine import Machine
from adversary.compute.workers import Workers
from adversary.exact.finite_horizon import worst_of_fixed_length
from adversary.exact.longest_wait import longest_wait
from adversary.problem.definition import Problem, WorstSoFar
from adversary.problem.evaluator import SAMPLE_SLOTS
from adversary.problem.witness import Witness
from policies.consistency import Inconsistent
from sim import clock
from sim.errors import TooLarge


@dataclass(frozen=True)
class Finding:
    witness: Witness
    method: Literal["exact", "heuristic"]
    optimal: bool = False
    trials: int = 0
    deterministic: bool = True


def find_worst(
    problem: Problem,
    effort: Effort,
    workers: Workers,
    run: Channel,
    improved: Callable[[Finding], None] = lambda finding: None,
) -> Finding:
    """Return the worst sequence that the effort finds, and tell `improved` of each on the way."""
    low, high = problem.limits.bounds
    if problem.limits.around and low == high:  # a trace alone: there is nothing to search
        witness = problem.evaluator.judge(low)
        sound = _tested(problem, low, run).deterministic
        return Finding(witness, "exact", witness.offline.exact and sound, deterministic=sound)

    began, early = clock.now(), effort.deadline(1 / 3)
    method: Literal["exact", "heuristic"] = "heuristic"
    record = WorstSoFar(problem, lambda witness: improved(Finding(witness, method)))
    if effort.method != "exact":
        problem = _probe(problem, early, record, run)
    seeds: list[Witness] = []
    try:
        if effort.method != "heuristic" and problem.deterministic:
            method = "exact"
            if finding := _exactly(problem, effort, workers.machine, record, run):
                return finding
        method = "heuristic"
        run.stage("heuristic search")
        if effort.method == "auto" and problem.deterministic and _has_exact_seeds(problem):
            from adversary.heuristic.warm_starts import exact_seeds

            seeds.extend(exact_seeds(problem, early, record))
    except Inconsistent as error:
        if effort.method == "exact":
            raise
        method, problem = "heuristic", _as_random(problem, str(error), run)
    if problem.limits.around and record.best:
        seeds = [record.best]
    trials = 0 if record.unbounded else _anneal(problem, effort, workers, record, run, seeds, began)
    return _settled(problem, record, trials, run)


def _has_exact_seeds(problem: Problem) -> bool:
    return problem.objective == "ratio" and not problem.limits.around


def _probe(problem: Problem, deadline: float, record: WorstSoFar, run: Channel) -> Problem:
    """Judge a few plain sequences, so that there is a result at once."""
    run.stage("trying plain sequences")
    for probe in problem.limits.probes():
        if record.best and clock.now() > deadline:
            break
        problem = _tested(problem, probe, run)
        record.judge(probe)
    return problem


def _tested(problem: Problem, arrivals: tuple[int, ...], run: Channel) -> Problem:
    """Return the problem, marked as random if the policy is inconsistent on these arrivals."""
    is_open = problem.deterministic or problem.evaluator.policy.is_randomised
    cause = is_open and problem.evaluator.inconsistency(arrivals[:SAMPLE_SLOTS])
    return _as_random(problem, cause, run) if cause else problem


def _as_random(problem: Problem, cause: str, run: Channel) -> Problem:
    run.notice(f"{cause} As it is, the ratio is that of one lucky run.")
    return replace(problem, deterministic=False)


def _exactly(
    problem: Problem, effort: Effort, machine: Machine, record: WorstSoFar, run: Channel
) -> Finding | None:
    """Search exactly. Returns None if that does not fit, and the heuristic may take over."""
    run.stage("exact search")
    insist = effort.method == "exact"
    budget = Budget(effort.time * (1.0 if insist else 0.8), effort.allowed < math.inf, machine)
    try:
        if problem.objective == "wait":
            worst = longest_wait(problem, budget)
        else:
            worst = worst_of_fixed_length(problem, budget, record.offer)
    except TooLarge:
        if insist:
            raise
        return None
    if worst.shortfall and not insist:
        return None
    if worst.shortfall:
        run.notice(f"Not proved optimal. {worst.shortfall}")
    return Finding(worst.witness, "exact", worst.optimal)


def _anneal(
    problem: Problem,
    effort: Effort,
    workers: Workers,
    record: WorstSoFar,
    run: Channel,
    seeds: list[Witness],
    began: float,
) -> int:
    """Run the heuristic, from the run's checkpoint if it has one. Returns the trials in all."""
    from adversary.api.checkpoints import Checkpoints
    from adversary.heuristic.trial_batches import Driver

    policy = problem.evaluator.policy
    workers.check_reachable(policy, policy.spec)
    checkpoints = Checkpoints(run, problem.limits)
    state = checkpoints.load()
    state.seconds = max(state.seconds, clock.now() - began)
    driver = Driver(problem, effort, record, seeds, state)
    if driver.fallback_reason:
        run.notice(
            f"Policy {policy.spec} runs interpreted, which is slower: {driver.fallback_reason}."
        )
    trials = driver.search(workers, run.advance, checkpoints.offer)
    checkpoints.save(state)
    return trials


def _settled(problem: Problem, record: WorstSoFar, trials: int, run: Channel) -> Finding:
    """Return the heuristic's record, judged against the best offline schedule in reach."""
    if record.left_out:
        run.notice(f"Some sequences were left out. {record.left_out}")
    if (best := record.best) is None:
        raise TooLarge("The policy's runs are too long to follow. Lower --slots or --peak.")
    if best.policy and not best.offline.exact:
        run.stage("solving the offline optimum")
        best = replace(best, offline=problem.evaluator.solve(best.arrivals, best.offline.schedule))
    optimal = record.unbounded and best.outcome.certain and problem.deterministic
    return Finding(best, "heuristic", optimal, trials, problem.deterministic)
