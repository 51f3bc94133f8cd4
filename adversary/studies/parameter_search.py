"""The search for a policy's parameters: explore the ranges, simplify, and confirm the winner.

A setting is one value for each parameter that varies. The best has the lowest worst ratio.
"""

import contextlib
import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from adversary.api import run
from adversary.api.prove import proof_request
from adversary.api.request import Request
from adversary.compute.workers import Workers
from adversary.saved import encode, store
from adversary.saved.documents import Contribution, Entry, Params, TrialJson, TuningJson
from adversary.saved.ranking import Range, ranked_range
from adversary.studies.cell import (
    Cell,
    CellOutcome,
    Failure,
    Solved,
    as_entry,
    resample_winner,
    saved_result,
    solve,
    try_witnesses,
)
from policies.autoscalers.autoscaler import Autoscaler
from policies.manifests import ManifestPolicy
from sim import clock
from sim.errors import InputError, PolicyError

Values = tuple[Any, ...]  # of the parameters that vary, in their order

_SPREAD_SETTINGS = 16
_BATCH_SIZE = 8
# Search trials for a candidate, and for the winner, where exact search does not fit.
QUICK_TRIALS = 8
_THOROUGH_TRIALS = 48
# The same two budgets for proofs, in seconds' worth of steps.
_QUICK_PROOF_SECONDS = 4.0
_THOROUGH_PROOF_SECONDS = 60.0
_CONFIRMATIONS = 3
# Under --time: the least that one search gets, and the most that is kept for the winner.
MIN_SEARCH_SECONDS = 0.5
_MAX_CONFIRM_SECONDS = 60.0


class ParameterSearch:
    """The state of a tuning: the settings tried so far, and their results.

    Each setting is searched once and saved, so a resumed run replays the proposals at no cost.
    `request` is the whole tuning, and `cell` the search that each setting gets.
    """

    def __init__(
        self,
        request: Request,
        cell: Cell,
        running: run.Run[TuningJson],
        workers: Workers,
    ) -> None:
        self.request = request
        self.cell = cell
        self.ranges = request.vary
        self.running = running
        self.workers = workers
        self.default = {name: cell.policy.params[name] for name in self.ranges}
        self.found: dict[Values, Solved] = {}
        self.needs_new_search: set[Values] = set()  # loaded, but not reusable as they are
        self.failed: dict[Values, str] = {}
        self.confirmed: list[Values] = []
        self.deadline = math.inf  # after which only what the result needs is started

    def _was_tried(self, values: Values) -> bool:
        return values in self.found or values in self.failed

    def _cell(self, values: Values) -> Cell:
        """Return the search or proof of the policy at this setting."""
        policy = self.cell.policy
        wanted = dict(zip(self.ranges, values, strict=True))
        # Only what differs is named. One parameter can move the default of another.
        while changed := {k: v for k, v in wanted.items() if v != policy.params[k]}:
            policy = policy.with_params(changed)
        cell = replace(self.cell, policies=(policy,))
        return proof_request(cell) if cell.scope.any_length else cell

    def _growth_obstacle(self, values: Values) -> str | None:
        """Return why an autoscaler could never grow at this setting, which is then not advised."""
        policy = self._cell(values).policy
        return policy.settings.growth_obstacle() if isinstance(policy, Autoscaler) else None

    def _entry(self, values: Values) -> Entry:
        return as_entry(self.found[values], _trial_folder(values))

    def _score(self, values: Values) -> float:
        """Return what Optuna minimises: the upper end of the setting's ratio.

        A setting with no upper bound comes after all that have one, and a failed setting last.
        """
        high, low = ranked_range(self._entry(values)) if values in self.found else (math.inf,) * 2
        return float(min(high if high < math.inf else 1e6 + low, 1e9))

    def _round_params(self, params: Params) -> Values:
        """Return a setting within the ranges, rounded so that a user can type it back in.

        A real value is rounded to about a ten-thousandth of its range.
        """
        values = []
        for name, (low, high) in self.ranges.items():
            digits = 0 if type(low) is int else 3 - math.floor(math.log10(high - low) - 1e-9)
            value = round(params[name], digits)
            if isinstance(self.cell.policy, ManifestPolicy):
                value = self.cell.policy.nearest(name, value)
            value = type(low)(min(max(value, low), high))
            values.append(bool(value) if isinstance(self.default[name], bool) else value)
        return tuple(values)

    def explore(self, count: float, seconds: float, seed: int) -> None:
        """Search the default setting, then a Latin hypercube, then Optuna's proposals.

        It stops after `count` settings, when the proposals bring nothing new, or when only the part
        of `seconds` that is kept for `confirm` is left.
        """
        from optuna.distributions import FloatDistribution, IntDistribution

        from adversary.heuristic import optuna_study

        space = {
            name: (IntDistribution if type(low) is int else FloatDistribution)(low, high)  # type: ignore[arg-type]
            for name, (low, high) in self.ranges.items()
        }
        log = optuna_study.Journal("tune", space, "minimize")
        self.running.stage("tuning")
        began = clock.now() - (self.running.load_checkpoint(float) or 0.0)
        self.deadline = began + seconds
        seconds -= min(seconds / 4, _MAX_CONFIRM_SECONDS)
        default = tuple(self.default.values())
        self._search([default])
        if error := self.failed.get(default):
            raise PolicyError(error)

        history: list[tuple[Params, float]] = []
        rng = np.random.default_rng(seed)
        stale_batches = 0
        batch = self._latin_hypercube(int(min(_SPREAD_SETTINGS, count)), rng)
        while True:
            known = all(map(self._was_tried, batch))
            self._search(batch, began + seconds)
            if not self._candidates():  # a result needs a setting within the ranges
                self._search(batch[:1])
            batch = list(filter(self._was_tried, batch))
            for values in batch:
                history.append((dict(zip(self.ranges, values, strict=True)), self._score(values)))
            self.running.advance(max(len(history) / count, (clock.now() - began) / seconds))
            self.running.save_checkpoint(clock.now() - began)
            if self.running.is_saving:
                self.running.save_file("study.log", log.contents(history))
            stale_batches = stale_batches + 1 if known else 0  # integer ranges run out
            if len(history) >= count or not batch or stale_batches > 3:
                return
            size = int(min(_BATCH_SIZE, count - len(history)))
            proposed = optuna_study.propose(
                space, history, "minimize", size, int(rng.integers(2**32))
            )
            batch = list(map(self._round_params, proposed))

    def _latin_hypercube(self, count: int, rng: np.random.Generator) -> list[Values]:
        """Return settings that are spread evenly over each range.

        The ratio moves in steps, and Optuna's sampler alone could miss a narrow step.
        """
        columns = [rng.permutation(np.linspace(*ends, count)) for ends in self.ranges.values()]
        rows = np.transpose(columns).tolist()
        return [self._round_params(dict(zip(self.ranges, row, strict=True))) for row in rows]

    def _search(self, batch: list[Values], deadline: float = math.inf) -> None:
        """Load or compute the result of each untried setting. None starts after `deadline`."""
        waiting = []
        for values in itertools.filterfalse(self._was_tried, dict.fromkeys(batch)):
            cell = self._cell(values)
            if (obstacle := self._growth_obstacle(values)) and values != tuple(
                self.default.values()
            ):
                self.failed[values] = f"{cell.policy.spec} {obstacle}"
            elif saved := saved_result(self.running, cell, *_result_location(values, cell)):
                self.found[values] = saved
                if not self.running.is_reusable(saved, cell.policy):
                    self.needs_new_search.add(values)
            else:
                waiting.append(values)

        for outcome, values in zip(self._solve_quickly(waiting, deadline), waiting, strict=False):
            self._record(values, outcome)
            if self._candidates():
                self.running.publish(self.document, throttled=True)

    def _solve_quickly(
        self, settings: list[Values], deadline: float = math.inf
    ) -> Iterator[CellOutcome]:
        """Yield in order the outcome of a short search of each setting that starts in time."""
        workers = self.workers.sharing(len(settings), self.cell.effort.method != "exact")
        machine = workers.machine
        proof_seconds = min(_QUICK_PROOF_SECONDS, self.cell.effort.limit)
        # A cell has a time limit of its own, so the deadline only decides whether it starts.
        return workers.map_until(
            lambda cell, _: solve(cell, proof_seconds=proof_seconds, machine=machine),
            map(self._cell, settings),
            deadline,
        )

    def _record(self, values: Values, outcome: CellOutcome) -> None:
        """Keep a setting's result or error, pass on its notices, and save its files."""
        cell = self._cell(values)
        for notice in outcome.notices:
            self.running.notice(notice.replace(cell.policy.spec, self.cell.policy.name))
        if isinstance(outcome.result, Failure):
            self.failed[values] = outcome.result.error
            self.found.pop(values, None)
            return
        self.found[values] = outcome.result
        folder, name = _result_location(values, cell)
        files = {name if key == store.RESULT else key: data for key, data in outcome.files.items()}
        self.running.save_files(files, folder)

    def _candidates(self) -> list[Values]:
        """Return the settings in the ranges that ran, best first. Fewer changes win a tie."""
        inside = [
            values
            for values in self.found
            if all(
                low <= v <= high
                for v, (low, high) in zip(values, self.ranges.values(), strict=True)
            )
            and not self._growth_obstacle(values)
        ]

        def key(values: Values) -> tuple[Range, int, Values]:
            changes = sum(map(operator.ne, values, self.default.values()))
            return ranked_range(self._entry(values)), changes, values

        return sorted(inside, key=key)

    def simplify(self) -> None:
        """Try each parameter of the best setting at its default, to drop needless changes."""
        for place, default in enumerate(self.default.values()):
            if candidates := self._candidates():
                best = candidates[0]
                self._search([(*best[:place], default, *best[place + 1 :])], self.deadline)

    def confirm(self) -> None:
        """Search the default and the best settings for longer.

        A short search gives only a lower bound, and the least of many is likely too low. If another
        setting then leads, that is confirmed too, up to `_CONFIRMATIONS` settings.
        """
        self.running.stage("confirming the best setting")
        if not self._candidates():
            raise PolicyError(next(iter(self.failed.values())))
        self._search_thoroughly(tuple(self.default.values()))
        for _ in range(_CONFIRMATIONS):
            if (candidates := self._candidates()) and candidates[0] not in self.confirmed:
                self._search_thoroughly(candidates[0])
                self.confirmed.append(candidates[0])
                if clock.now() > self.deadline:
                    break
        if failed := list(self.failed.values()):
            self.running.notice(f"{len(failed)} setting(s) failed. The first: {failed[0]}")

    def _search_thoroughly(self, values: Values) -> None:
        """Search a setting for longer, unless it is proved for the policy as it is now."""
        found = self.found[values]
        cell = self._cell(values)
        machine = self.workers.machine
        if cell.command == "prove":
            if not (found["unbounded"] or self._entry(values)["optimal"]):
                proof_seconds = min(_THOROUGH_PROOF_SECONDS, 2 * self.cell.effort.limit)
                self._record(values, solve(cell, proof_seconds=proof_seconds, machine=machine))
        elif values in self.needs_new_search:
            self._record(values, solve(cell, machine=machine))
        if values in self.failed:
            raise PolicyError(self.failed[values])
        found = self.found[values]
        if cell.command == "prove" or self._entry(values)["optimal"] or cell.scope.fixed:
            return
        if cell.effort.trials:
            thorough = replace(cell, effort=replace(cell.effort, trials=_THOROUGH_TRIALS))
            longer = solve(thorough, machine=machine).result
            if isinstance(longer, Failure):
                raise PolicyError(longer.error)
            worse = max(found, longer, key=lambda result: result["ratio"] or math.inf)
            others = [self.found[key] for key in sorted(self.found)]
            self.found[values] = try_witnesses(
                cell, worse, others, self.deadline + cell.effort.limit
            )

    def contributions(self, best: Params) -> list[Contribution]:
        """Return, for each changed parameter, the ratio with that change alone and without it.

        The list is empty unless `best` differs from the defaults in at least two parameters.
        """
        changed = [name for name in self.ranges if best[name] != self.default[name]]
        if len(changed) < 2:
            return []
        self.running.stage("trying each change on its own")

        def with_changes(names: set[str]) -> Values:
            """Return the default setting, with the named parameters at their best values."""
            return tuple((best if name in names else self.default)[name] for name in self.ranges)

        pairs = {
            name: (with_changes({name}), with_changes({*changed} - {name})) for name in changed
        }
        settings = list(dict.fromkeys(itertools.chain(*pairs.values())))
        ends = [self.found[with_changes(set())], self.found[with_changes({*changed})]]
        ratios = {}
        outcomes = self._solve_quickly(settings, clock.now() + 2 * self.cell.effort.limit)
        for (result, *_), values in zip(outcomes, settings, strict=False):
            with contextlib.suppress(InputError):
                if not isinstance(result, Failure):
                    ratios[values] = try_witnesses(self._cell(values), result, ends)["ratio"]
        return [
            {"name": name, "alone": ratios.get(alone), "without": ratios.get(without)}
            for name, (alone, without) in pairs.items()
        ]

    def document(self, final: bool = False) -> TuningJson:
        """Return the result so far. If `final`, a randomised policy's means are resampled."""
        candidates = self._candidates()
        values = next((v for v in candidates if v in self.confirmed), candidates[0])
        if final:
            for key in {values, tuple(self.default.values())}:
                self.found[key] = resample_winner(self._cell(key), self.found[key])
        best = self._entry(values)
        default = self._entry(tuple(self.default.values()))
        subject = encode.subject(self.cell.policy, self.cell.model)
        document: TuningJson = {
            "command": "tune",
            **self.request.head(),
            "vary": {name: list(ends) for name, ends in self.ranges.items()},
            **subject,
            **self.cell.scope.to_json(),
            "default_params": subject["params"],
            "params": best["params"],
            "ratio": best["ratio"],
            "optimal": best["optimal"],
            "default_ratio": default["ratio"],
            "trials": [self._trial(key) for key in sorted([*self.found, *self.failed])],
            "best": best,
            "default": default,
        }
        if best["method"] != "any-length" and "expected" in best:
            document["expected"] = best["expected"]
        if isinstance(policy := self.cell.policy, ManifestPolicy):
            chosen = self._cell(values).policy.overrides
            edits = policy.edits({name: chosen[name] for name in self.ranges if name in chosen})
            document["edits"] = [
                {"field": field, "before": before, "after": after}
                for field, (before, after) in edits.items()
            ]
        return document

    def _trial(self, values: Values) -> TrialJson:
        found = self._entry(values) if values in self.found else None
        return {
            "params": dict(zip(self.ranges, values, strict=True)),
            "ratio": found["ratio"] if found else None,
            "optimal": found["optimal"] if found else None,
            "unbounded": found["unbounded"] if found else None,
            "error": self.failed.get(values),
        }


def _trial_folder(values: Values) -> str:
    return f"trials/{encode.digest(values)[:16]}"


def _result_location(values: Values, cell: Cell) -> tuple[str, str]:
    """Return the folder and file name of a setting's result. Only a proof has its own folder."""
    if cell.command == "prove":
        return _trial_folder(values), store.RESULT
    return ".", f"{_trial_folder(values)}.json"
