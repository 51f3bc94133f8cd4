"""`leaderboard`: policies ranked by their worst ratio, under the same limits and budget."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from adversary.api import run
from adversary.api.arguments import Setting, Traffic, announce, check_model, fit, make_setting
from adversary.api.method import Effort, Method
from adversary.api.search import effort_options
from adversary.compute.workers import open_workers
from adversary.problem.witness import Referee
from adversary.saved import encode as describe
from adversary.saved import store
from adversary.saved.results import Leaderboard, view
from adversary.saved.store import Document
from adversary.studies.cell import Cell, badness, embedded, search_cell, try_witnesses
from policies.loading import AUTOSCALERS, PAPER, PolicyLike
from policies.policy import Policy
from sim.errors import InputError, PolicyError
from sim.model import Model, model_to_json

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
    progress: run.OnProgress = None,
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
    cells = [Cell(policy, each, setting, effort) for each in models for policy in entrants]

    shown = [model_to_json(each)["alpha"] for each in models]
    options = describe.model_options(base) | {"alpha": ",".join(map(str, shown))}
    options |= setting.options() | effort_options(asked)
    repeat = describe.command("leaderboard", *map(describe.named, entrants), **options)
    head = {"command": "leaderboard", "repeat": repeat, "alphas": shown} | setting.to_json()
    problem = describe.limits_identity(setting.limits) | {
        "policies": [policy.spec for policy in entrants],
        "models": [model_to_json(each) for each in models],
        "code": [describe.identity(policy, base)["code"] for policy in entrants],
        "method": method,
        "seed": effort.seed,
    }
    with (
        open_workers(jobs, scheduler) as workers,
        run.start(head, problem, out, progress) as running,
    ):
        announce(running, entrants, base, setting.trace)
        for policy in entrants:
            workers.check_reachable(policy, policy.spec)
        found = {k: saved for k, cell in enumerate(cells) if (saved := _saved(running, k, cell))}
        if found:
            running.notice(f"{len(found)} of {len(cells)} cells were already finished.")
        running.stage(f"searching {len(cells)} cells")
        waiting = [(k, cell) for k, cell in enumerate(cells) if k not in found]
        for k, document in workers.map(_search, waiting, ordered=False):
            found[k] = document
            if "error" not in document:
                running.save_file(
                    f"{_folder(k, cells[k])}/{store.RESULT}", store.to_bytes(document)
                )
            running.advance(len(found) / len(cells))
            running.publish(lambda: {"rows": _rows(cells, found)}, throttled=True)
        if all("error" in document for document in found.values()):
            raise PolicyError(found[0]["error"])

        running.stage("trying each policy on the others' witnesses")
        rate = _poisson_rate(setting)
        load = np.random.default_rng(effort.seed).poisson(rate, POISSON_SLOTS).tolist()
        final = {}
        for k, cell in enumerate(cells):
            rivals = [found[j] for j, other in enumerate(cells) if other.model == cell.model]
            final[k] = try_witnesses(cell, found[k], rivals)
            if "witness_of" in final[k]:
                name = f"{_folder(k, cell)}/cross/{store.RESULT}"
                running.save_file(name, store.to_bytes(final[k]))
            final[k] = final[k] | {"poisson_cost": _cost_per_slot(cell, load, final[k])}
            for notice in final[k]["notices"]:
                running.notice(notice)
            running.advance((k + 1) / len(cells))
        poisson = {"rate": rate, "slots": POISSON_SLOTS, "seed": effort.seed}
        return view(Leaderboard, running.finish({"poisson": poisson, "rows": _rows(cells, final)}))


def _entrants(policies: Iterable[PolicyLike], model: Model, setting: Setting) -> list[Policy]:
    given = [policies] if isinstance(policies, str) or callable(policies) else list(policies)
    entrants: dict[str, Policy] = {}
    for each in given or [*PAPER, *(AUTOSCALERS if model.idling else ())]:
        policy = fit(each, model, setting.trace)
        if policy.spec in entrants and entrants[policy.spec].function is not policy.function:
            policy = replace(policy, name=f"{policy.name}#{len(entrants) + 1}")  # two lambdas
        entrants.setdefault(policy.spec, policy)
    return list(entrants.values())


def _search(numbered: tuple[int, Cell]) -> tuple[int, Document]:
    return numbered[0], search_cell(numbered[1])


def _folder(number: int, cell: Cell) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", cell.policy.name.rpartition(":")[2]).strip("-")[:40]
    return f"cells/{number + 1:02d}-{name}"


def _saved(running: run.Run, number: int, cell: Cell) -> Document | None:
    """A finished cell, unless it was not proved and the budget has changed since."""
    saved = running.load(f"{_folder(number, cell)}/{store.RESULT}")
    same = saved and (saved.get("optimal") or saved.get("repeat") == cell.head()["repeat"])
    return saved if saved and same and cell.still_gives(saved) else None


def _poisson_rate(setting: Setting) -> float:
    """The middle of the limits, or the mean of the trace."""
    low, high = setting.limits.bounds
    return float(f"{(sum(low) + sum(high)) / (2 * len(low)):.4g}")


def _cost_per_slot(cell: Cell, load: list[int], document: Document) -> float | None:
    if "error" in document:
        return None
    try:
        played = Referee(cell.policy, cell.model).play(load)[1]
    except InputError as error:
        document["notices"].append(f"No cost on Poisson load. {error}")
        return None
    return float(played.cost / len(load)) if played else None


def _rows(cells: list[Cell], found: dict[int, Document]) -> list[Document]:
    rows = []
    for k, document in sorted(found.items()):
        folder = _folder(k, cells[k]) + "/cross" * ("witness_of" in document)
        row = {"policy": document["policy"], "alpha": document["model"]["alpha"], "rank": None}
        row |= {"ratio": None, "optimal": False, "unbounded": False, "arrivals": [], "error": None}
        row |= {"poisson_cost": None, "witness_of": None}
        row |= {"run": None if "error" in document else folder}
        rows.append(row | embedded(document))
    for row in rows:
        rivals = (other for other in rows if other["alpha"] == row["alpha"])
        if not row["error"]:
            row["rank"] = 1 + sum(badness(other) < badness(row) for other in rivals)
    return sorted(rows, key=lambda row: (row["alpha"], bool(row["error"]), badness(row)))
