"""Where each kind of run keeps its witnesses, and the summaries that must agree with them."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from adversary.checker.rules import require
from adversary.saved.documents import LimitsJson, Params, Row, RunJson, Subject, WitnessJson
from adversary.saved.shape import pick


class Case(NamedTuple):
    """A saved sequence, with the policy, model and limits that the run claims it for."""

    place: str
    witness: WitnessJson
    subject: Subject
    limits: LimitsJson | None = None
    optimal: bool = False


def cases(run: RunJson) -> Iterator[Case]:
    if run["command"] == "eval":
        yield Case("", run, run)
    elif run["command"] == "search":
        yield Case("", run, run, run["limits"], run["optimal"])
        if "simplest" in run:
            yield Case("simplest: ", run["simplest"], run, run["limits"])
    elif run["command"] == "prove":
        yield Case("example: ", run["example"], run, run["limits"])
    elif run["command"] == "leaderboard":
        for row in run["rows"]:
            if row["error"] is None:
                place = f"{row['policy']} at alpha {row['alpha']}: "
                yield Case(place, row, row, run["limits"], row["optimal"])
    elif run["command"] == "tune":
        for name, part in (("best", run["best"]), ("default", run["default"])):
            subject: Subject = {**pick(Subject, part), "model": run["model"]}
            yield Case(f"{name}: ", part, subject, run["limits"], part["optimal"])
    elif run["command"] == "reproduce":
        for claim in run.get("claims", []):
            for witness in claim["witnesses"]:
                yield Case(f"{claim['id']}: ", witness, witness)


def settings(saved: Subject) -> Params:
    """Return the parameters that the policy's name sets, which must be the saved ones."""
    spec, found = saved["policy"], {}
    for key, value in saved["params"].items():
        if re.search(f"[:,]{re.escape(key)}=", spec):
            named = re.search(f"[:,]{re.escape(f'{key}={value}')}(,|$)", spec)
            require(named, f"The name {spec} does not match the saved {key}={value}.")
            found[key] = value
    return found


def check_summaries(run: RunJson) -> list[str]:
    """Returns the figures of this kind of run that have no saved sequence to check them by."""
    if run["command"] == "tune":
        for prefix, part, ratio, params in (
            ("", run["best"], run["ratio"], run["params"]),
            ("default_", run["default"], run["default_ratio"], run["default_params"]),
        ):
            require(ratio == part["ratio"], f"{prefix}ratio is not its witness's.")
            require(params == part["params"], f"{prefix}params is not its witness's.")
            same = part["policy"].startswith(re.sub(r":[^:]*=.*", "", run["policy"]))
            require(same, f"{part['policy']} is not the policy that was tuned.")
        require(run["optimal"] == run["best"]["optimal"], "optimal is not its witness's.")
        return ["The ratios of the other settings tried."]
    if run["command"] == "leaderboard":
        _check_ranks(run["rows"])
        return ["The costs on Poisson load."]
    if run["command"] == "reproduce":
        return ["Verdicts, and figures that have no saved sequence: run the command again."]
    return ["The ratio on the trace itself, and the counts of changes."] * ("changes" in run)


def _check_ranks(rows: list[Row]) -> None:
    for row in rows:
        name = f"{row['policy']} at alpha {row['alpha']}"
        if row["error"]:
            require(row["rank"] is None, f"{name} failed, yet has a rank.")
            continue
        rules = {**row["model"], "alpha": None, "exact": None}
        require(
            rules == {**rows[0]["model"], "alpha": None, "exact": None}, f"{name}: other rules."
        )
        require(row["alpha"] == row["model"]["alpha"], f"{name}: alpha is not that of the model.")
        ratios = [other["ratio"] or math.inf for other in rows if other["alpha"] == row["alpha"]]
        rank = 1 + sum(ratio < (row["ratio"] or math.inf) for ratio in ratios)
        require(row["rank"] == rank, f"{name} is saved with rank {row['rank']}, but has {rank}.")
