"""`search`: the worst sequence within limits, with its simplest form and an explanation."""

import math
from dataclasses import replace
from typing import Any

from adversary.api import run
from adversary.api.arguments import Setting, Traffic, announce, check_model, fit, make_setting
from adversary.api.method import Effort, Finding, Method, find_worst
from adversary.compute.workers import open_workers
from adversary.heuristic.shrink import KEEP, shrink
from adversary.problem.limits import Limits
from adversary.problem.witness import Referee, Witness
from adversary.saved import encode as describe
from adversary.saved.results import SearchResult, view
from adversary.saved.store import Document
from policies.loading import PolicyLike
from policies.policy import Policy
from sim.model import Model


def search(
    policy: PolicyLike,
    model: Model | None = None,
    *,
    slots: int | None = None,
    peak: int | None = None,
    floor: int = 0,
    max_step: int | None = None,
    around: Traffic | None = None,
    within: float | None = None,
    method: Method = "auto",
    time: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: run.Out = None,
    progress: run.OnProgress = None,
) -> SearchResult:
    """Find the arrivals on which a policy does worst against the offline optimum.

    The default limits are 32 slots and a peak of 8. With `around`, each slot stays `within` that
    share (0.2 is 20%) of the trace. `out` is a folder to save the run in, and to resume it from.
    """
    model = check_model(model)
    setting = make_setting(slots, peak, floor, max_step, around, within)
    effort = Effort(method, time, trials, seed)
    referee = Referee(fit(policy, model, around), model)
    problem = describe.identity(referee.policy, model) | describe.limits_identity(setting.limits)
    problem |= {"method": method, "seed": effort.seed}
    with (
        open_workers(jobs, scheduler) as workers,
        run.start(
            search_head(referee.policy, model, setting, effort), problem, out, progress
        ) as running,
    ):
        announce(running, [referee.policy], model, around)
        if saved := running.finished_before(referee.replays):
            return view(SearchResult, saved)

        def improved(finding: Finding) -> None:
            running.publish(lambda: search_body(finding))

        finding = find_worst(referee, setting.limits, effort, running, workers, improved)
        finding = _no_worse_than(running.previous, finding, referee, setting)
        improved(finding)
        running.stage("simplifying the witness")
        finding, simplest = _simplified(referee, setting.limits, finding)
        body = search_body(finding) | {"simplest": describe.outcome(simplest)}
        if setting.limits.around:
            body["changes"] = _changes(referee, setting.limits.around, finding.witness)
        return view(SearchResult, running.finish(body))


def search_head(policy: Policy, model: Model, setting: Setting, effort: Effort) -> Document:
    """On a fixed trace, the command that repeats the search is an eval."""
    options = describe.model_options(model) | setting.options()
    if not setting.fixed:
        options |= effort_options(effort)
    repeat = describe.command(
        "eval" if setting.fixed else "search", describe.named(policy), **options
    )
    return (
        {"command": "search", "repeat": repeat}
        | describe.subject(policy, model)
        | setting.to_json()
    )


def effort_options(effort: Effort) -> dict[str, Any]:
    method = effort.method != "auto" and effort.method
    return {
        "method": method,
        "time": effort.seconds,
        "trials": effort.trials,
        "seed": effort.seed or None,
    }


def search_body(finding: Finding) -> Document:
    verdict = {"method": finding.method, "optimal": finding.optimal, "trials": finding.trials}
    return verdict | describe.outcome(finding.witness)


def _no_worse_than(
    previous: Document | None, finding: Finding, referee: Referee, setting: Setting
) -> Finding:
    """A second run in a folder, with a smaller budget, must not lose what the first found."""
    if not previous or (previous["ratio"] or math.inf) <= float(finding.witness.ratio):
        return finding
    if not setting.limits.allows(previous["arrivals"]):
        return finding
    earlier = referee.judge(previous["arrivals"])
    return replace(finding, witness=earlier) if earlier.ratio > finding.witness.ratio else finding


def _simplified(referee: Referee, limits: Limits, finding: Finding) -> tuple[Finding, Witness]:
    """The simplest witness. Should shrinking come upon a worse sequence, that is the result."""
    best = finding.witness
    simplest = shrink(referee, limits, best) if finding.deterministic else best
    if simplest is not best and not simplest.offline.exact:
        simplest = referee.judge(simplest.arrivals, simplest.offline.schedule, budget=5_000_000)
    if simplest.ratio > best.ratio and not finding.optimal:
        padding = (0,) * (limits.slots - len(simplest.arrivals))
        padded = referee.judge(limits.nearest(simplest.arrivals + padding))
        if best.ratio < padded.ratio <= simplest.ratio / KEEP:
            finding = replace(finding, witness=padded)
    return finding, simplest


def _changes(referee: Referee, trace: tuple[int, ...], witness: Witness) -> Document:
    differences = list(map(int.__sub__, witness.arrivals, trace))
    before = referee.judge(trace)
    return {
        "trace_ratio": before.policy and float(before.ratio),
        "slots_raised": sum(change > 0 for change in differences),
        "slots_lowered": sum(change < 0 for change in differences),
        "jobs_added": sum(change for change in differences if change > 0),
        "jobs_removed": -sum(change for change in differences if change < 0),
    }
