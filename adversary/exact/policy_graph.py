"""All the states that a policy can reach, and the two ways in which its ratio can be unbounded."""

import bisect
import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from adversary.compute.budget import PYTHON_STEP, OutOfBudget
from adversary.exact.automaton import BARRED, Automaton, Transitions, check_fits_int64
from adversary.exact.bellman import PolicyEdges
from adversary.exact.joint_graph import pack_edges
from sim.jit import Ints

if TYPE_CHECKING:
    from adversary.exact.reachable_states import StateTable

STARVES = "The policy stops serving with a job still waiting, once the arrivals stop."
# For a policy whose states do not close: how many, and how deep, to use for a lower bound.
_PARTIAL_STATES, _PARTIAL_DEPTH = 4000, 100
# The steps, in all and in Python, before it pays to compile the policy.
COMPILE_MIN_BUDGET, COMPILE_AFTER_STEPS = 15e9, 1.5e9


class PolicyGraph(NamedTuple):
    """The states, in the order of the slot. State p is the source's `numbers[p]`.

    `drains[p]` is the cost of ending the run there, or BARRED before the first job.
    """

    source: "Automaton | StateTable"
    edges: PolicyEdges
    drain_costs: Ints
    numbers: Ints
    start: int
    max_cost: int  # of the slots and the endings
    why_incomplete: str  # empty if the table holds every reachable state

    @property
    def bytes(self) -> int:
        """What it takes beside the automaton, with the bookkeeping of an iteration."""
        source_bytes = 0 if isinstance(self.source, Automaton) else 2 * self.source.bytes
        return source_bytes + 12 * len(self.edges.target) + 80 * len(self.drain_costs)


class Unbounded(NamedTuple):
    lead_in: list[int]
    cycle: list[int]
    reason: str


def explore_policy(
    automaton: Automaton, alphabet: range, max_states: float
) -> PolicyGraph | Unbounded:
    """Visit up to `most` states breadth first: in Python, and compiled if they are many."""
    budget, states, drain_costs = automaton.budget, automaton.states, list[int]()
    if budget.total >= COMPILE_MIN_BUDGET:
        if starving := _explore_in_python(
            automaton, alphabet, drain_costs, max_states, COMPILE_AFTER_STEPS
        ):
            return starving
        if len(drain_costs) < len(states) < max_states and (
            compiled := _explore_compiled(automaton, alphabet, max_states)
        ):
            return compiled
    max_states = min(max_states, budget.total / PYTHON_STEP / 200)
    if starving := _explore_in_python(
        automaton, alphabet, drain_costs, max_states, budget.total / 8
    ):
        return starving
    table = automaton.transitions(range(len(drain_costs)), alphabet)
    if idling := _find_costly_idle_cycle(automaton, table):
        return idling

    kept, why_incomplete = len(drain_costs), ""
    if kept < len(states):
        near = range(min(kept, _PARTIAL_STATES))
        kept = bisect.bisect(near, _PARTIAL_DEPTH, key=lambda p: len(automaton.lead_in(p)))
        why_incomplete = _explain_incomplete(automaton)
    check_fits_int64(max(drain_costs[:kept]))
    table = Transitions(alphabet, *(part[:kept] for part in table[1:]))
    return _sorted_graph(automaton, table, np.array(drain_costs[:kept]), why_incomplete)


def _explore_in_python(
    automaton: Automaton, alphabet: range, drain_costs: list[int], max_states: float, steps: float
) -> Unbounded | None:
    """Add the drains of more states, for so many steps and in up to half of the memory."""
    budget, states = automaton.budget, automaton.states
    reserve, max_bytes = budget.left - steps, budget.machine.memory / 2
    while not drain_costs or (
        len(drain_costs) < min(len(states), max_states)
        and budget.left > reserve
        and automaton.bytes < max_bytes
    ):
        automaton.row(state := len(drain_costs), alphabet)
        if (cost := automaton.drain_cost(state)) is None:
            return Unbounded(automaton.lead_in(state), [], STARVES)
        drain_costs.append(cost if states[state][2] else BARRED)
    return None


def _explore_compiled(
    automaton: Automaton, alphabet: range, max_states: float
) -> PolicyGraph | Unbounded | None:
    from adversary.exact.reachable_states import tabulate_compiled

    compiled = None
    with contextlib.suppress(OutOfBudget), automaton.budget.part(0.6) as budget:
        compiled = tabulate_compiled(automaton, alphabet, max_states, budget)
    if not compiled:
        return None
    state_table, table, drain_costs, starving = compiled
    if len(starving):
        return Unbounded(state_table.lead_in(int(starving[0])), [], STARVES)
    return _find_costly_idle_cycle(state_table, table) or _sorted_graph(
        state_table, table, drain_costs, ""
    )


def _sorted_graph(
    source: "Automaton | StateTable", table: Transitions, drain_costs: Ints, why_incomplete: str
) -> PolicyGraph:
    """Put the states in the order of their places. Edges that leave the table are barred."""
    order = np.argsort(table.sort_keys, kind="stable")
    rank = np.full(len(order) + 1, BARRED, np.int32)
    rank[order] = np.arange(len(order))
    target = rank[np.minimum(table.target[order], len(order))]
    edges = pack_edges(
        Transitions(table.alphabet, target, table.cost[order], table.sort_keys[order])
    )
    max_cost = int(max(edges.cost.max(), drain_costs.max()))
    return PolicyGraph(
        source, edges, drain_costs[order], order, int(rank[0]), max_cost, why_incomplete
    )


def _find_costly_idle_cycle(
    source: "Automaton | StateTable", table: Transitions
) -> Unbounded | None:
    """Look for a ring of empty slots that costs the policy something."""
    if 0 not in table.alphabet:
        return None
    count = len(table.target)  # also the number of a last state, for all that leave the table
    ahead = following = np.append(np.minimum(table.target[:, 0], count), count)
    for _ in range(count.bit_length()):
        ahead = ahead[ahead]
    on_cycles = ahead[(ahead >= 0) & (ahead < count)]
    if not len(paying := on_cycles[table.cost[on_cycles, 0] > 0]):
        return None
    cycle = [int(paying[0])]
    while following[cycle[-1]] != cycle[0]:
        cycle.append(int(following[cycle[-1]]))
    reason = (
        "In empty slots the policy keeps paying for servers while the offline schedule "
        "pays nothing, so a longer lull always makes the ratio worse."
    )
    return Unbounded(source.lead_in(min(cycle)), [0] * len(cycle), reason)


def _explain_incomplete(automaton: Automaton) -> str:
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
