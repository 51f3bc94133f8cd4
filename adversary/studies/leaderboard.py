"""`leaderboard`: policies ranked by their worst ratio, under the same limits and budget."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from adversary.api import repeat, run
from adversary.api.arguments import Setting, Traffic, announce, check_model, fit, make_setting
from adversary.api.search import Search
from adversary.compute.effort import Effort, Method
from adversary.compute.workers import Workers, open_workers
from adversary.problem.referee import Referee
from adversary.saved import encode, store
from adversary.saved.documents import (
    FailedRow,
    Found,
    LeaderboardJson,
    Placing,
    RankedRow,
    Row,
    SearchJson,
)
from adversary.saved.progress import OnProgress
from adversary.saved.results import Leaderboard, view
from adversary.saved.shape import pick
from adversary.studies.cell import (
    Failure,
    Outcome,
    notices_of,
    search_cell,
    still_gives,
    try_witnesses,
)
from policies.loading import AUTOSCALERS, PAPER, PolicyLike
from policies.policy import Policy
from sim.errors import InputError, PolicyError
from sim.model import Model

ALPHAS = (1, 4, 16)
CELL_SECONDS = 5.0
POISSON_SLOTS = 5000


def leaderboard(
    policies: Iterable[PolicyLike] = (),
    model: Model | None = None,
    *,
    alphas: Iterable[float] | None = None,
    slots: int | None = None,
    peak: int | None = None,
    floor: int = 0,
    max_step: int | None = None,
    around: Traffic | None = None,
    within: float | None = None,
    trace: Traffic | None = None,
    method: Method = "auto",
    time: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: run.Out = None,
    progress: OnProgress = None,
) -> Leaderboard:
    """Search each policy at each alpha, or with `trace` evaluate it there, and rank them.

    With no policies it takes the paper's, and with idling the autoscalers too. `alphas` defaults
    to the model's, or with no model to 1, 4 and 16. `time` and `trials` are for each cell.
    """
    base = check_model(model)
    if alphas is None:
        alphas = ALPHAS if model is None else (base.alpha,)
    models = list(dict.fromkeys(replace(base, alpha=alpha) for alpha in alphas))
    if not models:
        raise InputError("A leaderboard needs at least one alpha.")
    setting = make_setting(slots, peak, floor, max_step, around, within, trace)
    asked = Effort(method, time, trials, seed)
    setting.check_effort(asked.method, time, trials)
    effort = asked if time or trials or setting.fixed else replace(asked, seconds=CELL_SECONDS)
    entrants = _entrants(policies, base, setting)
    cells = [Search(policy, each, setting, effort) for each in models for policy in entrants]

    shown = [encode.model(each)["alpha"] for each in models]
    options = repeat.model_options(base) | {"alpha": ",".join(map(str, shown))}
    options |= setting.options() | repeat.effort_options(asked)
    command = repeat.command("leaderboard", *map(repeat.named, entrants), **options)
    identity = encode.limits_identity(setting.limits) | {
        "policies": [policy.spec for policy in entrants],
        "models": [encode.model(each) for each in models],
        "code": [encode.identity(policy, base)["code"] for policy in entrants],
        "method": method,
        "seed": effort.seed,
    }

    def document(found: Mapping[int, Outcome], costs: Mapping[int, float]) -> LeaderboardJson:
        rows = [_row(k, cells[k], found[k], costs.get(k)) for k in sorted(found)]
        return {
            "command": "leaderboard",
            **encode.head(command),
            "alphas": shown,
            **setting.to_json(),
            "rows": _ranked(rows),
        }

    with (
        run.start(LeaderboardJson, identity, out, progress) as running,
        open_workers(jobs, scheduler, running.notice) as workers,
    ):
        announce(running, entrants, base, setting.trace)
        for policy in entrants:
            workers.check_reachable(policy, policy.spec)
        found: dict[int, Outcome] = {}
        for k, outcome in _searched(cells, workers, running):
            found[k] = outcome
            running.advance(len(found) / len(cells))
            running.publish(lambda: document(found, {}), throttled=True)
        if all(isinstance(outcome, Failure) for outcome in found.values()):
            raise PolicyError(cast(Failure, found[0]).error)

        running.stage("trying each policy on the others' witnesses")
        rate = _poisson_rate(setting)
        load = np.random.default_rng(effort.seed).poisson(rate, POISSON_SLOTS).tolist()
        final, costs = {}, {}
        for k, cell in enumerate(cells):
            rivals = [found[j] for j, other in enumerate(cells) if other.model == cell.model]
            outcome = final[k] = try_witnesses(cell, found[k], rivals)
            for notice in notices_of(outcome):
                running.notice(notice)
            if not isinstance(outcome, Failure):
                if "witness_of" in outcome:
                    running.save_file(_file(k, cell, "/cross"), store.to_bytes(outcome))
                if cost := _cost_per_slot(cell, load, running):
                    costs[k] = cost
            running.advance((k + 1) / len(cells))
        result = document(final, costs)
        result["poisson"] = {"rate": rate, "slots": POISSON_SLOTS, "seed": effort.seed}
        return view(Leaderboard, running.finish(result))


def _entrants(policies: Iterable[PolicyLike], model: Model, setting: Setting) -> list[Policy]:
    given = [policies] if isinstance(policies, str) or callable(policies) else list(policies)
    entrants: dict[str, Policy] = {}
    for each in given or [*PAPER, *(AUTOSCALERS if model.idling else ())]:
        policy = fit(each, model, setting.trace)
        if policy.spec in entrants and entrants[policy.spec].function is not policy.function:
            policy = replace(policy, name=f"{policy.name}#{len(entrants) + 1}")  # two lambdas
        entrants.setdefault(policy.spec, policy)
    return list(entrants.values())


def _searched(
    cells: list[Search], workers: Workers, running: run.Channel
) -> Iterator[tuple[int, Outcome]]:
    """Yield each cell's number and outcome: the saved ones, and then the others as they finish."""
    kept = {k: saved for k, cell in enumerate(cells) if (saved := _saved(running, k, cell))}
    if kept:
        running.notice(f"{len(kept)} of {len(cells)} cells were already finished.")
    running.stage(f"searching {len(cells)} cells")
    yield from kept.items()
    waiting = [(k, cell) for k, cell in enumerate(cells) if k not in kept]
    for k, outcome in workers.map(_search, waiting, ordered=False):
        if not isinstance(outcome, Failure):
            running.save_file(_file(k, cells[k]), store.to_bytes(outcome))
        yield k, outcome


def _search(numbered: tuple[int, Search]) -> tuple[int, Outcome]:
    return numbered[0], search_cell(numbered[1])


def _folder(number: int, cell: Search) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", cell.policy.name.rpartition(":")[2]).strip("-")[:40]
    return f"cells/{number + 1:02d}-{name}"


def _file(number: int, cell: Search, within: str = "") -> str:
    return f"{_folder(number, cell)}{within}/{store.RESULT}"


def _saved(running: run.Channel, number: int, cell: Search) -> SearchJson | None:
    """Return a finished cell, unless it was not proved and the budget has changed since."""
    saved = running.load(SearchJson, _file(number, cell))
    same = saved and (saved["optimal"] or saved["repeat"] == cell.command)
    return saved if saved and same and still_gives(cell, saved) else None


def _poisson_rate(setting: Setting) -> float:
    """The middle of the limits, or the mean of the trace."""
    low, high = setting.limits.bounds
    return float(f"{(sum(low) + sum(high)) / (2 * len(low)):.4g}")


def _cost_per_slot(cell: Search, load: list[int], running: run.Channel) -> float | None:
    try:
        played = Referee(cell.policy, cell.model).play(load)[1]
    except InputError as error:
        running.notice(f"No cost on Poisson load. {error}")
        return None
    return float(played.cost / len(load)) if played else None


def _row(number: int, cell: Search, outcome: Outcome, poisson_cost: float | None) -> Row:
    subject = encode.subject(cell.policy, cell.model)
    placing = Placing(alpha=subject["model"]["alpha"], rank=None, poisson_cost=None, run=None)
    if isinstance(outcome, Failure):
        return FailedRow(
            **subject,
            **placing,
            error=outcome.error,
            repeat=cell.command,
            ratio=None,
            optimal=False,
            unbounded=False,
            arrivals=[],
            witness_of=None,
        )
    source = outcome.get("witness_of")
    placing |= {
        "poisson_cost": poisson_cost,
        "run": _folder(number, cell) + "/cross" * bool(source),
    }
    row: RankedRow = {**pick(Found, outcome), **placing, "error": None, "witness_of": source}
    return row


def _ranked(rows: list[Row]) -> list[Row]:
    """Give each row its rank among those of its alpha, and sort them."""

    def worst(row: Row) -> float:
        return row["ratio"] or math.inf

    for row in rows:
        if not row["error"]:
            rivals = (other for other in rows if other["alpha"] == row["alpha"])
            row["rank"] = 1 + sum(worst(other) < worst(row) for other in rivals)
    return sorted(rows, key=lambda row: (row["alpha"], bool(row["error"]), worst(row)))
