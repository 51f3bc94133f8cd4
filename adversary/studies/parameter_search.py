"""The exploration of a policy's parameters, which `tune` and `audit` share."""

import abc
import functools
import math
from typing import Any, Generic

import numpy as np

from adversary.api import run
from adversary.api.request import Request
from adversary.compute.workers import Workers
from adversary.saved.documents import Edit, Params
from policies.autoscalers.autoscaler import Autoscaler
from policies.manifests import ManifestPolicy
from policies.policy import Policy
from sim import clock
from sim.errors import PolicyError

Values = tuple[Any, ...]  # of the parameters that vary, in their order

_SPREAD_SETTINGS = 16
_BATCH_SIZE = 8
_MAX_CONFIRM_SECONDS = 60.0  # the most that is kept for the winner


class ParameterSearch(abc.ABC, Generic[run.Saved]):
    """Proposes settings within the ranges of `request`. A subclass says how good each is.

    Each setting is judged once and saved, so a resumed run replays the proposals at no cost.
    """

    def __init__(self, request: Request, running: run.Run[run.Saved], workers: Workers) -> None:
        self.request = request
        self.ranges = request.vary
        self.running = running
        self.workers = workers
        self.default = {name: request.policy.params[name] for name in self.ranges}
        self._policy = functools.cache(self._policy_at)
        self.failed: dict[Values, str] = {}
        self.began = clock.now() - (running.load_checkpoint(float) or 0.0)
        self.deadline = math.inf  # after which only what the result needs is started

    @abc.abstractmethod
    def _was_tried(self, values: Values) -> bool: ...

    @abc.abstractmethod
    def _score(self, values: Values) -> float:
        """Return what Optuna minimises."""

    @abc.abstractmethod
    def _search(self, batch: list[Values], deadline: float = math.inf) -> None:
        """Load or compute the result of each untried setting. None starts after `deadline`."""

    @abc.abstractmethod
    def _candidates(self) -> list[Values]:
        """Return the settings that may be advised, best first."""

    def _policy_at(self, values: Values) -> Policy:
        """Return the policy at this setting."""
        policy = self.request.policy
        wanted = dict(zip(self.ranges, values, strict=True))
        # Only what differs is named. One parameter can move the default of another.
        while changed := {k: v for k, v in wanted.items() if v != policy.params[k]}:
            policy = policy.with_params(changed)
        return policy

    def _may_advise(self, values: Values) -> bool:
        """Return True if a setting is within the ranges, and lets an autoscaler grow."""
        ends = zip(values, self.ranges.values(), strict=True)
        return all(low <= v <= high for v, (low, high) in ends) and not self._growth_obstacle(
            values
        )

    def edits(self, values: Values) -> list[Edit]:
        """Return the fields of a manifest to change for this setting."""
        policy = self.request.policy
        assert isinstance(policy, ManifestPolicy)
        chosen = self._policy(values).overrides
        edits = policy.edits({name: chosen[name] for name in self.ranges if name in chosen})
        return [
            {"field": field, "before": old, "after": new} for field, (old, new) in edits.items()
        ]

    def _growth_obstacle(self, values: Values) -> str | None:
        """Return why an autoscaler could never grow at this setting, which is then not advised."""
        policy = self._policy(values)
        return policy.settings.growth_obstacle() if isinstance(policy, Autoscaler) else None

    def _round_params(self, params: Params) -> Values:
        """Return a setting within the ranges, rounded so that a user can type it back in.

        A real value is rounded to about a ten-thousandth of its range.
        """
        values = []
        for name, (low, high) in self.ranges.items():
            digits = 0 if type(low) is int else 3 - math.floor(math.log10(high - low) - 1e-9)
            value = round(params[name], digits)
            if isinstance(self.request.policy, ManifestPolicy):
                value = self.request.policy.nearest(name, value)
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
        self.running.stage("trying settings")
        began = self.began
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
