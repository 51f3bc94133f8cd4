"""Keeping the state of a heuristic search in its run's folder, for a resume."""

from adversary.api.run import RunContext
from adversary.heuristic import optuna_study, search_space
from adversary.heuristic.trial_batches import SearchState
from adversary.problem.limits import Limits
from sim import clock

_MIN_INTERVAL = 0.5  # seconds between saves, or more if saving would take a tenth of the time


class Checkpoints:
    """Loads and saves a heuristic search's state, and writes its Optuna study to study.log."""

    def __init__(self, run: RunContext, limits: Limits) -> None:
        distributions = search_space.distributions(
            limits, (*search_space.FAMILIES, search_space.REFINE)
        )
        self._run = run
        self._journal = optuna_study.Journal("search", distributions, "maximize")
        self._next_save = 0.0

    def load(self) -> SearchState:
        """Return the saved state, or a new state if the run has no checkpoint."""
        return self._run.load_checkpoint(SearchState.from_json) or SearchState()

    def save_if_due(self, state: SearchState) -> None:
        """Save the state unless the last save was too recent."""
        if clock.now() >= self._next_save:
            self.save(state)

    def save(self, state: SearchState) -> None:
        if self._run.is_saving:
            began = clock.now()
            self._run.save_checkpoint(state.to_json())
            self._run.save_file("study.log", self._journal.contents(state.history))
            self._next_save = clock.now() + max(_MIN_INTERVAL, 10 * (clock.now() - began))
