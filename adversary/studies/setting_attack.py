"""The attack on one setting of an autoscaler, as a task that a worker can run."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adversary.api.method_choice import find_worst
from adversary.api.run import RunContext
from adversary.api.warm_start import initial_servers
from adversary.compute.effort import Effort
from adversary.compute.workers import Workers
from adversary.heuristic.step_attack import (
    Attacker,
    Damage,
    Incident,
    Strength,
    compiled_requests,
    incident_of,
)
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import Limits
from policies.autoscalers.autoscaler import Autoscaler
from policies.compiling.engine import CompiledPolicy
from sim.compiled_simulator import NativePolicy
from sim.errors import InputError
from sim.jit import Ints
from sim.model import Model

_REACTION_SECONDS = 300  # beyond its start-up, the time in which an autoscaler answers a rush


@dataclass(frozen=True)
class Attack:
    """All that an attack depends on. The model's initial servers are replaced by those held.

    A setting that needs over `affordable` server-slots on the trace is not attacked, and an attack
    may stop at an age above `enough`.
    """

    policy: Autoscaler
    model: Model
    traffic: Ints  # as in `Attacker`
    known: tuple[Incident, ...]
    strength: Strength
    seed: int
    enough: float = math.inf
    affordable: float = math.inf

    def engine(self) -> CompiledPolicy:
        first = self.traffic[1, : self.model.startup + 1].tolist()
        initial = initial_servers(first, self.model, [self.policy], compiled_requests)[0]
        return CompiledPolicy(self.policy, replace(self.model, initial=initial), any_setting=True)

    def attacker(self, engine: CompiledPolicy, native: NativePolicy) -> Attacker:
        slots = math.ceil(_REACTION_SECONDS / self.policy.settings.slot)
        return Attacker(engine, native, self.traffic, self.model.startup + max(slots, 4))


class Exposure(NamedTuple):
    """How a setting does on the trace, and the worst found near it, if it was attacked."""

    initial: int
    server_slots: int
    trace_age: float
    worst: Damage | None


def traffic_rows(limits: Limits) -> Ints:
    """Return the `traffic` of an attack within limits around a trace."""
    low, high = limits.bounds
    return np.array([low, limits.around, high], np.int64)


def run_attack(task: Attack, deadline: float = math.inf) -> Exposure | str:
    """Return a setting's exposure, or why it cannot run. It does not stop at the deadline."""
    try:
        engine = task.engine()
    except InputError as error:
        return str(error)

    def attack(native: NativePolicy) -> Exposure:
        attacker = task.attacker(engine, native)
        age, server_slots = attacker.replay(attacker.trace)
        worst = None
        if server_slots <= task.affordable:
            worst = attacker.attack(task.known, task.strength, task.seed, task.enough)
            if age > worst.age:
                worst = Damage(age, incident_of(attacker.trace, attacker.low, attacker.high))
        return Exposure(engine.model.initial, server_slots, age, worst)

    return engine.run(attack)


def run_search(task: Attack, limits: Limits, effort: Effort, workers: Workers) -> Exposure | str:
    """Return the exposure to what `search --objective wait` finds from starts of its own."""
    problem = Problem(Evaluator(task.policy, task.engine().model), limits, objective="wait")
    found = find_worst(problem, effort, workers, RunContext()).witness.arrivals
    incident = incident_of(np.array(found), task.traffic[0], task.traffic[2])
    return run_attack(replace(task, known=(incident,), strength=Strength(0, 0)))


def isolated_traffic(task: Attack, incident: Incident) -> tuple[int, ...]:
    """Return the trace, changed only where the incident needs it for its longest wait."""
    engine = task.engine()
    return engine.run(lambda native: task.attacker(engine, native).isolate(incident))
