"""The parts that every run's JSON shares: the policy, a witness, and the command to repeat it."""

import hashlib
import math
import shlex
from collections.abc import Iterable
from typing import Any

from adversary.problem.explanation import explain
from adversary.problem.limits import Limits
from adversary.problem.witness import Referee, Witness
from adversary.saved.store import Document
from adversary.traces import Trace
from policies.loading import FilePolicy, fingerprint
from policies.policy import Policy
from sim.model import Model, model_to_json


def subject(policy: Policy, model: Model) -> Document:
    kind = "file" if isinstance(policy, FilePolicy) else "function"
    return {
        "policy": policy.spec,
        "policy_kind": "built-in" if policy.builtin else kind,
        "params": {name: plain(value) for name, value in policy.params.items()},
        "model": model_to_json(model),
    }


def identity(policy: Policy, model: Model) -> Document:
    """A built-in policy has no digest, so that its runs resume after an upgrade."""
    return subject(policy, model) | {"code": None if policy.builtin else fingerprint(policy)}


def plain(value: Any) -> Any:
    """A parameter's default can be anything, such as math.inf, and strict JSON cannot."""
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    return repr(value).split(" at 0x")[0]


def outcome(witness: Witness) -> Document:
    return {"explanation": explain(witness)} | witness.to_json()


def standalone(referee: Referee, witness: Witness) -> Document:
    """A witness inside a larger result, with all that is needed to check it."""
    return subject(referee.policy, referee.model) | outcome(witness)


def trace(source: object) -> Document:
    if not isinstance(source, Trace):
        return {}
    reading = {"path": source.path, "summary": source.summary, "slot_seconds": source.slot_seconds}
    return {"trace": reading}


def digest(arrivals: Iterable[int]) -> str:
    return hashlib.sha256(repr(tuple(arrivals)).encode()).hexdigest()


def limits_identity(limits: Limits) -> Document:
    return {"limits": limits.to_json() | {"around": limits.around and digest(limits.around)}}


def command(name: str, *words: Any, **options: Any) -> str:
    """A shell command. An option that is None or False is left out."""
    line = ["adversary", name, *(f"./{w}" if str(w)[:1] == "-" else str(w) for w in words)]
    for key, value in options.items():
        flag = f"--{key.replace('_', '-')}"
        if value is True:
            line.append(flag)
        elif isinstance(value, Trace):
            line += [flag, value.path, *value.options]
        elif value is not None and value is not False:
            for item in value if isinstance(value, list) else [value]:
                line += [flag, str(item).removesuffix(".0") if type(item) is float else str(item)]
    return shlex.join(line)


def named(policy: Policy) -> str:
    """A function that was passed from Python has no file that a command could name."""
    return (
        policy.spec
        if policy.builtin or isinstance(policy, FilePolicy)
        else f"FILE.py:{policy.spec}"
    )


def model_options(model: Model) -> dict[str, Any]:
    return {
        "alpha": model.alpha,
        "switching": model.switching != "linear" and model.switching,
        "job_size": model.job_size > 1 and model.job_size,
        "idling": model.idling,
        "energy": model.energy or None,
    }
