"""What the autoscalers have in common: their settings, and how these make a policy."""

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from policies.autoscalers.metrics import (
    METRICS,
    OF_LAST_SLOT,
    UNSEEN,
    MetricSource,
    MetricWeights,
    metric_weights,
)
from policies.autoscalers.timers_and_windows import check_choice, check_durations, check_positive
from policies.policy import FleetSettings, Policy
from sim.errors import InputError, PolicyError
from sim.simulate import Memory

# The revision of the rules that have been corrected. Runs saved without one followed revision 1.
REVISION = 3
CPU_TARGET = 0.8  # Kubernetes' default


class PlanAndMemory(NamedTuple):
    """What an autoscaler's function is given: its plan, and the memory to start with."""

    plan: tuple[Any, ...]
    memory: list[int]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The parameters of an autoscaler. Durations are in seconds."""

    metric: str = "backlog"
    target: float = 1.0
    job_seconds: float = 0.0  # 0: a server does a slot's jobs one after another
    slot: float = 15

    def implied(self, given: Collection[str]) -> dict[str, Any]:
        """Return the defaults that follow from other parameters. `given` names the set ones."""
        return {"target": CPU_TARGET} if self.metric == "cpu" else {}

    @property
    def metrics(self) -> tuple[str, ...]:
        return (self.metric,)

    @property
    def reads_arrivals(self) -> bool:
        return "rate" in self.metrics

    @property
    def reads_ready(self) -> bool:
        """Whether the answers can depend on how many servers are ready."""
        return self._remembers

    @property
    def reads_slot(self) -> bool:
        """Whether the answers can depend on the seconds in a slot."""
        return True

    @property
    def decision_seconds(self) -> float | None:
        """The seconds between the real autoscaler's looks at its metric, if slots must follow."""
        return None

    @property
    def lags(self) -> tuple[float, ...]:
        """The periods and delays of its samples that are rounded to whole slots, in seconds."""
        return ()

    @property
    def burst(self) -> float:
        """How many times the work of its CPU request a server can do."""
        return 1.0

    def growth_obstacle(self) -> str | None:
        """Return why no load can make the autoscaler grow, as the end of a sentence, or None."""
        return None

    @property
    def _remembers(self) -> bool:
        """Whether a metric describes the last slot, whose backlog must then be kept in memory."""
        return any(metric in OF_LAST_SLOT for metric in self.metrics)

    def prepare(self, fleet: FleetSettings) -> PlanAndMemory:
        """Check the parameters, and return the rule's plan and first memory for this fleet."""
        check_metric("", self.metric, self.target, self.burst)
        check_durations(self.slot, job_seconds=self.job_seconds)
        plan, memory = self.plan(
            fleet, MetricSource(self._remembers, fleet.capacity, fleet.startup > 0)
        )
        if self._remembers:
            memory.append(UNSEEN if fleet.initial else 0)
        return PlanAndMemory(plan, memory)

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        """Return the plan, and the memory without the cells that the metrics need."""
        raise NotImplementedError

    def job_time(self, capacity: int) -> float:
        """Return the seconds that one unit of work takes."""
        return self.job_seconds or self.slot / capacity

    def weights(self, metric: str, capacity: int) -> MetricWeights:
        return metric_weights(metric, self.slot, self.job_time(capacity), capacity, self.burst)


def check_metric(prefix: str, metric: str, target: float, burst: float) -> None:
    """Raise InputError unless the metric is known and its target fits it."""
    check_choice(f"{prefix}metric", metric, METRICS)
    check_positive(**{f"{prefix}target": target})
    if metric == "cpu" and target > max(burst, 1):
        raise InputError(
            f"with {prefix}metric=cpu, {prefix}target is a share of a server's CPU, of at most "
            f"{burst:g}, such as {prefix}target=0.6, not {target:g}. For hpa and keda, cpu_limit= "
            "says how many times its request a pod can use."
        )


def check_revision(revision: int) -> None:
    if revision not in range(1, REVISION + 1):
        raise InputError(f"revision must be from 1 to {REVISION}, not {revision!r}.")


@dataclass(frozen=True, eq=False)
class Autoscaler(Policy):
    """A built-in autoscaler, whose parameters are the fields of `kind`.

    `preset` holds parameters that the policy's name does not show, such as those read from a
    manifest. `overrides` replace them.
    """

    builtin: bool = True
    kind: type[Settings] = Settings
    preset: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def settings(self) -> Settings:
        given = {**self.preset, **self.overrides}
        return self.kind(**(self.kind(**given).implied(given) | given))

    @property
    def params(self) -> dict[str, Any]:
        return dataclasses.asdict(self.settings)

    @property
    def settable(self) -> Collection[str]:
        return self.params

    def inputs(self, model: FleetSettings) -> tuple[str, ...]:
        arrived = ("arrived",) if self.settings.reads_arrivals else ()
        return (*arrived, "ready") if self.settings.reads_ready and model.startup else arrived

    def arguments(self, model: FleetSettings) -> dict[str, Any]:
        return {"plan": self._prepared(model).plan}

    def initial_memory(self, model: FleetSettings) -> Memory:
        return tuple(self._prepared(model).memory)

    def _prepared(self, model: FleetSettings) -> PlanAndMemory:
        try:
            return self.settings.prepare(model)
        except InputError as error:
            raise PolicyError(f"Policy {self.spec} cannot start: {error}") from None

    def fitted(self, slot: float | None, job_size: int, capacity: int) -> Self:
        """Return the policy with the run's slot width and job size, unless the user set them."""
        known = {"slot": self.settings.reads_slot and slot, "job_size": job_size}
        told = {
            name: int(value) if value == int(value) else value
            for name, value in known.items()
            if value and name not in self.overrides and self.params.get(name, value) != value
        }
        return self.with_params(told)

    def notices(self, capacity: int) -> list[str]:
        """Return warnings about how the metric is modelled at this capacity."""
        settings = self.settings
        if obstacle := settings.growth_obstacle():
            return [f"{self.name} {obstacle}"]
        if capacity > 1 and "backlog" in settings.metrics:
            return [
                f"{self.name} scales on the backlog, which counts every job of a slot, although a "
                f"server finishes {capacity:,} in one. Set metric= to rate, cpu, queue or "
                "concurrency."
            ]
        if (
            capacity > 1
            and {"concurrency", "running"} & {*settings.metrics}
            and not settings.job_seconds
        ):
            return [
                f"{self.name} scales on unfinished jobs. A server is taken to work on one at a "
                f"time, for {settings.job_time(capacity):.3g} s each. If they take longer and "
                "overlap, set job_seconds=."
            ]
        return []

    def place_of(self, name: str) -> str:
        """Return where the user changes a parameter, as words for a message."""
        return f"{name}= of {self.name}"

    def revised(self, revision: int) -> Self:
        """Return the policy under the given revision of its rule, if the rule has revisions."""
        if "revision" not in self.params:
            return self
        return replace(self, preset={**self.preset, "revision": revision})

    def is_superseded(self, fleet: FleetSettings) -> bool:
        """Return True if the policy is preset to an earlier revision that differs on this fleet."""
        present = self.revised(REVISION)
        if self.settings == present.settings:
            return False
        with contextlib.suppress(PolicyError):  # settings that only one of the rules accepts
            return self._prepared(fleet) != present._prepared(fleet)
        return True


def shared_burst(policies: Iterable[Policy]) -> float:
    """Return how many times its CPU request a pod can use, on a fleet that the policies share.

    Raise InputError if those that scale on CPU disagree.
    """
    bursts = {
        policy.settings.burst: policy.spec
        for policy in policies
        if isinstance(policy, Autoscaler) and "cpu" in policy.settings.metrics
    }
    if len(bursts) > 1:
        limits = ", ".join(f"{burst:g} for {spec}" for burst, spec in bursts.items())
        raise InputError(
            f"The policies are ranked on the same pods, but cpu_limit is {limits}. Give them one "
            "cpu_limit=, or rank them apart."
        )
    return next(iter(bursts), 1.0)
