"""The search for the parameters with the lowest worst ratio: explore, simplify, and confirm."""

import contextlib
import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import replace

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
from adversary.studies.parameter_search import ParameterSearch, Values
from policies.manifests import ManifestPolicy
from sim import clock
from sim.errors import InputError, PolicyError

# Search trials for a candidate, and for the winner, where exact search does not fit.
QUICK_TRIALS = 8
_THOROUGH_TRIALS = 48
# The same two budgets for proofs, in seconds' worth of steps.
_QUICK_PROOF_SECONDS = 4.0
_THOROUGH_PROOF_SECONDS = 60.0
_CONFIRMATIONS = 3
# Under --time: the least that one search gets.
MIN_SEARCH_SECONDS = 0.5


class RatioTuning(ParameterSearch[TuningJson]):
    """The state of a tuning: the settings tried so far, and their results.

    `request` is the whole tuning, and `cell` the search that each setting gets.
    """

    def __init__(
        self,
        request: Request,
        cell: Cell,
        running: run.Run[TuningJson],
        workers: Workers,
    ) -> None:
        super().__init__(request, running, workers)
        self.cell = cell
        self.found: dict[Values, Solved] = {}
        self.needs_new_search: set[Values] = set()  # loaded, but not reusable as they are
        self.confirmed: list[Values] = []

    def _was_tried(self, values: Values) -> bool:
        return values in self.found or values in self.failed

    def _cell(self, values: Values) -> Cell:
        """Return the search or proof of the policy at this setting."""
        cell = replace(self.cell, policies=(self._policy(values),))
        return proof_request(cell) if cell.scope.any_length else cell

    def _entry(self, values: Values) -> Entry:
        return as_entry(self.found[values], _trial_folder(values))

    def _score(self, values: Values) -> float:
        """Return what Optuna minimises: the upper end of the setting's ratio.

        A setting with no upper bound comes after all that have one, and a failed setting last.
        """
        high, low = ranked_range(self._entry(values)) if values in self.found else (math.inf,) * 2
        return float(min(high if high < math.inf else 1e6 + low, 1e9))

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
        inside = list(filter(self._may_advise, self.found))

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
        if isinstance(self.cell.policy, ManifestPolicy):
            document["edits"] = self.edits(values)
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
