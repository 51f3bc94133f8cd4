"""Where each kind of run keeps its witnesses, and the summaries that must agree with them."""

import math
import re
from collections.abc import Iterator

from adversary.checker.rules import require
from adversary.saved.store import Document

_SUBJECT = ("policy", "policy_kind", "params", "model", "limits")


def witnesses(run: Document) -> Iterator[tuple[str, Document]]:
    """Each saved sequence, with the policy, model and limits that the run claims it for."""
    command = run["command"]
    outer = {key: run[key] for key in _SUBJECT if key in run}
    if command in ("eval", "search"):
        yield "", run
        if "simplest" in run:
            yield "simplest: ", run["simplest"] | outer
    elif command == "prove":
        yield "example: ", run["example"] | outer
    elif command == "leaderboard":
        for row in run["rows"]:
            if not row["error"]:
                yield f"{row['policy']} at alpha {row['alpha']}: ", row | outer
    elif command == "tune":
        for part in ("best", "default"):
            yield f"{part}: ", run[part] | {key: run[key] for key in ("model", "limits")}
    else:
        require(command in ("reproduce", "stochastic"), f"There is no command {command!r}.")
        for claim in run.get("claims", []):
            for witness in claim["witnesses"]:
                yield f"{claim['id']}: ", witness


def settings(saved: Document) -> Document:
    """The parameters that the policy's name sets, which must be the saved ones."""
    spec, found = saved["policy"], {}
    for key, value in saved["params"].items():
        if re.search(f"[:,]{re.escape(key)}=", spec):
            named = re.search(f"[:,]{re.escape(f'{key}={value}')}(,|$)", spec)
            require(named, f"The name {spec} does not match the saved {key}={value}.")
            found[key] = value
    return found


def check_summaries(run: Document) -> list[str]:
    """Returns the figures of this kind of run that have no saved sequence to check them by."""
    if run["command"] == "tune":
        for prefix, part in (("", run["best"]), ("default_", run["default"])):
            for key in ("ratio", "params"):
                require(run[prefix + key] == part[key], f"{prefix}{key} is not its witness's.")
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


def _check_ranks(rows: list[Document]) -> None:
    for row in rows:
        name = f"{row['policy']} at alpha {row['alpha']}"
        if row["error"]:
            require(row["ratio"] is row["rank"] is None, f"{name} failed, yet has a ratio or rank.")
            continue
        rules = row["model"] | {"alpha": None, "exact": None}
        require(rules == rows[0]["model"] | {"alpha": None, "exact": None}, f"{name}: other rules.")
        require(row["alpha"] == row["model"]["alpha"], f"{name}: alpha is not that of the model.")
        ratios = [other["ratio"] or math.inf for other in rows if other["alpha"] == row["alpha"]]
        rank = 1 + sum(ratio < (row["ratio"] or math.inf) for ratio in ratios)
        require(row["rank"] == rank, f"{name} is saved with rank {row['rank']}, but has {rank}.")
