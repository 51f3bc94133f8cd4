"""Optuna: proposing parameters, and keeping a study that optuna-dashboard can open."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import optuna
from optuna.distributions import BaseDistribution
from optuna.storages.journal import BaseJournalBackend, JournalStorage

Space = Mapping[str, BaseDistribution]
Direction = Literal["maximize", "minimize"]
History = Sequence[tuple[dict[str, Any], float]]

_MAX_HISTORY = 120  # a proposal costs more with every trial that the sampler sees


def propose(
    space: Space, history: History, direction: Direction, count: int, seed: int
) -> list[dict[str, Any]]:
    """Return `count` sets of parameters from Optuna's TPE sampler, given the trials so far.

    The result depends on the arguments alone. A sampler's random state cannot be stored, so a new
    sampler for each batch is what makes a resume exact.
    """
    if len(history) > _MAX_HISTORY:
        older, recent = history[: -_MAX_HISTORY // 2], history[-_MAX_HISTORY // 2 :]
        best = sorted(older, key=lambda trial: trial[1], reverse=direction == "maximize")
        history = [*best[: _MAX_HISTORY // 2], *recent]
    # Both options are spelt out, since a change of Optuna's defaults would change seeded results.
    sampler = optuna.samplers.TPESampler(seed=seed % 2**32, multivariate=True, constant_liar=True)
    study = _create_study(direction, sampler=sampler)
    study.add_trials([_finished_trial(space, params, value) for params, value in history])
    return [study.ask(dict(space)).params for _ in range(count)]


class Journal(BaseJournalBackend):
    """A study in memory, to be written out whole.

    Optuna's file backend appends under a lock file, and a kill can leave a torn line or a stale
    lock behind. A file that is only ever replaced has neither.
    """

    def __init__(self, name: str, space: Space, direction: Direction) -> None:
        self._lines: list[str] = []
        self._space = space
        self._recorded = 0
        self._study = _create_study(direction, storage=JournalStorage(self), study_name=name)

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._lines[log_number_from:]]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self._lines += (json.dumps(log, separators=(",", ":")) + "\n" for log in logs)

    def contents(self, history: History) -> bytes:
        """Return the bytes of the journal file. `history` must extend that of the last call."""
        for params, value in history[self._recorded :]:
            self._study.add_trial(_finished_trial(self._space, params, value))
        self._recorded = len(history)
        return "".join(self._lines).encode()


def _create_study(direction: Direction, **options: Any) -> optuna.Study:
    """Return a new study, without Optuna's log line about it."""
    if optuna.logging.get_verbosity() == optuna.logging.INFO:  # the default announces each study
        optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna.create_study(direction=direction, **options)


def _finished_trial(space: Space, params: dict[str, Any], value: float) -> optuna.trial.FrozenTrial:
    used = {name: space[name] for name in params}
    return optuna.trial.create_trial(params=params, distributions=used, value=value)
