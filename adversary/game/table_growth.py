"""The kernel that grows a policy until it keeps a ratio. `table_policy` sets it up.

A policy is a graph of nodes. Each has a place, the policy's servers and backlog, and a link to the
next node for every count of arrivals. With costs scaled so that the ratio is kept while
`offline - policy` stays at least 0:

    credit[x] = offline - policy so far, if the offline side is in state x
    value_to_go[x] = the least offline - policy still to come from x, along the links

A node is made for one history, whose credit it keeps. Its value-to-go starts as if the run ended at
once, and follows its links from then on. A link holds while credit plus value-to-go is at least 0
in every state. A link that fails is moved to any existing node for which it holds, or else to a new
node. A trap is a set of upper bounds on the credit, below which the adversary is known to win. If
every answer leads into a trap, the node is dropped and becomes a trap itself. When no value-to-go
falls any more, the policy keeps the ratio.

A new node gives the answer that stays farthest from the traps of a guide: the adversary's game at a
lower ratio. Each choice adds a learned trap to the guide, since otherwise the policy could put off
a switch for ever. Nothing here has to be trusted, since the policy is then proved.
"""

from typing import NamedTuple

import numpy as np

from adversary.game.state_grid import FloatArray, MoveCosts, bellman_update, minimise_into
from sim.jit import Ints, bare_kernel, inlined, inner

NONE = -1
UNFINISHED, RATIO_HOLDS, ADVERSARY_WINS, OUT_OF_ROOM = range(4)
# After this many sweeps with no new node, a value-to-go may only fall. Otherwise the values can
# oscillate for ever.
_RISING_SWEEPS = 40
_Sum = np.float32
_ZERO, _INF = np.float32(0), np.float32(np.inf)


class TableRules(NamedTuple):
    """The costs at a ratio p / q: the offline side's are scaled by p, and the policy's by q."""

    offline: MoveCosts
    finishing: FloatArray
    extra_cost: FloatArray  # [x, y]: the most that the offline side pays more from x than from y
    # [a, x, y]: the least cost from x of a slot with a arrivals, and then of being as well off as
    # y.
    step_cost: FloatArray
    cost: FloatArray  # [place, a, servers] of the policy's slot, infinite if not allowed
    place: Ints  # [place, a, servers]: the place after that slot, or NONE
    ending: FloatArray  # [place]: the policy's least cost of finishing
    servers: Ints  # [place]


class CreditStore(NamedTuple):
    """Sparse vectors over the offline states, listed by place: credits, or the bounds of traps.

    Item k has the entries from `first[k]` up to `first[k + 1]` of `states` and `credits`.
    """

    items: Ints  # one number: how many items there are
    first: Ints
    states: Ints
    credits: FloatArray
    newest: Ints  # [place]: its latest item, or NONE
    older: Ints  # [item]: the item before it at the same place, or NONE


class Nodes(NamedTuple):
    """The policy's graph. Node n's credit is item n of `store`, and node 0 is the start."""

    store: CreditStore
    place: Ints  # NONE once dropped
    links: Ints
    value_to_go: FloatArray  # [node, offline state once a slot's arrivals are in]
    changed: Ints  # the last sweep in which the node's value-to-go changed
    seen: Ints  # the last sweep in which the node was reachable from the start
    order: Ints  # the nodes reachable in this sweep, breadth first
    clock: Ints  # two numbers: this sweep, and the last sweep that made a node


class Guide(NamedTuple):
    """Traps at the guide's ratio, where the policy's costs count `cost_factor` times.

    Work function u traps a credit at a place if `credit[states[e, u]] < costs[e, u] + value[place,
    u]` for all e.
    """

    states: Ints
    costs: FloatArray
    value: FloatArray
    learned_traps: CreditStore
    cost_factor: np.float32


class Scratch(NamedTuple):
    """Working arrays, allocated once by the caller."""

    tables: FloatArray
    rows: FloatArray  # the memory of `tables`, with each table flattened
    credit: FloatArray
    # The trap that the node would become: a row for the table's ratio, and one for the guide's.
    bounds: FloatArray
    above: FloatArray  # how far the credit is above each of the guide's work functions


class _Transition(NamedTuple):
    """A slot with a arrivals at node n, the credit that it leaves, and the bounds found for n."""

    store: CreditStore
    n: int
    a: int
    credit: FloatArray
    bounds: FloatArray


@bare_kernel
def grow(
    rules: TableRules, nodes: Nodes, traps: CreditStore, guide: Guide, scratch: Scratch, steps: int
) -> int:
    """Sweep the nodes, last first, and repair failing links, for about `steps` steps of work.

    Returns RATIO_HOLDS, ADVERSARY_WINS, OUT_OF_ROOM, or UNFINISHED, after which another call goes
    on.
    """
    store = nodes.store
    if store.items[0] == 0:
        for x in range(len(scratch.credit)):
            scratch.credit[x] = rules.extra_cost[0, x]
        _add_node(rules, nodes, scratch, 0)
    while steps > 0:
        nodes.clock[0] += 1
        sweep = nodes.clock[0]
        converged = True
        for k in range(_list_reachable(nodes) - 1, -1, -1):
            n = nodes.order[k]
            stale = nodes.changed[n] >= sweep - 1
            for a in range(nodes.links.shape[1]):
                m = nodes.links[n, a]
                stale = stale or m == NONE or nodes.changed[m] >= sweep - 1
                if stale and nodes.place[n] != NONE and not _link_holds(rules, nodes, n, a):
                    if (
                        _is_full(store, scratch)
                        or _is_full(traps, scratch)
                        or _is_full(guide.learned_traps, scratch)
                    ):
                        return OUT_OF_ROOM
                    converged = False
                    nodes.links[n, a] = _best_link(rules, nodes, n, a)
                    steps -= store.items[0]
                    if nodes.links[n, a] == NONE:
                        _add_successor(rules, nodes, traps, guide, scratch, n, a)
                        steps -= 10 * len(scratch.above) + traps.items[0]
            if stale and nodes.place[n] != NONE:
                converged &= not _update_value_to_go(rules, nodes, scratch, n)
                steps -= 5 * len(scratch.credit)
        if nodes.place[0] == NONE:
            return ADVERSARY_WINS
        if converged:
            return RATIO_HOLDS
    return UNFINISHED


@inner
def _list_reachable(nodes: Nodes) -> int:
    """Put the nodes reachable from the start in `order`, breadth first. Return their count."""
    sweep = nodes.clock[0]
    done = 0
    found = 1
    nodes.order[0] = 0
    nodes.seen[0] = sweep
    while done < found:
        for m in nodes.links[nodes.order[done]]:
            if m != NONE and nodes.seen[m] != sweep and nodes.place[m] != NONE:
                if nodes.seen[m] != sweep - 1:  # its value-to-go may be out of date
                    nodes.changed[m] = sweep
                nodes.seen[m] = sweep
                nodes.order[found] = m
                found += 1
        done += 1
    return found


@inlined
def _is_full(store: CreditStore, scratch: Scratch) -> bool:
    """Return True if the store may have no room for one more item."""
    count = store.items[0]
    needed = store.first[count] + len(scratch.credit)
    return bool(count == len(store.older) or needed > len(store.states))


@inlined
def _least_total(
    store: CreditStore, n: int, value_to_go: FloatArray, m: int, a: int, cutoff: _Sum
) -> _Sum:
    """Return the minimum of node n's credit plus node m's value-to-go after a arrivals.

    The minimum is over the offline states. The first total below `cutoff` is returned at once.
    """
    first = store.first[n]
    least = _INF
    for e in range(first, store.first[n + 1]):
        total = np.float32(store.credits[e] + value_to_go[m, store.states[e] + np.uint32(a)])
        if total < cutoff:
            if e > first:  # check it earlier next time: it tends to rule out other nodes too
                to = first + ((e - first) >> 2)
                store.credits[e], store.credits[to] = store.credits[to], store.credits[e]
                store.states[e], store.states[to] = store.states[to], store.states[e]
            return total
        least = total if total < least else least
    return least


@inlined
def _link_holds(rules: TableRules, nodes: Nodes, n: int, a: int) -> bool:
    """Return True if node n's link for a arrivals leads to a live node and keeps the ratio."""
    m = nodes.links[n, a]
    if m == NONE or nodes.place[m] == NONE:
        return False
    cost = rules.cost[nodes.place[n], a, rules.servers[nodes.place[m]]]
    return bool(_least_total(nodes.store, n, nodes.value_to_go, m, a, cost) >= cost)


@inner
def _best_link(rules: TableRules, nodes: Nodes, n: int, a: int) -> int:
    """Return the node to which n's link for a arrivals holds with the largest surplus, or NONE."""
    store = nodes.store
    best = NONE
    surplus = _ZERO
    for servers in range(rules.place.shape[2]):
        place = rules.place[nodes.place[n], a, servers]
        cost = rules.cost[nodes.place[n], a, servers]
        m = NONE if place == NONE else store.newest[place]
        newer = NONE
        while m != NONE:
            if nodes.place[m] != NONE:
                least = _least_total(store, n, nodes.value_to_go, m, a, cost + surplus)
                newer = m
                if least >= cost + surplus:
                    best, surplus = m, least - cost
            elif newer != NONE:  # take a dropped node off the list
                store.older[newer] = store.older[m]
            m = store.older[m]
    return best


@inner
def _add_successor(
    rules: TableRules,
    nodes: Nodes,
    traps: CreditStore,
    guide: Guide,
    scratch: Scratch,
    n: int,
    a: int,
) -> None:
    """Link node n, for a arrivals, to a new node, or drop n if every answer leads into a trap.

    Among the answers that avoid the traps, the new node gives the one that is farthest from the
    guide's traps.
    """
    store = nodes.store
    credit = scratch.credit
    here = nodes.place[n]
    credit[:] = _INF
    scratch.bounds[:] = _INF
    for e in range(store.first[n], store.first[n + 1]):
        minimise_into(credit, rules.step_cost[a, store.states[e]], store.credits[e])
    scratch.above[:] = -_INF
    for e in range(len(guide.states)):
        for u in range(len(scratch.above)):
            above = credit[guide.states[e, u]] - guide.costs[e, u]
            scratch.above[u] = above if above > scratch.above[u] else scratch.above[u]

    best = NONE
    farthest = -_INF
    cheapest = _cheapest_state(rules, credit)
    at_own_ratio = _Transition(store, n, a, credit, scratch.bounds[0])
    at_guide_ratio = _Transition(store, n, a, credit, scratch.bounds[1])
    for servers in range(rules.place.shape[2]):
        place = rules.place[here, a, servers]
        cost = rules.cost[here, a, servers]
        if place == NONE:
            continue
        stop = guide.cost_factor * rules.ending[place] - rules.finishing[cheapest]
        distance, known = credit[cheapest] - stop, NONE
        for u in range(len(scratch.above)):
            if scratch.above[u] - guide.value[place, u] < distance:
                distance, known = scratch.above[u] - guide.value[place, u], u
        distance, learned = _nearest_trap(guide.learned_traps, place, credit, distance)
        guide_cost = guide.cost_factor * cost
        if learned != NONE:
            _pull_back_trap(rules, at_guide_ratio, guide.learned_traps, learned, guide_cost)
        elif known != NONE:
            for e in range(len(guide.states)):
                bound = guide.costs[e, known] + guide.value[place, known] + guide_cost
                _pull_back(rules, at_guide_ratio, guide.states[e, known], bound)
        else:
            _pull_back(rules, at_guide_ratio, cheapest, stop + guide_cost)
        distance -= guide_cost

        stop = cost + rules.ending[place] - rules.finishing[cheapest]
        trap = _nearest_trap(traps, place, credit, cost)[1]
        if credit[cheapest] < stop:
            _pull_back(rules, at_own_ratio, cheapest, stop)
        elif trap != NONE:
            _pull_back_trap(rules, at_own_ratio, traps, trap, cost)
        elif distance > farthest:
            best, farthest = servers, distance

    _add_trap(guide.learned_traps, here, at_guide_ratio.bounds)
    if best == NONE:
        _add_trap(traps, here, at_own_ratio.bounds)
        nodes.place[n] = NONE
        nodes.changed[n] = nodes.clock[0]
        return
    for x in range(len(credit)):
        credit[x] -= rules.cost[here, a, best]
    nodes.links[n, a] = _add_node(rules, nodes, scratch, rules.place[here, a, best])


@inner
def _nearest_trap(
    traps: CreditStore, place: int, credit: FloatArray, distance: _Sum
) -> tuple[_Sum, int]:
    """Return how far the credit is above the nearest trap at `place`, and that trap.

    If no trap is nearer than `distance`, the result is `(distance, NONE)`.
    """
    trap = traps.newest[place]
    nearest = NONE
    while trap != NONE:
        above = -_INF
        for e in range(traps.first[trap], traps.first[trap + 1]):
            above = max(above, credit[traps.states[e]] - traps.credits[e])
            if above >= distance:
                break
        if above < distance:
            distance, nearest = above, trap
        trap = traps.older[trap]
    return distance, nearest


@inner
def _pull_back_trap(
    rules: TableRules, slot: _Transition, traps: CreditStore, trap: int, cost: float
) -> None:
    """Apply `_pull_back` to each bound of a trap that lies after a slot of this `cost`."""
    for e in range(traps.first[trap], traps.first[trap + 1]):
        _pull_back(rules, slot, traps.states[e], traps.credits[e] + cost)


@inner
def _pull_back(rules: TableRules, slot: _Transition, y: int, bound: float) -> None:
    """Turn a bound on the credit at y after the slot into a bound on node n's credit before it.

    The new bound is on an entry that attains the credit at y, and is written to `slot.bounds`.
    """
    store, n, a, credit, bounds = slot
    source = NONE
    for e in range(store.first[n], store.first[n + 1]):
        x = int(store.states[e])
        attains = store.credits[e] + rules.step_cost[a, x, y] <= credit[y]
        # Prefer an entry that is bounded already: a trap with fewer entries catches more credits.
        if attains and (source == NONE or bounds[x] < _INF):
            source = x
    bounds[source] = min(bounds[source], bound - rules.step_cost[a, source, y])


@inner
def _add_trap(traps: CreditStore, place: int, bounds: FloatArray) -> None:
    """Store the finite entries of `bounds` as a trap at `place`."""
    trap = _add_item(traps, place)
    for x in range(len(bounds)):
        if bounds[x] < _INF:
            _add_entry(traps, trap, x, bounds[x])


@inner
def _cheapest_state(rules: TableRules, credit: FloatArray) -> int:
    """Return the offline state from which finishing leaves the least credit, or NONE."""
    best, least = NONE, _INF
    for x in range(len(credit)):
        if credit[x] + rules.finishing[x] < least:
            best, least = x, credit[x] + rules.finishing[x]
    return best


@inner
def _add_item(store: CreditStore, place: int) -> int:
    """Start an empty item at `place`, and return its number."""
    item = int(store.items[0])
    store.items[0] = item + 1
    store.first[item + 1] = store.first[item]
    store.older[item] = store.newest[place]
    store.newest[place] = item
    return item


@inlined
def _add_entry(store: CreditStore, item: int, state: int, credit: float) -> None:
    """Append an entry to `item`, which must be the store's latest."""
    e = store.first[item + 1]
    store.states[e] = state
    store.credits[e] = credit
    store.first[item + 1] = e + 1


@inner
def _add_node(rules: TableRules, nodes: Nodes, scratch: Scratch, place: int) -> int:
    """Add a node whose credit is `scratch.credit` without its dominated entries.

    Returns the node's number. `scratch.credit` is overwritten.
    """
    n = _add_item(nodes.store, place)
    credit = scratch.credit
    for _ in range(len(credit)):
        x = _cheapest_state(rules, credit)
        if x == NONE:
            break
        kept = credit[x]
        _add_entry(nodes.store, n, x, kept)
        for y in range(len(credit)):
            credit[y] = _INF if credit[y] >= kept + rules.extra_cost[x, y] else credit[y]
        credit[x] = _INF
    nodes.place[n] = place
    nodes.links[n] = NONE
    nodes.clock[1] = nodes.clock[0]
    nodes.value_to_go[n] = _INF
    _update_value_to_go(rules, nodes, scratch, n)
    return n


@inner
def _update_value_to_go(rules: TableRules, nodes: Nodes, scratch: Scratch, n: int) -> bool:
    """Do a Bellman update of node n along its links. Return True if any value fell."""
    place = nodes.place[n]
    after = scratch.rows[0]
    ending = rules.ending[place]
    for x in range(len(after)):
        after[x] = rules.finishing[x] - ending
    for a in range(nodes.links.shape[1]):
        m = nodes.links[n, a]
        if m != NONE and nodes.place[m] != NONE:
            cost = rules.cost[place, a, rules.servers[nodes.place[m]]]
            onward = nodes.value_to_go[m, a:]
            minimise_into(after[: len(onward)], onward, -cost)
    bellman_update(rules.offline, scratch.tables[0], scratch.tables[1], scratch.tables[2])
    rising = nodes.clock[0] - nodes.clock[1] < _RISING_SWEEPS
    new = scratch.rows[2]
    value_to_go = nodes.value_to_go[n]
    fell = False
    rose = False
    for x in range(len(new)):
        fell |= new[x] < value_to_go[x]
        rose |= new[x] > value_to_go[x]
        value_to_go[x] = new[x] if rising or new[x] < value_to_go[x] else value_to_go[x]
    if fell or (rose and rising):
        nodes.changed[n] = nodes.clock[0]
    return fell
