"""From a plan of ready servers to a schedule that obeys every rule."""

import itertools
from collections.abc import Sequence

from sim import queue as queues
from sim.costs import usable_servers
from sim.fleet import requests_for
from sim.model import Model
from sim.queue import Queue
from sim.schedule import Schedule, backlogs, price_schedule, service_capacity


def follow(arrivals: Sequence[int], plan: Sequence[int], model: Model) -> list[int]:
    """Return the requests of an SRPT run that follows a `plan` of ready servers as far as allowed.

    If jobs outlast the plan, the run keeps the plan's last count, or one server if that is 0.
    """
    ready: list[int] = []
    queue = queues.empty(model.job_size)
    while (slot := len(ready)) < len(arrivals) or any(queue):
        queue = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
        wanted = plan[slot] if slot < len(plan) else max(1, plan[-1])
        if slot < model.startup:
            wanted = min(wanted, model.initial)
        ready.append(usable_servers(model, sum(queue), wanted))
        queue = queues.serve(queue, model.capacity * ready[-1])
    return list(schedule_from_ready(arrivals, ready, model).servers) if model.startup else ready


def schedule_from_ready(
    arrivals: Sequence[int], ready: Sequence[int], model: Model, served: list[Queue] | None = None
) -> Schedule:
    """Return the priced schedule that requests servers in time for a feasible plan of `ready` ones.

    With a start-up delay, servers stay on through the plan's short dips. They work there too, so
    the run can get ahead of the plan and end before it.
    """
    if not model.startup:
        return price_schedule(arrivals, ready, model, served)
    servers = requests_for(ready, model)
    room = service_capacity(servers, model)
    if served:
        served = _served_to_keep_up(arrivals, room, served)
    backlog, _ = backlogs(arrivals, room, model.job_size, served)
    end = len(arrivals) + sum(1 for jobs in backlog[len(arrivals) :] if jobs)
    return price_schedule(arrivals, servers[:end], model, served[:end] if served else served)


def _served_to_keep_up(
    arrivals: Sequence[int], room: list[int], planned: list[Queue]
) -> list[Queue]:
    """Return the jobs to serve in each slot, so that none has more work left than in the plan.

    `room[t]` jobs can be served in slot t. Room that the plan does not need goes to the shortest.
    """
    served = []
    queue = goal = queues.empty(len(planned[0]))
    for slot, (free, chosen) in enumerate(zip(room, planned, strict=True)):
        jobs = arrivals[slot] if slot < len(arrivals) else 0
        queue = queues.admit(queue, jobs)
        goal = queues.work_on(queues.admit(goal, jobs), chosen)
        # Serving a job of one size leaves one job fewer of that size or more.
        surplus = itertools.accumulate(map(int.__sub__, queue[::-1], goal[::-1]))
        due = [max(count, 0) for count in surplus][::-1]
        extra = queues.shortest_first(tuple(map(int.__sub__, queue, due)), free - sum(due))
        served.append(tuple(map(int.__add__, due, extra)))
        queue = queues.work_on(queue, served[-1])
    return served
