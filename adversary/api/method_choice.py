"""The choice of method: exact search where that fits, and else the heuristic."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from adversary.api.run import RunContext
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
    """The worst witness that a search found, and how it was found.

    `optimal` means that no allowed sequence is worse. `trials` counts the heuristic's trials.
    `deterministic` is False if the policy is randomised or was seen to be inconsistent.
    """

    witness: Witness
    method: Literal["exact", "heuristic"]
    optimal: bool = False
    trials: int = 0
    deterministic: bool = True


def find_worst(
    problem: Problem,
    effort: Effort,
    workers: Workers,
    run: RunContext,
    improved: Callable[[Finding], None] = lambda finding: None,
) -> Finding:
    """Return the worst sequence found with this effort. Each new worst goes to `improved`."""
    low, high = problem.limits.bounds
    if problem.limits.around and low == high:  # a trace alone: there is nothing to search
        witness = problem.evaluator.judge(low)
        deterministic = _check_determinism(problem, low, run).deterministic
        return Finding(
            witness, "exact", witness.offline.exact and deterministic, deterministic=deterministic
        )

    began = clock.now()
    seeding_deadline = effort.deadline(1 / 3)
    method: Literal["exact", "heuristic"] = "heuristic"
    worst_so_far = WorstSoFar(problem, lambda witness: improved(Finding(witness, method)))
    if effort.method != "exact":
        problem = _judge_probes(problem, seeding_deadline, worst_so_far, run)
    seeds: list[Witness] = []
    try:
        if effort.method != "heuristic" and problem.deterministic:
            method = "exact"
            if finding := _search_exactly(problem, effort, workers.machine, worst_so_far, run):
                return finding
        method = "heuristic"
        run.stage("heuristic search")
        if effort.method == "auto" and problem.deterministic and _can_use_exact_seeds(problem):
            from adversary.heuristic.exact_seeds import exact_seeds

            seeds.extend(exact_seeds(problem, seeding_deadline, worst_so_far))
    except Inconsistent as error:
        if effort.method == "exact":
            raise
        method = "heuristic"
        problem = _mark_nondeterministic(problem, str(error), run)
    if problem.limits.around and worst_so_far.best:
        seeds = [worst_so_far.best]
    trials = (
        0
        if worst_so_far.unbounded
        else _search_heuristically(problem, effort, workers, worst_so_far, run, seeds, began)
    )
    return _heuristic_finding(problem, worst_so_far, trials, run)


def _can_use_exact_seeds(problem: Problem) -> bool:
    return problem.objective == "ratio" and not problem.limits.around


def _judge_probes(
    problem: Problem, deadline: float, worst_so_far: WorstSoFar, run: RunContext
) -> Problem:
    """Judge a few obvious sequences, so that there is a result at once.

    Returns the problem, marked as nondeterministic if the policy was inconsistent on any.
    """
    run.stage("trying plain sequences")
    for probe in problem.limits.probes():
        if worst_so_far.best and clock.now() > deadline:
            break
        problem = _check_determinism(problem, probe, run)
        worst_so_far.judge(probe)
    return problem


def _check_determinism(problem: Problem, arrivals: tuple[int, ...], run: RunContext) -> Problem:
    """Return the problem, marked as nondeterministic if the policy is inconsistent here."""
    needs_check = problem.deterministic or problem.evaluator.policy.is_randomised
    cause = problem.evaluator.inconsistency(arrivals[:SAMPLE_SLOTS]) if needs_check else None
    return _mark_nondeterministic(problem, cause, run) if cause else problem


def _mark_nondeterministic(problem: Problem, cause: str, run: RunContext) -> Problem:
    """Add a notice that gives the `cause`, and return the problem marked as nondeterministic."""
    run.notice(f"{cause} As it is, the ratio is that of one run, and may not repeat.")
    return replace(problem, deterministic=False)


def _search_exactly(
    problem: Problem, effort: Effort, machine: Machine, worst_so_far: WorstSoFar, run: RunContext
) -> Finding | None:
    """Run the exact search. Return None if it cannot finish and the heuristic may take over."""
    run.stage("exact search")
    exact_only = effort.method == "exact"
    budget = Budget(effort.time * (1.0 if exact_only else 0.8), effort.allowed < math.inf, machine)
    try:
        if problem.objective == "wait":
            worst = longest_wait(problem, budget)
        else:
            worst = worst_of_fixed_length(problem, budget, worst_so_far.offer)
    except TooLarge:
        if exact_only:
            raise
        return None
    if worst.why_not_optimal and not exact_only:
        return None
    if worst.why_not_optimal:
        run.notice(f"Not proved optimal. {worst.why_not_optimal}")
    return Finding(worst.witness, "exact", worst.optimal)


def _search_heuristically(
    problem: Problem,
    effort: Effort,
    workers: Workers,
    worst_so_far: WorstSoFar,
    run: RunContext,
    seeds: list[Witness],
    began: float,
) -> int:
    """Run the heuristic, from the run's checkpoint if it has one.

    Returns the number of trials, with those before the checkpoint. `began` is the clock time at
    which the whole search started.
    """
    from adversary.api.checkpoints import Checkpoints
    from adversary.heuristic.trial_batches import TrialRunner

    policy = problem.evaluator.policy
    workers.check_sendable(policy, policy.spec)
    checkpoints = Checkpoints(run, problem.limits)
    state = checkpoints.load()
    state.seconds = max(state.seconds, clock.now() - began)
    driver = TrialRunner(problem, effort, worst_so_far, seeds, state)
    if driver.fallback_reason:
        run.notice(
            f"Policy {policy.spec} runs interpreted, which is slower: {driver.fallback_reason}."
        )
    trials = driver.search(workers, run.advance, checkpoints.save_if_due)
    checkpoints.save(state)
    return trials


def _heuristic_finding(
    problem: Problem, worst_so_far: WorstSoFar, trials: int, run: RunContext
) -> Finding:
    """Return the heuristic's worst witness, with its offline optimum solved at full budget."""
    if worst_so_far.left_out:
        run.notice(f"Some sequences were left out. {worst_so_far.left_out}")
    if (worst := worst_so_far.best) is None:
        raise TooLarge("The policy's runs are too long to follow. Lower --slots or --peak.")
    if worst.policy and not worst.offline.exact:
        run.stage("solving the offline optimum")
        worst = replace(
            worst, offline=problem.evaluator.solve(worst.arrivals, worst.offline.schedule)
        )
    optimal = worst_so_far.unbounded and worst.outcome.certain and problem.deterministic
    return Finding(worst, "heuristic", optimal, trials, problem.deterministic)
