"""Replay of a saved witness's schedules, to recover their ready capacity, backlogs and waits."""

import bisect
import itertools
from typing import Any, NamedTuple

from adversary.saved.documents import AuditJson, ModelJson, WitnessJson
from sim.model import Model
from sim.schedule import backlogs, service_capacity
from sim.waits import Waits, waits


class ReplayedSchedule(NamedTuple):
    """For each slot: the servers requested, the jobs the ready ones can take, and the backlog."""

    servers: list[int]
    places: list[int]
    backlog: list[int]


def model_of(saved: ModelJson) -> Model:
    """Return the Model that a run saved."""
    fields: dict[str, Any] = {name: value for name, value in saved.items() if name != "exact"}
    return Model(**fields)


def waits_under(arrivals: list[int], servers: list[int], model: Model) -> Waits:
    """Return how long the jobs wait if these servers are requested."""
    places = service_capacity(servers, model)
    return waits(arrivals, places, backlogs(arrivals, places, model.job_size, None)[0], None)


def replay_schedules(saved: WitnessJson, model: ModelJson) -> dict[str, ReplayedSchedule]:
    """Return both schedules of a witness, under the keys "policy" and "offline"."""
    fleet_model = model_of(model)
    found = {}
    for side, servers, served in (
        ("policy", saved["policy_servers"], []),
        ("offline", saved["offline_servers"], list(map(tuple, saved.get("offline_served", [])))),
    ):
        job_places = service_capacity(servers, fleet_model)
        backlog = backlogs(saved["arrivals"], job_places, model["job_size"], served or None)[0]
        found[side] = ReplayedSchedule(servers, job_places, backlog)
    return found


def policy_waits(saved: WitnessJson, policy: ReplayedSchedule) -> Waits:
    return waits(saved["arrivals"], policy.places, policy.backlog, None)


class ReplayedIncident(NamedTuple):
    """For each slot, the jobs that ready servers can take, and the longest wait of its arrivals."""

    places: list[int]
    waits: list[int]

    @property
    def worst_slot(self) -> int:
        return self.waits.index(max(self.waits))


def replay_incident(run: AuditJson) -> ReplayedIncident:
    """Return the course of an audit's worst traffic under the present setting."""
    arrivals = run["worst"]["arrivals"]
    places = service_capacity(run["worst"]["servers"], model_of(run["now"]["model"]))
    backlog = backlogs(arrivals, places, 1, None)[0]
    served = list(itertools.accumulate(map(min, backlog, places)))
    arrived = enumerate(itertools.accumulate(arrivals))
    slots = [
        max(bisect.bisect_left(served, total) - t, 0) if arrivals[t] else 0 for t, total in arrived
    ]
    return ReplayedIncident(places, slots)
