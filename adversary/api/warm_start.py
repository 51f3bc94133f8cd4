"""`--initial auto`: the servers that a fleet would already have when the traffic begins."""

import contextlib
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace

from adversary.problem.number_text import count_text
from policies.autoscalers.autoscaler import Autoscaler
from policies.policy import Policy
from sim.costs import servers_for
from sim.errors import InputError
from sim.model import MAX_INITIAL, Model
from sim.simulate import simulate

Play = Callable[[Policy, Model, list[int]], Sequence[int]]

_SETTLING_SECONDS = 1800
_MIN_SETTLING_SLOTS, _MAX_SETTLING_SLOTS = 60, 2000


def warm_start_servers(arrivals: Sequence[int], model: Model) -> int:
    """Return enough servers for the busiest of the first `startup + 1` slots.

    Those are the slots before a new server can be ready, and the first in which one can.
    """
    return servers_for(max(arrivals[: model.startup + 1]) * model.job_size, model)


def _simulated(policy: Policy, model: Model, arrivals: list[int]) -> Sequence[int]:
    return simulate(policy.rule(model), arrivals, model).servers


def initial_servers(
    arrivals: Sequence[int], model: Model, policies: Sequence[Policy], play: Play = _simulated
) -> tuple[int, str]:
    """Return the number of servers that "auto" stands for, and words that explain it.

    It is enough for the first load, or the most that an autoscaler among the policies holds at it.
    `play` returns the servers that a policy requests.
    """
    first = arrivals[: model.startup + 1]
    where = "the first slot" if len(first) == 1 else f"the busiest of the first {len(first)} slots"
    load = f"the {count_text(max(first), 'job')} of {where}"
    count = warm_start_servers(first, model)
    meaning = f"enough for {load}"
    held = {
        policy.name: servers
        for policy in policies
        if isinstance(policy, Autoscaler)
        and (servers := _held_servers(policy, first, replace(model, initial=count), play))
        is not None
    }
    name = max(held, key=held.__getitem__, default="")
    if name and (held[name] > count or len(held) == len(policies)):
        count, meaning = held[name], f"as {name} would hold at {load}"
    return count, f"{count_text(count, 'server')}, {meaning}"


def _held_servers(policy: Autoscaler, first: Sequence[int], model: Model, play: Play) -> int | None:
    """Return the count at which an autoscaler settles under the first load, or None if it flaps."""
    slots = math.ceil(_SETTLING_SECONDS / (policy.settings.slot or 1))
    slots = min(max(slots, _MIN_SETTLING_SLOTS), _MAX_SETTLING_SLOTS)
    with contextlib.suppress(InputError):  # the error is raised again when the policy runs
        servers = play(policy, model, [max(first)] * slots)
        last = servers[slots // 2 : slots]
        if last and max(last) - min(last) <= max(1, min(last) // 10):
            return min(statistics.median_high(last), MAX_INITIAL)
    return None
