"""`evaluate`: one policy against the offline optimum on given arrivals."""

from adversary.api import run
from adversary.api.arguments import (
    Traffic,
    announce_inputs,
    arrivals_of,
)
from adversary.api.preparation import prepare
from adversary.api.ratio_warnings import ratio_warnings
from adversary.api.request import ArrivalScope, Request
from adversary.api.results import Evaluation
from adversary.compute.effort import Effort
from adversary.problem.evaluator import SAMPLE_SLOTS, Evaluator
from adversary.problem.expected_cost import REPORT
from adversary.problem.limits import Limits
from adversary.saved import encode
from adversary.saved.documents import EvalJson
from adversary.saved.progress_updates import OnProgress
from adversary.traces import Trace, as_traffic
from policies.loading.specs import PolicyLike
from policies.policy import Policy
from sim.model import Model
from sim.schedule import Arrivals, as_arrivals


def evaluate(
    policy: PolicyLike,
    arrivals: Traffic,
    model: Model | None = None,
    *,
    seed: int = 0,
    out: run.Out = None,
    progress: OnProgress = None,
) -> Evaluation:
    """Run a policy on given arrivals, and compare its cost with the offline optimum.

    Parameters
    ----------
    policy
        The name of a built-in policy, such as "lg" or "gamma:gamma=0.5"; "FILE.py:NAME"; the path
        of a manifest; or a function or class.
    arrivals
        The number of jobs that arrive in each slot, a `Trace`, or a pandas Series.
    model
        The prices and rules of the problem. The default is `Model()`.
    seed
        The seed of a randomised policy's runs (default 0).
    out
        A folder to save the run in. By default nothing is saved.
    progress
        True for a progress bar, or a function to call with each `Progress`. By default nothing is
        shown.

    Returns
    -------
    Evaluation
        The ratio, with both schedules and their costs. A policy that never finishes raises no
        error: its result is `unbounded`.

    Raises
    ------
    InputError
        If an argument is invalid, or `out` holds a different run.
    PolicyError
        If the policy raises an exception or gives no usable answer.
    TooLarge
        If the arrivals are too many to simulate.
    SaveError
        If the result could not be saved in `out`.

    Examples
    --------
    >>> result = adversary.evaluate("lg", [3, 0, 0] * 13, adversary.Model(alpha=16))
    >>> result.policy_cost, result.offline_cost, round(result.ratio, 2)
    (884, 110, 8.04)
    """
    arrivals = as_traffic(arrivals)
    counts = as_arrivals(arrivals_of(arrivals))
    trace = arrivals if isinstance(arrivals, Trace) else None
    (loaded,), model, scope, unit_notices, _ = prepare([policy], model, _fixed(counts, trace), out)
    counts, trace = scope.limits.around or (), scope.trace
    request = replay_request(loaded, model, counts, trace, seed)
    evaluator = Evaluator(request.policy, model, request.effort.seed, REPORT, single_run=True)
    with run.start(EvalJson, request, out, progress) as running:
        announce_inputs(running, request, unit_notices)
        running.stage("solving the offline optimum")
        witness = evaluator.judge(counts)
        if evaluator.hidden_state:
            running.notice(
                f"Policy {evaluator.policy.spec} keeps state in {evaluator.hidden_state[0]}. "
                "This run starts from the value that it had, which is then put back. To search or "
                "prove anything of the policy, keep its state in `memory`."
            )
        elif cause := evaluator.inconsistency(counts[:SAMPLE_SLOTS]):
            running.notice(f"{cause} This is one run of it.")
        result: EvalJson = {
            "command": "eval",
            **request.head(),
            **encode.subject(evaluator.policy, model),
            **encode.trace(trace),
            **encode.witness(witness),
        }
        running.notice(*ratio_warnings(evaluator.policy, model, result, trace))
        return running.as_result(Evaluation, running.finish(result))


def replay_request(
    policy: Policy, model: Model, arrivals: Arrivals, trace: Trace | None = None, seed: int = 0
) -> Request:
    """Return the request of an `eval` of the policy on exactly these arrivals."""
    return Request("eval", (policy,), (model,), _fixed(arrivals, trace), Effort(seed=seed))


def _fixed(arrivals: Arrivals, trace: Trace | None) -> ArrivalScope:
    return ArrivalScope(Limits(len(arrivals), max(arrivals), around=arrivals), trace, fixed=True)
