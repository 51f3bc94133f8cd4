"""What `closure` has found, as a policy's table or as an adversary's certificate.

The certificate has the exact ratio. An entry is a node with an offline state. Each entry that the
strategy needs is reached by one fixed offline slot from each node before it. A play is then a path
of entries with two exact costs, and the ratio is the least over the cycles and the paths that stop.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.game import closure
from adversary.game.closure import Strategy
from adversary.game.point_player import PointPlayer
from adversary.game.table_policy import PolicyTable, merge_equivalent_nodes
from adversary.game.vector_store import BARRED, NONE
from adversary.saved import encode
from adversary.saved.documents import FORMAT, StrategyJson, WorkFunctionJson
from sim.errors import TooLarge
from sim.jit import Floats, Ints, bare_kernel

_MAX_DENOMINATOR = 2000


class _Edges(NamedTuple):
    """Slots between entries. Entry 0 is the start, and the last is the end of every run."""

    source: Ints
    target: Ints
    policy: Floats
    offline: Floats


def _reachable(nodes: Strategy) -> Ints:
    """Return the nodes that can be reached from the start, which comes first."""
    seen = np.zeros(len(nodes.place), bool)
    found = np.zeros(1, int)
    while len(found):
        seen[found] = True
        targets = np.unique(nodes.links[found])
        found = targets[(targets != NONE) & ~seen[targets]]
    return np.flatnonzero(seen)


def table(player: PointPlayer, nodes: Strategy) -> PolicyTable:
    """Return the policy's strategy as a table."""
    kept = _reachable(nodes)
    places = np.divmod(nodes.place[kept], player.online.shape[1])
    links = np.searchsorted(kept, nodes.links[kept])
    return merge_equivalent_nodes(np.column_stack([*places, links]))


def certificate(player: PointPlayer, nodes: Strategy, budget: Budget) -> StrategyJson:
    """Return the certificate of the highest ratio that the adversary's strategy forces."""
    from scipy.sparse import coo_array, csgraph

    kept = _reachable(nodes)
    count, states = len(kept), player.offline.size
    place, move = nodes.place[kept], nodes.move[kept]
    links = np.where(nodes.links[kept] == NONE, NONE, np.searchsorted(kept, nodes.links[kept]))
    slots = np.zeros((count, states), np.int32)
    closure.cheapest_slots(player.rules, nodes.credit[kept], move, slots)
    before, price = player.rules.source[slots], player.prices[slots]
    credit = np.take_along_axis(nodes.credit[kept], before, 1) + player.rules.price[slots]
    credit[slots == NONE] = BARRED
    last = (credit + player.rules.finishing).argmin(axis=1)  # the state from which a stop finishes

    node, answer = np.nonzero(links != NONE)
    every, end = np.arange(count), count * states
    cost = player.costs[place[node], move[node], answer]
    stopping = _stopping_costs(player, place, move, links)
    parts = (
        (node[:, None] * states + before[node], every * states + before[every, last]),
        (links[node, answer][:, None] * states + np.arange(states), np.full(count, end)),
        (np.repeat(cost, states), stopping),
        (price[node], price[every, last] + player.finishing[last]),
    )
    source, target, policy, offline = (np.append(*pair) for pair in parts)
    graph = coo_array((np.ones(len(source)), (target, source)), (end + 1, end + 1))
    entries = np.sort(csgraph.breadth_first_order(graph, end, return_predecessors=False))
    is_needed = np.isin(target, entries)
    order = np.flatnonzero(is_needed)[np.argsort(source[is_needed], kind="stable")]
    source, target = (np.searchsorted(entries, each[order]) for each in (source, target))
    edges = _Edges(source, target, policy[order], offline[order])
    ratio, debts = _least_ratio(edges, len(entries), Fraction(2 * player.rules.ratio), budget)

    p, q = ratio.as_integer_ratio()
    width = player.offline.shape[1]
    functions: list[WorkFunctionJson] = [
        {"started": k > 0, "entries": [], "moves": []} for k in range(2 * count)
    ]
    debt_at = dict(zip(entries[:-1].tolist(), map(int, debts[:-1]), strict=True))
    for entry, debt in debt_at.items():
        functions[entry // states]["entries"].append([*divmod(entry % states, width), debt])
    for k, to, paid in zip(node.tolist(), links[node, answer].tolist(), cost.tolist(), strict=True):
        functions[k]["moves"].append([int(move[k]), to, q * int(paid)])
    for k, y in enumerate(last.tolist()):  # a stop has a work function of its own
        debt = debt_at[k * states + int(before[k, y])] + p * int(price[k, y])
        functions[count + k]["entries"].append([*divmod(y, width), debt])
        functions[k]["moves"].append([int(move[k]), count + k, 0])
    servers, backlog = np.divmod(place, player.online.shape[1])
    return {
        "format": FORMAT,
        "model": encode.model(player.offline.model),
        "peak": int(move.max()),
        "ratio": str(ratio),
        "scale": p,
        "work_functions": functions,
        "positions": np.column_stack([every, servers, backlog, move, 0 * every]).tolist(),
    }


def _stopping_costs(player: PointPlayer, place: Ints, move: Ints, links: Ints) -> Floats:
    """Return the policy's least cost of an answer that has no link, and of finishing after it."""
    wide = player.online.widened
    slot, switch, _ = wide.move_costs()
    servers, backlog = np.divmod(place, player.online.shape[1])
    n = backlog + move
    ending = player.online.stopping_costs()[1][np.arange(len(slot)), wide.jobs_left().T[n]]
    costs = switch[servers] + slot.T[n] + ending
    costs[:, : links.shape[1]][links != NONE] = np.inf
    # Where every answer has a link, a stop that is never taken keeps the node's entries in use.
    return np.asarray(np.minimum(costs.min(axis=1), 4 * ending.max() + switch.max()))


def _least_ratio(
    edges: _Edges, count: int, ratio: Fraction, budget: Budget
) -> tuple[Fraction, Floats]:
    """Return the least ratio of a cycle or a whole path, up to `ratio`, and each entry's debt.

    This is Dinkelbach's method: a play that ends in debt has a lower ratio, which is tried next.
    """
    while True:
        if ratio.denominator > _MAX_DENOMINATOR:
            ratio = Fraction(int(ratio * _MAX_DENOMINATOR), _MAX_DENOMINATOR)
        p, q = ratio.as_integer_ratio()
        if count * (p * edges.offline.max() + q * edges.policy.max()) >= 2**53:
            raise TooLarge("The exact costs are too large. Round the prices.")
        gain = p * edges.offline - q * edges.policy
        debts, reached_by = np.full(count, -np.inf), np.full(count, NONE)
        debts[0] = 0
        losing = None
        while losing is None:
            raised = _raise_debts(edges, gain, debts, reached_by, 8)
            budget.spend(20 * len(gain))
            if raised == NONE and debts[-1] <= 0:
                return ratio, debts
            play, is_cycle = _trace(edges, reached_by, count - 1 if debts[-1] > 0 else raised)
            losing = play if is_cycle or debts[-1] > 0 else None
        ratio = Fraction(int(edges.policy[losing].sum()), int(edges.offline[losing].sum()))


def _trace(edges: _Edges, reached_by: Ints, entry: int) -> tuple[list[int], bool]:
    """Return the edges back from an entry to the start, or the cycle that they run into."""
    path: list[int] = []
    seen: dict[int, int] = {}
    while entry and entry not in seen:
        seen[entry] = len(path)
        path.append(int(reached_by[entry]))
        entry = int(edges.source[path[-1]])
    return path[seen.get(entry, 0) :], entry > 0


@bare_kernel
def _raise_debts(edges: _Edges, gain: Floats, debts: Floats, reached_by: Ints, sweeps: int) -> int:
    """Do sweeps of Bellman-Ford for longest paths. Return the last entry raised in the last one."""
    for _ in range(sweeps):
        raised = NONE
        for k in range(len(gain)):
            if debts[edges.source[k]] + gain[k] > debts[edges.target[k]]:
                raised = edges.target[k]
                debts[raised], reached_by[raised] = debts[edges.source[k]] + gain[k], k
        if raised == NONE:
            break
    return raised
