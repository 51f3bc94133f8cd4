"""`prove`: the competitive ratio over sequences of every length, with a certificate."""

from dataclasses import replace

from adversary.api import repeat, run
from adversary.api.arguments import announce, check_model, fit
from adversary.compute.budget import Budget
from adversary.exact.any_length import Bounds, worst_of_any_length
from adversary.problem.explanation import explain
from adversary.problem.limits import Limits, make_limits
from adversary.problem.question import Problem
from adversary.problem.referee import Referee
from adversary.saved import encode
from adversary.saved.documents import ProofJson
from adversary.saved.progress import OnProgress
from adversary.saved.results import Proof, view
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
    progress: OnProgress = None,
) -> Proof:
    """Bound the worst ratio over all sequences with at most `peak` jobs a slot (default 8).

    `time` is the budget in seconds (default 60). With `out`, the certificate is saved there.
    """
    model = check_model(model)
    limits = make_limits(1, peak, floor, max_step)
    seconds = SECONDS if time is None else real("--time", time, positive=True)
    referee = Referee(fit(policy, model), model)
    problem, command = Problem(referee, limits), proof_command(referee, limits, time)
    identity = encode.identity(referee.policy, model) | {"limits": encode.steps(limits)}

    def replays(saved: ProofJson) -> bool:
        return referee.replays(saved["example"]["arrivals"], saved["example"]["policy_servers"])

    with run.start(ProofJson, identity, out, progress) as running:
        announce(running, [referee.policy], model)
        if saved := running.finished_before(command, replays):
            return view(Proof, saved)
        running.stage("proving")

        def improved(bounds: Bounds) -> None:
            # An upper bound is stated only together with its certificate, which is saved last.
            running.publish(lambda: proof_json(problem, command, replace(bounds, certificate=None)))

        bounds = worst_of_any_length(problem, Budget(seconds, timed=True), improved)
        result = proof_json(problem, command, bounds)
        if (previous := running.previous) and previous["proved"] and not result["proved"]:
            notice = "This budget was too small, so the proof saved earlier is kept."
            return view(Proof, running.reuse(previous, replays, notice))
        files = bounds.certificate.files() if bounds.certificate and running.is_saved else {}
        return view(Proof, running.finish(result, files))


def proof_command(referee: Referee, limits: Limits, time: float | None) -> str:
    steps = {"peak": limits.peak, "floor": limits.floor or None, "max_step": limits.max_step}
    options = repeat.model_options(referee.model) | steps
    return repeat.command("prove", repeat.named(referee.policy), **options, time=time)


def proof_json(problem: Problem, command: str, bounds: Bounds) -> ProofJson:
    """Describe the bounds, with a finite example of the lower one."""
    referee, certificate = problem.referee, bounds.certificate
    lower, lead_in, cycle = bounds.lower, bounds.lead_in, bounds.cycle
    arrivals = lead_in + cycle * max(3, _EXAMPLE_SLOTS // max(len(cycle), 1))
    example = referee.judge(arrivals if any(arrivals) else (*arrivals, 1))
    proved = certificate is not None and certificate.ratio == lower
    saved: ProofJson = {
        "command": "prove",
        **encode.head(command),
        **encode.subject(referee.policy, referee.model),
        "limits": encode.steps(problem.limits),
        "ratio": float(lower) if lower else None,
        "lower": str(lower) if lower else None,
        "upper": str(certificate.ratio) if certificate else None,
        "proved": proved,
        "unbounded": lower is None,
        "unbounded_proved": lower is None and (bool(cycle) or example.outcome.certain),
        "reason": None if proved else bounds.reason or "The run stopped before the bounds met.",
        "explanation": bounds.reason if lower is None and cycle else explain(example),
        "lead_in": list(lead_in),
        "cycle": list(cycle),
        "joint_states": certificate.potential.size if certificate else None,
        "example": encode.witness(example),
    }
    if loop := bounds.loop:
        served = list(map(list, loop.served))
        saved["cycle_offline"] = {"queue": [*loop.queue], "servers": loop.servers, "served": served}
    return saved
