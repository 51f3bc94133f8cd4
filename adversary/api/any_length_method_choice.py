"""The choice of method over every length: a proof, then smaller peaks, then the heuristic.

A cycle that is allowed at one peak is allowed at every higher one. So where a proof fails, those
for smaller peaks still give lower bounds, and often better ones than the failed attempt.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from adversary.api.run import RunContext
from adversary.compute.budget import STEPS_PER_SECOND, Budget
from adversary.exact.any_length import RatioBounds, worst_of_any_length
from adversary.problem.definition import Problem
from sim.errors import TooLarge


def bound_any_length(
    problem: Problem,
    budget: Budget,
    heuristic_share: float,
    run: RunContext,
    found: Callable[[RatioBounds], None] = lambda bounds: None,
) -> RatioBounds:
    """Return bounds on the ratio over every length, and call `found` as they improve.

    If no proof settles the ratio, the heuristic gets what is left of the budget, up to
    `heuristic_share` of its total.
    """
    run.stage("proving")
    with budget.part(0.9) as part:
        tightest = worst_of_any_length(problem, part, found)
    unsettled = []
    for peak in _smaller_peaks(problem):
        if tightest.settled:
            return tightest
        run.stage(f"trying --peak {peak}")
        smaller = replace(problem, limits=replace(problem.limits, peak=peak))
        bounds = None
        with contextlib.suppress(TooLarge), budget.part(0.9) as part:
            bounds = worst_of_any_length(smaller, part)
            tightest = tightest.raised_by(bounds)
            found(tightest)
        if not (bounds and bounds.settled):
            unsettled.append(peak)
            break
    seconds = min(budget.left, heuristic_share * budget.total) / STEPS_PER_SECOND
    if tightest.settled or seconds <= 0:
        return tightest
    from adversary.heuristic.cycle_search import search_cycles

    run.stage("heuristic search for cycles")
    return search_cycles(problem, [*unsettled, problem.limits.peak], seconds, tightest, found)


def _smaller_peaks(problem: Problem) -> Iterator[int]:
    """Yield the allowed peaks below the problem's, rising by 1 and later by about an eighth."""
    peak = max(problem.limits.floor, 1)
    while peak < problem.limits.peak:
        yield peak
        peak += 1 + peak // 8
