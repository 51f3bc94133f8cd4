"""The checks of an audit: each setting's figures by playing it again, the verdict and the edits."""

import bisect
import collections
import itertools
import math
from fractions import Fraction

from adversary.checker.checklist import Checklist, discrepancy_prefix
from adversary.checker.model import CheckerModel, Discrepancy, Player, require, require_counts
from adversary.checker.request import check_request
from adversary.checker.witness import check_limits
from adversary.saved.documents import ADVISED, AuditedSetting, AuditJson, ReplicasJson
from adversary.saved.repeat_command import policy_argument
from policies.manifests import read_manifest
from sim.errors import InputError
from sim.inputs import Inputs

_PATIENCE = 10_000  # slots after the trace with no ready server, from which a wait has no end


def check_audit(checklist: Checklist, run: AuditJson) -> None:
    now, advised, limit = run["now"], run["advised"], run["max_wait"]
    require(_slot_seconds(run) and run["limits"].get("around"), "An audit needs a timed trace.")
    check_request(
        checklist,
        run,
        "audit",
        [policy_argument(now)],
        [now["model"]],
        run["limits"],
        vary=run["vary"],
        max_wait=limit,
    )
    require(run["passes"] == _holds(now, limit), "passes does not fit the worst wait of now.")
    require(not advised or _holds(advised, limit), "The advised setting breaks max_wait.")
    settings = [("now", now), *([("advised", advised)] if advised else [])]
    settings += [(f"frontier[{k}]", each) for k, each in enumerate(run["frontier"])]
    for name, setting in settings:
        fleet = {**setting["model"], "initial": 0}, {**now["model"], "initial": 0}
        require(fleet[0] == fleet[1], f"{name} is not for the fleet of now.")
    settings += [(f"stress[{k}]", each) for k, each in enumerate(run.get("stress", []))]
    checked: list[AuditedSetting] = []
    for name, setting in settings:
        if setting not in checked:
            with discrepancy_prefix(f"{name}: "):
                _check_setting(checklist, run, setting)
            checked.append(setting)
    _check_schedules(checklist, run)
    _check_edits(checklist, run)
    checklist.mark_checked("Each setting's server-hours and waits, and the verdict.")
    checklist.mark_not_checked("Whether traffic with a longer wait, or a cheaper setting, exists.")
    checklist.mark_not_checked(
        "tried, obstacle, the names of the stress tests, and the folder worst."
    )


def _slot_seconds(run: AuditJson) -> float:
    return run["trace"]["slot_seconds"] or 0 if "trace" in run else 0


def _holds(setting: AuditedSetting, limit: float) -> bool:
    return setting["worst_wait"] is not None and setting["worst_wait"] <= limit


def _check_setting(checklist: Checklist, run: AuditJson, setting: AuditedSetting) -> None:
    trace, share = run["limits"]["around"], Fraction(run["limits"]["within"])
    start, changed = setting["incident"]["start"], setting["incident"]["arrivals"]
    room = [jobs * share.numerator // share.denominator for jobs in trace]
    low = [max(jobs - by, 0) for jobs, by in zip(trace[:start], room, strict=False)]
    high = [jobs + by for jobs, by in zip(trace, room, strict=True)][start + len(changed) :]
    arrivals = require_counts([*low, *changed, *high], "The incident")
    check_limits(arrivals, run["limits"])
    model = CheckerModel(setting["model"])
    if player := checklist.player(setting, model):
        servers = _play(player, model, trace)
        hours = sum(servers) * _slot_seconds(run) / 3600
        require(math.isclose(setting["server_hours"], hours), f"server_hours should be {hours}.")
        _check_wait(run, model, trace, servers, setting["longest_wait"], "longest_wait")
        worst = _play(player, model, arrivals)
        _check_wait(run, model, arrivals, worst, setting["worst_wait"], "worst_wait")


def _play(player: Player, model: CheckerModel, arrivals: list[int]) -> list[int]:
    """Return a policy's requests until the jobs are done, or it has long had no ready server."""
    requests = collections.deque([model.initial] * (model.startup + 1), model.startup + 1)
    servers: list[int] = []
    memory, ready, left, stalled = player.memory, model.initial, 0, 0
    while len(servers) < len(arrivals) or (left and stalled < _PATIENCE):
        is_over = len(servers) >= len(arrivals)
        arrived = 0 if is_over else arrivals[len(servers)]
        count, memory = player.decide(left + arrived, requests[-1], memory, Inputs(arrived, ready))
        servers.append(count)
        requests.append(count)
        ready = min(requests)
        left = max(left + arrived - ready * model.capacity, 0)
        stalled = stalled + 1 if is_over and not ready else 0
    return servers


def _check_wait(
    run: AuditJson,
    model: CheckerModel,
    arrivals: list[int],
    servers: list[int],
    saved: float | None,
    name: str,
) -> None:
    """Raise Discrepancy unless `saved` is the longest wait in seconds, or None if it has no end."""
    left = model.replay("policy", arrivals, model.ready_servers(servers))[1]
    arrived = list(itertools.accumulate(arrivals + [0] * (len(left) - len(arrivals))))
    served = [total - jobs[0] for total, jobs in zip(arrived, left, strict=True)]
    slots = max(0, *(bisect.bisect_left(served, total) - t for t, total in enumerate(arrived)))
    seconds = None if left[-1][0] else round(slots * _slot_seconds(run), 9)
    require(saved == seconds, f"{name} is saved as {saved}, and should be {seconds}.")


def _check_schedules(checklist: Checklist, run: AuditJson) -> None:
    """Check the two schedules of the present setting that the figures draw."""
    now = run["now"]
    model = CheckerModel(now["model"])
    player = checklist.player(now, model)
    if worst := run.get("worst"):
        arrivals, servers = worst["arrivals"], worst["servers"]
        check_limits(arrivals, run["limits"])
        _check_wait(run, model, arrivals, servers, now["worst_wait"], "The wait under worst")
        if player:
            played = _play(player, model, arrivals)[: len(servers)]
            require(played == servers[: len(played)], "The servers of worst are not the policy's.")
    if replicas := run.get("replicas"):
        _check_replicas(replicas)
        checklist.mark_not_checked("That the observed replicas are those of the file.")
        if player:
            trace = run["limits"]["around"]
            played = _play(player, model, trace)[: len(trace)]
            require(played == replicas["predicted"], "The predicted replicas are not the policy's.")


def _check_replicas(saved: ReplicasJson) -> None:
    pairs = zip(saved["observed"], saved["predicted"], strict=True)
    rows = [(seen, ours, abs(seen - ours)) for seen, ours in pairs if seen is not None]
    seen, ours, apart = (sum(column) for column in zip(*rows, strict=True))
    means = saved["mean_observed"], saved["mean_predicted"], saved["mean_difference"]
    fits = means == (seen / len(rows), ours / len(rows), apart / len(rows))
    require(fits and saved["fits"] == (apart <= 0.15 * seen), "replicas does not fit its counts.")


def _check_edits(checklist: Checklist, run: AuditJson) -> None:
    """Check that advised.yaml reads as the advice, and that the edits list what differs."""
    now, advised, edits = run["now"], run["advised"], run["edits"]
    require(not edits or (advised and now["policy_kind"] == "manifest"), "edits has no advice.")
    if not advised or now["policy_kind"] != "manifest":
        return
    if not (checklist.folder and (path := checklist.folder / ADVISED).is_file()):
        checklist.mark_not_checked(f"edits, since {ADVISED} is not there.")
        return
    try:
        written = read_manifest(str(path), run.get("choice", ""))
    except InputError as error:
        raise Discrepancy(str(error)) from None
    in_file = written.field_values()
    before, after = (written.with_params(each["params"]).field_values() for each in (now, advised))
    require(in_file == after, f"{ADVISED} does not have the advised parameters.")
    listed = {edit["field"] for edit in edits}
    require({f for f in after if after[f] != before[f]} <= listed, "edits leaves out a change.")
    overridden = "=" in now["policy"]  # the file then had other values than now
    for edit in (edit for edit in edits if edit["field"] in after):
        field = edit["field"]
        was_so = overridden or edit["before"] in (None, before[field])
        require(was_so and edit["after"] == after[field], f"The edit of {field} is not the advice.")
    checklist.mark_checked(f"That {ADVISED} has the advised parameters, and edits lists them.")
