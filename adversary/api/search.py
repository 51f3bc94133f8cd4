"""`search`: the worst sequence within limits, with its simplest form and an explanation."""

import math
from dataclasses import replace
from typing import get_args

from adversary.api import run
from adversary.api.arguments import Traffic, announce_inputs, load_policy, make_scope, resolve_model
from adversary.api.method_choice import Finding, find_worst
from adversary.api.prove import finished_proof, proof_request, try_quick_proof
from adversary.api.ratio_warnings import ratio_warnings
from adversary.api.request import Request
from adversary.api.results import SearchResult
from adversary.compute.effort import Effort, Method
from adversary.compute.machine import Machine, MemoryLimit
from adversary.compute.worker_choice import open_workers
from adversary.heuristic.shrink import shrink
from adversary.problem.definition import Objective, Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.expected_cost import PREVIEW, REPORT, Stream
from adversary.problem.witness import Witness
from adversary.saved import encode
from adversary.saved.documents import ANY_LENGTH, AnyLength, Changes, SearchJson
from adversary.saved.progress import OnProgress
from adversary.saved.ranking import summary
from policies.loading.specs import PolicyLike
from sim.errors import InputError, PolicyError, TooLarge, suggestion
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
    objective: Objective = "ratio",
    method: Method = "auto",
    time: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    memory_limit: MemoryLimit = None,
    out: run.Out = None,
    progress: OnProgress = None,
) -> SearchResult:
    """Find the arrivals on which a policy does worst against the offline optimum.

    The default limits are 32 slots and a peak of 8. With `around`, each slot stays `within` that
    share (0.2 is 20%) of the trace. `out` is a folder to save the run in, and to resume it from.
    With `objective="wait"`, the worst arrivals are those on which a job waits longest.
    `memory_limit`, in bytes or as "8G", holds the exact method.
    """
    scope = make_scope(slots, peak, floor, max_step, around, within)
    model, unit_notices = resolve_model(model, scope.traffic)
    effort = Effort(method, time, trials, seed)
    effort.check_trials()
    if objective not in (objectives := get_args(Objective)):
        raise InputError(
            f"Unknown objective {objective!r}. {suggestion(str(objective), objectives)}"
        )
    loaded = load_policy(policy, model, out, scope.trace)
    request = Request("search", (loaded,), (model,), scope, effort, objective)
    problem = request.problem()
    evaluator = problem.evaluator
    with (
        run.start(SearchJson, request, out, progress) as running,
        open_workers(jobs, scheduler, running.notice, memory_limit) as workers,
    ):
        announce_inputs(running, request, unit_notices)
        if saved := running.finished_result(request):
            return running.as_result(SearchResult, saved)

        def improved(finding: Finding) -> None:
            running.publish(
                lambda: search_document(request, finding, PREVIEW), evaluator.policy.is_randomised
            )

        finding = find_worst(problem, effort, workers, running, improved)
        finding = _worse_of_saved_and_new(running.previous, finding, problem)
        improved(finding)
        running.stage("simplifying the witness")
        finding, simplest = _shrink_witness(problem, finding, max(effort.asked / 4, 1))
        reported = evaluator.afresh(finding.witness)
        is_same = reported.expected and simplest.arrivals == reported.arrivals
        result = search_document(request, replace(finding, witness=reported))
        result["simplest"] = encode.witness(reported if is_same else evaluator.afresh(simplest))
        if scope.limits.around:
            result["changes"] = _changes_from_trace(evaluator, scope.limits.around, finding.witness)
        running.notice(*ratio_warnings(loaded, model, result, scope.trace))
        result["any_length"], files = quick_any_length(request, finding, running, workers.machine)
        return running.as_result(SearchResult, running.finish(result, files))


def search_document(request: Request, finding: Finding, stream: Stream = REPORT) -> SearchJson:
    saved: SearchJson = {
        "command": "search",
        **request.head(),
        **encode.subject(request.policy, request.model),
        **request.scope.to_json(),
        "method": finding.method,
        "optimal": finding.optimal,
        "trials": finding.trials,
        **encode.witness(request.evaluator().afresh(finding.witness, stream)),
    }
    if request.objective == "wait":
        saved["objective"] = "wait"
    return saved


def quick_any_length(
    request: Request, finding: Finding, running: run.RunContext, machine: Machine
) -> tuple[AnyLength | None, dict[str, bytes]]:
    """Try briefly for a search's ratio over every length. Returns it with its proof's files."""
    if request.limits.around or not finding.deterministic or request.objective == "wait":
        return None, {}
    proving = proof_request(request)
    try:
        if not (bounds := try_quick_proof(proving, finding.witness, machine)):
            return None, {}
        proof, files = finished_proof(proving, bounds)
    except TooLarge:
        return None, {}
    except PolicyError as error:
        running.notice(f"On sequences longer than --slots the policy can fail. {error}")
        return None, {}
    if proof["unbounded"] and not proof["unbounded_proved"]:
        return None, {}
    return summary(proof), {f"{ANY_LENGTH}/{name}": data for name, data in files.items()}


def _worse_of_saved_and_new(
    previous: SearchJson | None, finding: Finding, problem: Problem
) -> Finding:
    """Return the folder's earlier witness if it is worse: a smaller budget must not lose it."""
    if finding.optimal or not (previous and problem.limits.allows(previous["arrivals"])):
        return finding
    is_comparable = problem.objective == "ratio" and "expected" not in previous
    if is_comparable and (previous["ratio"] or math.inf) <= float(finding.witness.ratio):
        return finding
    earlier = problem.evaluator.judge(previous["arrivals"])
    return replace(finding, witness=max(finding.witness, earlier, key=problem.score))


def _shrink_witness(problem: Problem, finding: Finding, seconds: float) -> tuple[Finding, Witness]:
    """Shrink the witness. Should shrinking come upon a worse sequence, that is the result."""
    evaluator, worst = problem.evaluator, finding.witness
    simplest = (
        shrink(problem, worst, seconds)
        if finding.deterministic or (worst.expected and worst.policy)
        else worst
    )
    if simplest is not worst and not simplest.offline.exact:
        simplest = evaluator.judge(simplest.arrivals, simplest.offline.schedule, budget=5_000_000)
    if problem.objective == "wait" and problem.limits.around:
        # Whatever else the search changed does not lengthen the wait, and would only distract.
        return replace(finding, witness=simplest), simplest
    if problem.score(simplest) > problem.score(worst) and not finding.optimal:
        padding = (0,) * (problem.limits.slots - len(simplest.arrivals))
        padded = evaluator.judge(simplest.arrivals + padding) if padding else simplest
        finding = replace(finding, witness=max(worst, padded, key=problem.score))
    return finding, simplest


def _changes_from_trace(evaluator: Evaluator, trace: tuple[int, ...], witness: Witness) -> Changes:
    differences = list(map(int.__sub__, witness.arrivals, trace))
    before = evaluator.afresh(evaluator.judge(trace))
    has_wait = before.policy and not before.expected
    return {
        "trace_longest_wait": int(before.longest_wait) if has_wait else None,
        "trace_ratio": float(before.ratio) if before.policy else None,
        "slots_raised": sum(change > 0 for change in differences),
        "slots_lowered": sum(change < 0 for change in differences),
        "jobs_added": sum(change for change in differences if change > 0),
        "jobs_removed": -sum(change for change in differences if change < 0),
    }
