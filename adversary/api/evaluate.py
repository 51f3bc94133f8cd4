"""`evaluate`: one policy against the offline optimum on given arrivals."""

from adversary.api import repeat, run
from adversary.api.arguments import Traffic, announce, arrivals_of, fit, fit_model
from adversary.api.diagnosis import diagnose
from adversary.api.results import Evaluation
from adversary.problem.expectation import REPORT
from adversary.problem.referee import SAMPLE_SLOTS, Referee
from adversary.problem.shorthand import short_form
from adversary.saved import encode
from adversary.saved.documents import EvalJson
from adversary.saved.progress import OnProgress
from adversary.traces import Trace, as_traffic
from policies.loading import PolicyLike
from sim.errors import whole
from sim.model import Model
from sim.schedule import as_arrivals


def evaluate(
    policy: PolicyLike,
    arrivals: Traffic,
    model: Model | None = None,
    *,
    seed: int = 0,
    out: run.Out = None,
    progress: OnProgress = None,
) -> Evaluation:
    """Run a policy on a sequence of job counts, or on a trace, and compare it with the optimum.

    `seed` is that of a randomised policy's runs.
    """
    arrivals = as_traffic(arrivals)
    counts = as_arrivals(arrivals_of(arrivals))
    model, units = fit_model(model, arrivals if isinstance(arrivals, Trace) else counts)
    referee = Referee(
        fit(policy, model, out, arrivals), model, whole("--seed", seed), REPORT, single_run=True
    )
    seeded = {"seed": referee.seed} if referee.policy.is_randomised and referee.seed else {}
    given = (
        {"trace": arrivals}
        if isinstance(arrivals, Trace)
        else {"arrivals": short_form(counts, 10**5)}
    )
    command = repeat.command(
        "eval", repeat.named(referee.policy), **given, **repeat.model_options(model), **seeded
    )
    identity = encode.identity(referee.policy, model) | {"arrivals": encode.digest(counts)} | seeded
    with run.start(EvalJson, identity, out, progress) as running:
        announce(running, [referee.policy], model, arrivals, units)
        running.stage("solving the offline optimum")
        witness = referee.judge(counts)
        if referee.hidden_state:
            running.notice(
                f"Policy {referee.policy.spec} keeps state in {referee.hidden_state[0]}. This run "
                "starts from the value that it had, which is then put back. To search or prove "
                "anything of the policy, keep its state in `memory`."
            )
        elif cause := referee.inconsistency(counts[:SAMPLE_SLOTS]):
            running.notice(f"{cause} This is one run of it.")
        result: EvalJson = {
            "command": "eval",
            **encode.head(command),
            **encode.subject(referee.policy, model),
            **encode.trace(arrivals),
            **encode.witness(witness),
        }
        trace = arrivals if isinstance(arrivals, Trace) else None
        running.notice(*diagnose(referee.policy, model, result, trace))
        return running.expose(Evaluation, running.finish(result))
