"""`tune`: the parameters of a policy with the smallest worst case."""

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adversary.api import run
from adversary.api.arguments import Traffic, announce, check_model, fit, make_setting
from adversary.api.method import Effort, Method
from adversary.api.search import effort_options
from adversary.compute.workers import Workers, open_workers
from adversary.problem.witness import Referee
from adversary.saved import encode as describe
from adversary.saved import store
from adversary.saved.results import Tuning, view
from adversary.saved.store import Document
from adversary.studies.cell import Cell, badness, embedded, search_cell, try_witnesses
from policies.loading import PolicyLike
from policies.policy import Policy
from sim import clock
from sim.errors import InputError, PolicyError
from sim.model import Model

Params = dict[str, Any]
Ranges = dict[str, tuple[float, float]]

TRIALS = 48
_GRID, _BATCH = 16, 8
# Search trials for a candidate, and for the winner, where exact search does not fit.
_QUICK, _THOROUGH = 8, 48
_CONFIRMATIONS = 3


def tune(
    policy: PolicyLike,
    model: Model | None = None,
    *,
    vary: Mapping[str, tuple[float, float]],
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
) -> Tuning:
    """Search the ranges in `vary` for the lowest worst ratio, or the lowest ratio on `trace`.

    A parameter is whole if its default and both ends are ints. `trials` counts settings of the
    parameters (default 48), and after `time` seconds no more are started.
    """
    model = check_model(model)
    setting = make_setting(slots, peak, floor, max_step, around, within, trace)
    setting.check_effort(method, None, None)
    budget = Effort("auto", time, trials, seed)
    inner = Effort(method, None, None if method == "exact" else _QUICK, seed)
    loaded = fit(policy, model, setting.trace)
    ranges = _ranges(loaded, vary)

    options = {"vary": [f"{name}={low}:{high}" for name, (low, high) in ranges.items()]}
    options |= describe.model_options(model) | setting.options()
    options |= effort_options(budget) | {"method": effort_options(inner)["method"]}
    repeat = describe.command("tune", describe.named(loaded), **options)
    subject = describe.subject(loaded, model)
    subject["default_params"] = subject.pop("params")
    head = {"command": "tune", "repeat": repeat, "vary": ranges} | subject | setting.to_json()
    problem = describe.identity(loaded, model) | describe.limits_identity(setting.limits)
    problem |= {"vary": repr(ranges), "method": method, "seed": budget.seed}
    with (
        open_workers(jobs, scheduler) as workers,
        run.start(head, problem, out, progress) as running,
    ):
        announce(running, [loaded], model, setting.trace)
        referee = Referee(loaded, model)
        if saved := running.finished_before(lambda saved: referee.replays(saved["default"])):
            return view(Tuning, saved)
        workers.check_reachable(loaded, loaded.spec)
        tuner = _Tuner(Cell(loaded, model, setting, inner), ranges, running, workers)
        count = budget.trials or (math.inf if time else TRIALS)
        tuner.explore(count, budget.seconds or math.inf, budget.seed)
        tuner.confirm()
        return view(Tuning, running.finish(tuner.body()))


def _ranges(policy: Policy, vary: Mapping[str, tuple[float, float]]) -> Ranges:
    if not vary:
        raise InputError("Name a parameter to tune, as in --vary gamma=0:1.")
    ranges: Ranges = {}
    for name, ends in vary.items():
        policy.with_params({name: 0})  # refuses an unknown name
        default = policy.params[name]
        if not (isinstance(default, numbers.Real) and math.isfinite(default)):
            raise InputError(f"Parameter {name!r} of {policy.name} needs a finite default to tune.")
        pair = isinstance(ends, tuple | list) and len(ends) == 2
        if not (pair and all(isinstance(e, numbers.Real) and math.isfinite(e) for e in ends)):
            raise InputError(f"The range of {name!r} must be two finite numbers, not {ends!r}.")
        if not ends[0] < ends[1]:
            raise InputError(f"The range of {name!r} must rise, but it is {ends[0]}:{ends[1]}.")
        kind = int if all(isinstance(v, numbers.Integral) for v in (default, *ends)) else float
        ranges[name] = kind(ends[0]), kind(ends[1])
    return ranges


class _Tuner:
    """Each setting is searched once and saved, so a resume replays the proposals at no cost."""

    def __init__(self, cell: Cell, ranges: Ranges, running: run.Run, workers: Workers) -> None:
        self.cell, self.ranges, self.running, self.workers = cell, ranges, running, workers
        self.default = {name: cell.policy.params[name] for name in ranges}
        self.found: dict[tuple[Any, ...], Document] = {}
        self.confirmed: list[tuple[Any, ...]] = []

    def _cell(self, values: tuple[Any, ...]) -> Cell:
        changed = {k: v for k, v in zip(self.ranges, values, strict=True) if v != self.default[k]}
        return replace(self.cell, policy=self.cell.policy.with_params(changed))

    def _typeable(self, params: Params) -> tuple[Any, ...]:
        """Rounded to a ten-thousandth of the range, so that the result can be typed back in."""
        values = []
        for name, (low, high) in self.ranges.items():
            digits = 0 if type(low) is int else 3 - math.floor(math.log10(high - low) - 1e-9)
            value = type(low)(min(max(round(params[name], digits), low), high))
            values.append(bool(value) if isinstance(self.default[name], bool) else value)
        return tuple(values)

    def explore(self, count: float, seconds: float, seed: int) -> None:
        from optuna.distributions import FloatDistribution, IntDistribution

        from adversary.heuristic import journal

        space = {
            name: (IntDistribution if type(low) is int else FloatDistribution)(low, high)  # type: ignore[arg-type]
            for name, (low, high) in self.ranges.items()
        }
        log = journal.Journal("tune", space, "minimize")
        self.running.stage("tuning")
        began = clock.now() - (self.running.load_checkpoint(float) or 0.0)
        default = tuple(self.default.values())
        self._search([default])
        if error := self.found[default].get("error"):
            raise PolicyError(error)

        history: list[tuple[Params, float]] = []
        rng, stale = np.random.default_rng(seed), 0
        batch = self._spread(int(min(_GRID, count)), rng)
        while True:
            known = len(self.found)
            self._search(batch, began + seconds if history else math.inf)
            batch = [values for values in batch if values in self.found]
            history += [
                (dict(zip(self.ranges, values, strict=True)), min(badness(self.found[values]), 1e9))
                for values in batch
            ]
            self.running.advance(max(len(history) / count, (clock.now() - began) / seconds))
            self.running.save_checkpoint(clock.now() - began)
            if self.running.is_saved:
                self.running.save_file("study.log", log.contents(history))
            stale = stale + 1 if len(self.found) == known else 0  # whole ranges run out
            if len(history) >= count or not batch or stale > 3:
                return
            size = int(min(_BATCH, count - len(history)))
            proposed = journal.propose(space, history, "minimize", size, int(rng.integers(2**32)))
            batch = list(map(self._typeable, proposed))

    def _spread(self, count: int, rng: np.random.Generator) -> list[tuple[Any, ...]]:
        """A Latin hypercube: the worst ratio moves in steps, and TPE could miss a narrow one."""
        columns = [rng.permutation(np.linspace(*ends, count)) for ends in self.ranges.values()]
        rows = np.transpose(columns).tolist()
        return [self._typeable(dict(zip(self.ranges, row, strict=True))) for row in rows]

    def _search(self, batch: list[tuple[Any, ...]], deadline: float = math.inf) -> None:
        waiting = []
        for values in dict.fromkeys(batch):
            saved = None if values in self.found else self.running.load(_file(values))
            if saved and self._cell(values).still_gives(saved):
                self.found[values] = saved
            if values not in self.found:
                waiting.append(values)

        def cells() -> Iterator[Cell]:
            return (self._cell(values) for values in waiting if clock.now() < deadline)

        for document, values in zip(self.workers.map(search_cell, cells()), waiting, strict=False):
            self.found[values] = document
            for notice in document["notices"]:
                self.running.notice(notice.replace(document["policy"], self.cell.policy.name))
            if "error" not in document:
                self.running.save_file(_file(values), store.to_bytes(document))
            if self._candidates():
                self.running.publish(self.body, throttled=True)

    def _candidates(self) -> list[tuple[Any, ...]]:
        """The settings within the ranges that ran, best first. The default wins a tie."""
        inside = [
            values
            for values, document in self.found.items()
            if "error" not in document
            and all(
                low <= v <= high
                for v, (low, high) in zip(values, self.ranges.values(), strict=True)
            )
        ]
        default = tuple(self.default.values())
        return sorted(
            inside, key=lambda values: (badness(self.found[values]), values != default, values)
        )

    def confirm(self) -> None:
        """The least of many lower bounds is likely too low, so the winner faces a longer search."""
        self.running.stage("confirming the best setting")
        if not self._candidates():
            raise PolicyError(next(d["error"] for d in self.found.values() if "error" in d))
        self._harden(tuple(self.default.values()))
        for _ in range(_CONFIRMATIONS):
            if (candidates := self._candidates()) and candidates[0] not in self.confirmed:
                self._harden(candidates[0])
                self.confirmed.append(candidates[0])
        if failed := [d["error"] for d in self.found.values() if "error" in d]:
            self.running.notice(f"{len(failed)} setting(s) failed. The first: {failed[0]}")

    def _harden(self, values: tuple[Any, ...]) -> None:
        document, cell = self.found[values], self._cell(values)
        if document["optimal"] or cell.setting.fixed or cell.effort.trials is None:
            return
        longer = search_cell(replace(cell, effort=replace(cell.effort, trials=_THOROUGH)))
        if "error" in longer:
            raise PolicyError(longer["error"])
        rivals = [self.found[key] for key in sorted(self.found)]
        self.found[values] = try_witnesses(cell, max(document, longer, key=badness), rivals)
        if error := self.found[values].get("error"):
            raise PolicyError(error)

    def body(self) -> Document:
        candidates = self._candidates()
        values = next((v for v in candidates if v in self.confirmed), candidates[0])
        best, default = self.found[values], self.found[tuple(self.default.values())]
        trials = [
            {"params": dict(zip(self.ranges, key, strict=True))}
            | {
                name: self.found[key].get(name)
                for name in ("ratio", "optimal", "unbounded", "error")
            }
            for key in sorted(self.found)
        ]
        return {
            "params": best["params"],
            "ratio": best["ratio"],
            "optimal": best["optimal"],
            "default_ratio": default["ratio"],
            "trials": trials,
            "best": embedded(best),
            "default": embedded(default),
        }


def _file(values: tuple[Any, ...]) -> str:
    return f"trials/{describe.digest(values)[:16]}.json"
