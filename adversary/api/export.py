"""`export`: a run's arrivals as load for a staging system."""

import os
from dataclasses import replace
from typing import Any, Literal, NamedTuple, cast

from adversary.api.results import Result
from adversary.api.saved_runs import read_verified
from adversary.api.warm_start import initial_servers
from adversary.report import load_scripts
from adversary.report.load_scripts import Load
from adversary.report.schedule_replay import model_of, waits_under
from adversary.saved import store
from adversary.saved.documents import RunJson, Subject
from adversary.traces.options import SECOND, parse_slot_width
from policies.loading.specs import load_saved_builtin
from sim.errors import InputError
from sim.simulate import simulate

_LEAD_SECONDS, _TAIL_SECONDS = 600, 120


class _Sequence(NamedTuple):
    """A run's arrivals and its policy's servers. `around` is the trace that was searched near."""

    subject: Subject
    arrivals: list[int]
    servers: list[int]
    around: list[int] | None = None
    is_for_waits: bool = False


def export(
    run: str | os.PathLike[str] | Result[Any],
    format: Literal["k6", "csv"],
    *,
    slot: str | float | None = None,
) -> str:
    r"""Return a run's arrivals as a load test. Near a trace, only the stretch that matters.

    Parameters
    ----------
    run
        A result of `evaluate`, `search`, `prove` or `audit`, or the folder of one.
    format
        "k6" for a script that sends requests to the environment variable URL, or "csv" for seconds
        and requests, which `read_trace` reads back.
    slot
        The width of a slot, such as "15s", for a run that has none.

    Returns
    -------
    str
        The text of the file.

    Raises
    ------
    InputError
        If the run is missing or damaged, has no single sequence, or its slots have no width.

    Examples
    --------
    >>> adversary.export(adversary.evaluate("lg", [3, 0, 5]), "csv", slot="15s")
    'seconds,requests\n0,3\n15,0\n30,5\n'
    """
    if format not in ("k6", "csv"):
        raise InputError(f"--format must be k6 or csv, not {format!r}.")
    document = run._run if isinstance(run, Result) else read_verified(store.locate(run))
    if document is None:
        raise InputError("This policy failed, so it has no arrivals.")
    witness = _witness(document)
    traced = cast(dict[str, Any], document).get("trace") or {}
    known = traced.get("slot_seconds")
    given = (parse_slot_width(slot) or 0) / SECOND
    if known and given and given != known:
        raise InputError(f"This run's slots are {known:g} s wide. Leave out --slot.")
    if not known and "revision" in witness.subject["params"]:  # an autoscaler has a slot of its own
        known = witness.subject["params"]["slot"]
    if not (seconds := given or known):
        raise InputError("This run's slots have no width. Give one, as in --slot 15s.")
    load = Load(
        witness.arrivals, seconds, document["repeat"], witness.subject["model"].get("initial", 0)
    )
    if witness.around:
        load = _stretch(witness, load)
    return load_scripts.k6_script(load) if format == "k6" else load_scripts.csv_text(load)


def _witness(run: RunJson) -> _Sequence:
    if run["command"] == "eval":
        return _Sequence(run, run["arrivals"], run["policy_servers"])
    if run["command"] == "prove":
        return _Sequence(run, run["example"]["arrivals"], run["example"]["policy_servers"])
    if run["command"] == "search":
        found = run.get("simplest", run) if "around" in run["limits"] else run
        around = run["limits"].get("around")
        return _Sequence(
            run, found["arrivals"], found["policy_servers"], around, "objective" in run
        )
    if run["command"] == "audit" and (worst := run.get("worst")):
        return _Sequence(
            run["now"], worst["arrivals"], worst["servers"], run["limits"]["around"], True
        )
    if run["command"] == "audit":
        raise InputError("This audit is not finished. Run it again with the same --out.")
    hint = " Name one of its folders in cells." if run["command"] == "leaderboard" else ""
    raise InputError(f"A run of {run['command']} has no single sequence of arrivals.{hint}")


def _stretch(witness: _Sequence, whole: Load) -> Load:
    """Return the slots that cause the finding, after a lead-in that sets the autoscaler's state.

    For a wait under a built-in rule, the lead-in is lengthened until a replay shows that wait.
    """
    subject, arrivals = witness.subject, witness.arrivals
    model = model_of(subject["model"])
    found = waits_under(arrivals, witness.servers, model)
    changed = [
        t for t, (a, b) in enumerate(zip(arrivals, witness.around or (), strict=False)) if a != b
    ]
    if witness.is_for_waits and found.longest:
        changed = [found.longest_from, found.longest_from + found.longest]
    if not changed:
        return whole
    lead, tail = (int(seconds / whole.seconds) + 1 for seconds in (_LEAD_SECONDS, _TAIL_SECONDS))
    can_replay = witness.is_for_waits and subject["policy_kind"] in ("built-in", "manifest")
    stop = changed[-1] + tail
    while (start := changed[0] - lead) > 0:
        part = whole._replace(arrivals=arrivals[start:stop], servers=witness.servers[start - 1])
        if not can_replay:
            return part
        policy = load_saved_builtin(subject.get("rule", subject["policy"]), subject["params"])
        # Best from the pods that the autoscaler would hold anyway, which needs no preparation.
        for count in (initial_servers(part.arrivals, model, [policy])[0], part.servers):
            fleet = replace(model, initial=count)
            played = simulate(policy.rule(fleet), part.arrivals, fleet).servers
            if waits_under(part.arrivals, played, fleet).longest == found.longest:
                return part._replace(servers=count, wait=found.longest)
        lead += 1 + lead // 20
    return whole._replace(arrivals=arrivals[:stop], wait=found.longest)
