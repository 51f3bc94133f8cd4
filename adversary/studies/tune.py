"""`tune`: the parameters of a policy with the smallest worst case."""

import math
import numbers
from collections.abc import Mapping

from adversary.api import run
from adversary.api.arguments import (
    Traffic,
    announce_inputs,
    check_effort,
    load_policy,
    make_scope,
    resolve_model,
)
from adversary.api.ratio_warnings import ratio_warnings
from adversary.api.request import Ranges, Request
from adversary.api.results import Tuning
from adversary.compute.effort import Effort, Method
from adversary.compute.machine import MemoryLimit
from adversary.compute.worker_choice import open_workers
from adversary.saved.documents import TuningJson
from adversary.saved.progress import OnProgress
from adversary.studies.parameter_search import MIN_SEARCH_SECONDS, QUICK_TRIALS, ParameterSearch
from policies.loading.specs import PolicyLike
from policies.policy import Policy
from sim.errors import InputError
from sim.model import Model

DEFAULT_TRIALS = 48


def tune(
    policy: PolicyLike,
    model: Model | None = None,
    *,
    vary: Mapping[str, tuple[float, float]],
    slots: int | None = None,
    peak: int | None = None,
    floor: int = 0,
    max_step: int | None = None,
    around: Traffic | None = None,
    within: float | None = None,
    trace: Traffic | None = None,
    any_length: bool = False,
    method: Method = "auto",
    time: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    memory_limit: MemoryLimit = None,
    out: run.Out = None,
    progress: OnProgress = None,
) -> Tuning:
    """Search the ranges in `vary` for the lowest worst ratio, or the lowest ratio on `trace`.

    A parameter is whole if its default and both ends are ints. `trials` counts settings of the
    parameters (default 48), and `time` is the seconds for all the searches. With `any_length`, the
    ratio is that over every length, and a setting is as good as its proved upper bound.
    """
    scope = make_scope(slots, peak, floor, max_step, around, within, trace, any_length)
    model, unit_notices = resolve_model(model, scope.traffic)
    check_effort(scope, method, None, None)
    budget = Effort(method, time, trials, seed)
    seconds = budget.seconds or math.inf
    cell_effort = (
        Effort(method, None, QUICK_TRIALS, seed, max(seconds / 8, MIN_SEARCH_SECONDS))
        if method != "exact"
        else Effort(method, seed=seed, limit=max(seconds, MIN_SEARCH_SECONDS))
    )
    loaded = load_policy(policy, model, out, scope.trace)
    ranges = _check_ranges(loaded, vary)
    request = Request("tune", (loaded,), (model,), scope, budget, vary=ranges)
    cell = Request("search", (loaded,), (model,), scope, cell_effort)
    with (
        run.start(TuningJson, request, out, progress) as running,
        open_workers(jobs, scheduler, running.notice, memory_limit) as workers,
    ):
        announce_inputs(running, request, unit_notices)
        if saved := running.finished_result(request):
            return running.as_result(Tuning, saved)
        workers.check_reachable(loaded, loaded.spec)
        tuner = ParameterSearch(request, cell, running, workers)
        count = budget.trials or (math.inf if time else DEFAULT_TRIALS)
        tuner.explore(count, seconds, budget.seed)
        tuner.simplify()
        tuner.confirm()
        result = tuner.document(final=True)
        if parts := tuner.contributions(result["params"]):
            result["contributions"] = parts
        if result["default"]["method"] != "any-length":
            running.notice(*ratio_warnings(loaded, model, result["default"], scope.trace))
        return running.as_result(Tuning, running.finish(result))


def _check_ranges(policy: Policy, vary: Mapping[str, tuple[float, float]]) -> Ranges:
    if not vary:
        raise InputError("Name a parameter to tune, as in --vary gamma=0:1.")
    ranges: Ranges = {}
    for name, ends in vary.items():
        policy.with_params({name: 0})  # refuses an unknown name
        if name in policy.filled and name not in policy.params:
            raise InputError(
                f"Parameter {name!r} of {policy.name} is filled in for each run, so it cannot be "
                "tuned. To tune it as a constant of the policy, give it a default."
            )
        default = policy.params[name]
        if not (isinstance(default, numbers.Real) and math.isfinite(default)):
            raise InputError(f"Parameter {name!r} of {policy.name} needs a finite default to tune.")
        pair = isinstance(ends, tuple | list) and len(ends) == 2
        if not (pair and all(isinstance(e, numbers.Real) and math.isfinite(e) for e in ends)):
            raise InputError(f"The range of {name!r} must be two finite numbers, not {ends!r}.")
        if not ends[0] < ends[1]:
            raise InputError(f"The range of {name!r} must rise, but it is {ends[0]}:{ends[1]}.")
        kind = int if all(isinstance(v, numbers.Integral) for v in (default, *ends)) else float
        ranges[name] = kind(ends[0]), kind(ends[1])
    return ranges
