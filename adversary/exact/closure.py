"""All the states that a policy can reach, and the two ways in which its ratio can be unbounded."""

import bisect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import PYTHON_STEP
from adversary.exact.automaton import BARRED, Automaton, Transitions, check_range
from adversary.exact.blocks import Slot
from adversary.exact.joint import slot_of
from sim.jit import Ints

STARVES = "The policy stops serving with a job still waiting, once the arrivals stop."
# For a policy whose states do not close: how many, and how deep, to use for a lower bound.
_OPEN_STATES, _OPEN_DEPTH = 4000, 100


class Closure(NamedTuple):
    """The states, in the order of the slot. State p is the automaton's `numbers[p]`.

    `drains[p]` is the cost of ending the run there, or BARRED before the first job.
    """

    slot: Slot
    drains: Ints
    numbers: Ints
    start: int
    dearest: int  # of the slots and the endings
    why_open: str  # empty if the table holds every reachable state


class Unbounded(NamedTuple):
    lead_in: list[int]
    cycle: list[int]
    reason: str


def close(automaton: Automaton, alphabet: range, most: float) -> Closure | Unbounded:
    """Visit the states breadth first, up to `most`, an eighth of the time and half the memory."""
    budget, states = automaton.budget, automaton.states
    most = min(most, budget.total / PYTHON_STEP / 200)
    reserve = budget.left - budget.total / 8
    drains: list[int] = []
    while not drains or (len(drains) < min(len(states), most) and budget.left > reserve):
        if (state := len(drains)) and 2 * automaton.bytes > budget.machine.memory:
            break
        automaton.row(state, alphabet)
        if (cost := automaton.drain_cost(state)) is None:
            return Unbounded(automaton.lead_in(state), [], STARVES)
        drains.append(cost if states[state][2] else BARRED)
    if 0 in alphabet and (idling := _pays_through_a_lull(automaton, alphabet, len(drains))):
        return idling

    kept, why_open = len(drains), ""
    if kept < len(states):
        near = range(min(kept, _OPEN_STATES))
        kept = bisect.bisect(near, _OPEN_DEPTH, key=lambda p: len(automaton.lead_in(p)))
        why_open = _why_open(automaton)
    check_range(max(drains[:kept]))
    return arranged(automaton.transitions(range(kept), alphabet), np.array(drains[:kept]), why_open)


def arranged(table: Transitions, drains: Ints, why_open: str = "") -> Closure:
    """Put the states in the order of their places. Edges that leave the table are barred."""
    order = np.argsort(table.places, kind="stable")
    rank = np.full(len(order) + 1, BARRED, np.int32)
    rank[order] = np.arange(len(order))
    target = rank[np.minimum(table.target[order], len(order))]
    slot = slot_of(Transitions(table.alphabet, target, table.cost[order], table.places[order]))
    dearest = int(max(slot.cost.max(), drains.max()))
    return Closure(slot, drains[order], order, int(rank[0]), dearest, why_open)


def _pays_through_a_lull(automaton: Automaton, alphabet: range, visited: int) -> Unbounded | None:
    """Look for a ring of empty slots that costs the policy something."""
    reached_from: dict[int, int] = {}
    for first in range(visited):
        state, trail = first, []
        while 0 <= state < visited and state not in reached_from:
            reached_from[state] = first
            trail.append(state)
            state = automaton.row(state, alphabet)[0][0]
        ring = trail[trail.index(state) :] if trail and reached_from.get(state) == first else []
        if any(automaton.row(p, alphabet)[1][0] for p in ring):
            reason = (
                "In empty slots the policy keeps paying for servers while the offline schedule "
                "pays nothing, so a longer lull always makes the ratio worse."
            )
            return Unbounded(automaton.lead_in(min(ring)), [0] * len(ring), reason)
    return None


def _why_open(automaton: Automaton) -> str:
    cores = [core for core, _, _ in automaton.states]
    measures: dict[str, Callable[[int], int]] = {
        "backlog": lambda p: sum(cores[p][0]),
        "servers": lambda p: cores[p][1],
        "memory": lambda p: max(map(abs, cores[p][2]), default=0),
    }
    early, late = range(len(cores) // 2), range(len(cores) // 2, len(cores))
    growing = [
        f"its {name} (now {max(map(measure, late)):,})"
        for name, measure in measures.items()
        if max(map(measure, late)) > max(map(measure, early), default=0)
    ]
    cause = " and ".join(growing) or "their number"
    return (
        f"The policy's states did not close within {len(cores):,}: {cause} kept growing, so no "
        "upper bound could be computed. If they are finite, lower --peak or raise --time."
    )
