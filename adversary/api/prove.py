"""`prove`: the competitive ratio over sequences of every length, with a certificate."""

from adversary.api import run
from adversary.api.arguments import announce, check_model, fit
from adversary.compute.budget import Budget
from adversary.exact.any_length import Bounds, worst_of_any_length
from adversary.problem.explanation import explain
from adversary.problem.limits import Limits, make_limits
from adversary.problem.witness import Referee
from adversary.saved import encode as describe
from adversary.saved.results import Proof, view
from adversary.saved.store import Document
from policies.loading import PolicyLike
from sim.errors import real
from sim.model import Model

SECONDS = 60.0
_EXAMPLE_SLOTS = 48


def prove(
    policy: PolicyLike,
    model: Model | None = None,
    *,
    peak: int | None = None,
    floor: int = 0,
    max_step: int | None = None,
    time: float | None = None,
    out: run.Out = None,
    progress: run.OnProgress = None,
) -> Proof:
    """Bound the worst ratio over all sequences with at most `peak` jobs a slot (default 8).

    `time` is the budget in seconds (default 60). With `out`, the certificate is saved there.
    """
    model = check_model(model)
    limits = make_limits(1, peak, floor, max_step)
    seconds = SECONDS if time is None else real("--time", time, positive=True)
    referee = Referee(fit(policy, model), model)
    head = proof_head(referee, limits, time)
    problem = describe.identity(referee.policy, model) | {"limits": head["limits"]}

    def replays(saved: Document) -> bool:
        return referee.replays(saved["example"])

    with run.start(head, problem, out, progress) as running:
        announce(running, [referee.policy], model)
        if saved := running.finished_before(replays):
            return view(Proof, saved)
        running.stage("proving")

        def improved(bounds: Bounds) -> None:
            running.publish(lambda: proof_body(referee, bounds, with_upper=False))

        bounds = worst_of_any_length(referee, limits, Budget(seconds, timed=True), improved)
        body = proof_body(referee, bounds)
        if (previous := running.previous) and previous.get("proved") and not body["proved"]:
            notice = "This budget was too small, so the proof saved earlier is kept."
            return view(Proof, running.reuse(previous, replays, notice))
        files = bounds.certificate.files() if bounds.certificate and running.is_saved else {}
        return view(Proof, running.finish(body, files))


def proof_head(referee: Referee, limits: Limits, time: float | None) -> Document:
    bounds = {"peak": limits.peak, "floor": limits.floor, "max_step": limits.max_step}
    options = describe.model_options(referee.model) | bounds | {"floor": limits.floor or None}
    repeat = describe.command("prove", describe.named(referee.policy), **options, time=time)
    subject = describe.subject(referee.policy, referee.model)
    return {"command": "prove", "repeat": repeat} | subject | {"limits": bounds}


def proof_body(referee: Referee, bounds: Bounds, with_upper: bool = True) -> Document:
    """An upper bound is stated only together with its certificate, which is saved last."""
    lower, lead_in, cycle = bounds.lower, bounds.lead_in, bounds.cycle
    upper = bounds.certificate.ratio if bounds.certificate and with_upper else None
    arrivals = lead_in + cycle * max(3, _EXAMPLE_SLOTS // max(len(cycle), 1))
    example = referee.judge(arrivals if any(arrivals) else (*arrivals, 1))
    proved = upper is not None and upper == lower
    body: Document = {
        "ratio": lower and float(lower),
        "lower": lower and str(lower),
        "upper": upper and str(upper),
        "proved": proved,
        "unbounded": lower is None,
        "unbounded_proved": lower is None and (bool(cycle) or example.outcome.certain),
        "reason": None if proved else bounds.reason or "The run stopped before the bounds met.",
        "explanation": bounds.reason if lower is None and cycle else explain(example),
        "lead_in": list(lead_in),
        "cycle": list(cycle),
        "joint_states": bounds.certificate.potential.size if bounds.certificate and upper else None,
    }
    if loop := bounds.loop:
        body["cycle_offline"] = {
            "queue": loop.queue,
            "servers": loop.servers,
            "served": loop.served,
        }
    return body | {"example": describe.outcome(example)}
