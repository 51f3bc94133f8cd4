"""All the states that a policy can reach, and the two ways in which its ratio can be unbounded."""

import bisect
import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from adversary.compute.budget import PYTHON_STEP, OutOfBudget
from adversary.exact.automaton import BARRED, Automaton, Transitions, check_range
from adversary.exact.bellman import PolicyEdges
from adversary.exact.joint_graph import slot_of
from sim.jit import Ints

if TYPE_CHECKING:
    from adversary.exact.reachable_states import StateTable

STARVES = "The policy stops serving with a job still waiting, once the arrivals stop."
# For a policy whose states do not close: how many, and how deep, to use for a lower bound.
_OPEN_STATES, _OPEN_DEPTH = 4000, 100
# The steps, in all and in Python, before it pays to compile the policy.
CENSUS_BUDGET, CENSUS_AFTER = 15e9, 1.5e9


class PolicyGraph(NamedTuple):
    """The states, in the order of the slot. State p is the source's `numbers[p]`.

    `drains[p]` is the cost of ending the run there, or BARRED before the first job.
    """

    source: "Automaton | StateTable"
    slot: PolicyEdges
    drains: Ints
    numbers: Ints
    start: int
    max_cost: int  # of the slots and the endings
    why_open: str  # empty if the table holds every reachable state

    @property
    def bytes(self) -> int:
        """What it takes beside the automaton, with the bookkeeping of an iteration."""
        census = 0 if isinstance(self.source, Automaton) else 2 * self.source.bytes
        return census + 12 * len(self.slot.target) + 80 * len(self.drains)


class Unbounded(NamedTuple):
    lead_in: list[int]
    cycle: list[int]
    reason: str


def explore_policy(automaton: Automaton, alphabet: range, most: float) -> PolicyGraph | Unbounded:
    """Visit up to `most` states breadth first: in Python, and compiled if they are many."""
    budget, states, drains = automaton.budget, automaton.states, list[int]()
    if budget.total >= CENSUS_BUDGET:
        if starving := _visit(automaton, alphabet, drains, most, CENSUS_AFTER):
            return starving
        if len(drains) < len(states) < most and (counted := _counted(automaton, alphabet, most)):
            return counted
    most = min(most, budget.total / PYTHON_STEP / 200)
    if starving := _visit(automaton, alphabet, drains, most, budget.total / 8):
        return starving
    table = automaton.transitions(range(len(drains)), alphabet)
    if idling := _pays_through_a_lull(automaton, table):
        return idling

    kept, why_open = len(drains), ""
    if kept < len(states):
        near = range(min(kept, _OPEN_STATES))
        kept = bisect.bisect(near, _OPEN_DEPTH, key=lambda p: len(automaton.lead_in(p)))
        why_open = _why_open(automaton)
    check_range(max(drains[:kept]))
    table = Transitions(alphabet, *(part[:kept] for part in table[1:]))
    return _arranged(automaton, table, np.array(drains[:kept]), why_open)


def _visit(
    automaton: Automaton, alphabet: range, drains: list[int], most: float, steps: float
) -> Unbounded | None:
    """Add the drains of more states, for so many steps and in up to half of the memory."""
    budget, states = automaton.budget, automaton.states
    reserve, room = budget.left - steps, budget.machine.memory / 2
    while not drains or (
        len(drains) < min(len(states), most) and budget.left > reserve and automaton.bytes < room
    ):
        automaton.row(state := len(drains), alphabet)
        if (cost := automaton.drain_cost(state)) is None:
            return Unbounded(automaton.lead_in(state), [], STARVES)
        drains.append(cost if states[state][2] else BARRED)
    return None


def _counted(automaton: Automaton, alphabet: range, most: float) -> PolicyGraph | Unbounded | None:
    from adversary.exact.reachable_states import tabulate_compiled

    counted = None
    with contextlib.suppress(OutOfBudget), automaton.budget.part(0.6) as budget:
        counted = tabulate_compiled(automaton, alphabet, most, budget)
    if not counted:
        return None
    census, table, drains, starving = counted
    if len(starving):
        return Unbounded(census.lead_in(int(starving[0])), [], STARVES)
    return _pays_through_a_lull(census, table) or _arranged(census, table, drains, "")


def _arranged(
    source: "Automaton | StateTable", table: Transitions, drains: Ints, why_open: str
) -> PolicyGraph:
    """Put the states in the order of their places. Edges that leave the table are barred."""
    order = np.argsort(table.places, kind="stable")
    rank = np.full(len(order) + 1, BARRED, np.int32)
    rank[order] = np.arange(len(order))
    target = rank[np.minimum(table.target[order], len(order))]
    slot = slot_of(Transitions(table.alphabet, target, table.cost[order], table.places[order]))
    max_cost = int(max(slot.cost.max(), drains.max()))
    return PolicyGraph(source, slot, drains[order], order, int(rank[0]), max_cost, why_open)


def _pays_through_a_lull(source: "Automaton | StateTable", table: Transitions) -> Unbounded | None:
    """Look for a ring of empty slots that costs the policy something."""
    if 0 not in table.alphabet:
        return None
    count = len(table.target)  # also the number of a last state, for all that leave the table
    ahead = following = np.append(np.minimum(table.target[:, 0], count), count)
    for _ in range(count.bit_length()):
        ahead = ahead[ahead]
    in_rings = ahead[(ahead >= 0) & (ahead < count)]
    if not len(paying := in_rings[table.cost[in_rings, 0] > 0]):
        return None
    ring = [int(paying[0])]
    while following[ring[-1]] != ring[0]:
        ring.append(int(following[ring[-1]]))
    reason = (
        "In empty slots the policy keeps paying for servers while the offline schedule "
        "pays nothing, so a longer lull always makes the ratio worse."
    )
    return Unbounded(source.lead_in(min(ring)), [0] * len(ring), reason)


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
        "upper bound could be computed. If they are finite, lower --peak, or raise --time or "
        "--memory-limit."
    )
