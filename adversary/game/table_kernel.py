"""The kernel that grows a policy until it keeps a ratio. `controller` sets it up.

A policy is a graph of nodes. Each has a place, the policy's servers and backlog, and a link to the
next node for every count of arrivals. With costs scaled so that the ratio is kept while
`offline - policy` stays at least 0:

    credit[x] = offline - policy so far, if the offline side is in state x
    outlook[x] = the least offline - policy still to come from x, along the links

A node is made for one history, whose credit it keeps. Its outlook starts as if the run ended at
once, and follows its links from then on. A link holds while credit plus outlook is at least 0 in
every state. One that fails moves to any node for which it holds, or else to a new node. If every
answer leads into a trap, a credit from which the adversary is known to win, the node is dropped and
becomes a trap itself. When no outlook falls any more, the policy keeps the ratio.

A new node gives the answer that stays farthest from the traps of a guide: the adversary's game at a
lower ratio. Each choice adds a trap to the guide, or it could put off a switch for ever. Nothing
here has to be trusted, since the policy is then proved.
"""

from typing import NamedTuple

import numpy as np

from adversary.game.state_grid import MoveCosts, Table, back_up, lower_to
from sim.jit import Ints, bare_kernel, inlined, inner

NONE = -1
UNFINISHED, KEPT, LOST, FULL = range(4)
_PATIENCE = 40  # sweeps with no new node, after which outlooks only fall: they can swing for ever
_Sum = np.float32
_ZERO, _INF = np.float32(0), np.float32(np.inf)


class TableRules(NamedTuple):
    """For a ratio p / q, the offline side's tables are scaled by p and the policy's by q."""

    offline: MoveCosts
    finishing: Table
    more: Table  # [x, y]: the most that the offline side pays more from x than from y
    step: Table  # [a, x, y]: the least for a slot with a arrivals, and then being as well off as y
    cost: Table  # [place, a, servers] of the policy's slot, infinite if it is not open
    place: Ints  # and where it leads
    ending: Table  # [place]: the policy's least cost of finishing
    servers: Ints  # [place]


class Shelf(NamedTuple):
    """Sparse credits by place. Item k has the entries from `first[k]` to `first[k + 1]`."""

    items: Ints
    first: Ints
    states: Ints
    credits: Table
    newest: Ints  # by place
    older: Ints  # the next item of the same place


class Nodes(NamedTuple):
    shelf: Shelf
    place: Ints  # NONE once dropped
    links: Ints
    outlook: Table  # once a slot's arrivals are in
    changed: Ints  # the last sweep in which its outlook did
    seen: Ints  # the last sweep in which the start led to it
    order: Ints  # those of this sweep
    clock: Ints  # this sweep, and the last to make a node


class Guide(NamedTuple):
    """Traps at the guide's ratio, where the policy pays `charge` times as much.

    Work function u is one where `credit[states[e, u]] < costs[e, u] + value[place, u]` for all e.
    """

    states: Ints
    costs: Table
    value: Table
    lessons: Shelf
    charge: np.float32


class Scratch(NamedTuple):
    tables: Table
    rows: Table  # the same memory
    credit: Table
    bounds: Table  # of the trap that a node would be: a row for our ratio, and one for the guide's
    above: Table  # how far the credit is above each of the guide's work functions


class _Transition(NamedTuple):
    """A slot with a arrivals at node n, the credit that it leaves, and the bounds found for n."""

    shelf: Shelf
    n: int
    a: int
    credit: Table
    bounds: Table


@bare_kernel
def grow(
    rules: TableRules, nodes: Nodes, traps: Shelf, guide: Guide, work: Scratch, steps: int
) -> int:
    """Sweep the policy, last node first, for about so many steps. Returns how it stands."""
    shelf = nodes.shelf
    if shelf.items[0] == 0:
        for x in range(len(work.credit)):
            work.credit[x] = rules.more[0, x]
        _add_node(rules, nodes, work, 0)
    while steps > 0:
        nodes.clock[0] += 1
        time, at_rest = nodes.clock[0], True
        for k in range(_list_reachable(nodes) - 1, -1, -1):
            n = nodes.order[k]
            due = nodes.changed[n] >= time - 1
            for a in range(nodes.links.shape[1]):
                m = nodes.links[n, a]
                due = due or m == NONE or nodes.changed[m] >= time - 1
                if due and nodes.place[n] != NONE and not _holds(rules, nodes, n, a):
                    if (
                        _is_full(shelf, work)
                        or _is_full(traps, work)
                        or _is_full(guide.lessons, work)
                    ):
                        return FULL
                    at_rest, nodes.links[n, a] = False, _best_link(rules, nodes, n, a)
                    steps -= shelf.items[0]
                    if nodes.links[n, a] == NONE:
                        _branch(rules, nodes, traps, guide, work, n, a)
                        steps -= 10 * len(work.above) + traps.items[0]
            if due and nodes.place[n] != NONE:
                at_rest &= not _update(rules, nodes, work, n)
                steps -= 5 * len(work.credit)
        if nodes.place[0] == NONE:
            return LOST
        if at_rest:
            return KEPT
    return UNFINISHED


@inner
def _list_reachable(nodes: Nodes) -> int:
    """Put the nodes that the start leads to in `order`, breadth first. Returns how many."""
    time, done, found = nodes.clock[0], 0, 1
    nodes.order[0], nodes.seen[0] = 0, time
    while done < found:
        for m in nodes.links[nodes.order[done]]:
            if m != NONE and nodes.seen[m] != time and nodes.place[m] != NONE:
                if nodes.seen[m] != time - 1:  # it has missed a sweep
                    nodes.changed[m] = time
                nodes.seen[m], nodes.order[found] = time, m
                found += 1
        done += 1
    return found


@inlined
def _is_full(shelf: Shelf, work: Scratch) -> bool:
    count = shelf.items[0]
    needed = shelf.first[count] + len(work.credit)
    return bool(count == len(shelf.older) or needed > len(shelf.states))


@inlined
def _least(shelf: Shelf, n: int, outlook: Table, m: int, a: int, bar: _Sum) -> _Sum:
    """The least of node n's credit plus node m's outlook after a arrivals, or any below `bar`."""
    first, least = shelf.first[n], _INF
    for e in range(first, shelf.first[n + 1]):
        total = np.float32(shelf.credits[e] + outlook[m, shelf.states[e] + np.uint32(a)])
        if total < bar:
            if e > first:  # the entry that refuses one node tends to refuse the next
                to = first + ((e - first) >> 2)
                shelf.credits[e], shelf.credits[to] = shelf.credits[to], shelf.credits[e]
                shelf.states[e], shelf.states[to] = shelf.states[to], shelf.states[e]
            return total
        least = total if total < least else least
    return least


@inlined
def _holds(rules: TableRules, nodes: Nodes, n: int, a: int) -> bool:
    m = nodes.links[n, a]
    if m == NONE or nodes.place[m] == NONE:
        return False
    cost = rules.cost[nodes.place[n], a, rules.servers[nodes.place[m]]]
    return bool(_least(nodes.shelf, n, nodes.outlook, m, a, cost) >= cost)


@inner
def _best_link(rules: TableRules, nodes: Nodes, n: int, a: int) -> int:
    """The node to which a link holds with the most to spare, or NONE."""
    shelf, best, spare = nodes.shelf, NONE, _ZERO
    for servers in range(rules.place.shape[2]):
        place, cost = (
            rules.place[nodes.place[n], a, servers],
            rules.cost[nodes.place[n], a, servers],
        )
        m, newer = NONE if place == NONE else shelf.newest[place], NONE
        while m != NONE:
            if nodes.place[m] != NONE:
                least, newer = _least(shelf, n, nodes.outlook, m, a, cost + spare), m
                if least >= cost + spare:
                    best, spare = m, least - cost
            elif newer != NONE:  # take a dropped node off the list
                shelf.older[newer] = shelf.older[m]
            m = shelf.older[m]
    return best


@inner
def _branch(
    rules: TableRules, nodes: Nodes, traps: Shelf, guide: Guide, work: Scratch, n: int, a: int
) -> None:
    """Link to a new node, for the guide's best answer that is no trap. With none, drop node n."""
    shelf, credit, here = nodes.shelf, work.credit, nodes.place[n]
    credit[:] = _INF
    work.bounds[:] = _INF
    for e in range(shelf.first[n], shelf.first[n + 1]):
        lower_to(credit, rules.step[a, shelf.states[e]], shelf.credits[e])
    work.above[:] = -_INF
    for e in range(len(guide.states)):
        for u in range(len(work.above)):
            above = credit[guide.states[e, u]] - guide.costs[e, u]
            work.above[u] = above if above > work.above[u] else work.above[u]

    best, widest, cheapest = NONE, -_INF, _cheapest(rules, credit)
    trapped = _Transition(shelf, n, a, credit, work.bounds[0])
    taught = _Transition(shelf, n, a, credit, work.bounds[1])
    for servers in range(rules.place.shape[2]):
        place, cost = rules.place[here, a, servers], rules.cost[here, a, servers]
        if place == NONE:
            continue
        stop = guide.charge * rules.ending[place] - rules.finishing[cheapest]
        room, known = credit[cheapest] - stop, NONE
        for u in range(len(work.above)):
            if work.above[u] - guide.value[place, u] < room:
                room, known = work.above[u] - guide.value[place, u], u
        room, lesson = _nearest(guide.lessons, place, credit, room)
        charged = guide.charge * cost
        if lesson != NONE:
            _pull_back_item(rules, taught, guide.lessons, lesson, charged)
        elif known != NONE:
            for e in range(len(guide.states)):
                bound = guide.costs[e, known] + guide.value[place, known] + charged
                _pull_back(rules, taught, guide.states[e, known], bound)
        else:
            _pull_back(rules, taught, cheapest, stop + charged)
        room -= charged

        stop = cost + rules.ending[place] - rules.finishing[cheapest]
        trap = _nearest(traps, place, credit, cost)[1]
        if credit[cheapest] < stop:
            _pull_back(rules, trapped, cheapest, stop)
        elif trap != NONE:
            _pull_back_item(rules, trapped, traps, trap, cost)
        elif room > widest:
            best, widest = servers, room

    _add_bounds(guide.lessons, here, taught.bounds)
    if best == NONE:
        _add_bounds(traps, here, trapped.bounds)
        nodes.place[n], nodes.changed[n] = NONE, nodes.clock[0]
        return
    for x in range(len(credit)):
        credit[x] -= rules.cost[here, a, best]
    nodes.links[n, a] = _add_node(rules, nodes, work, rules.place[here, a, best])


@inner
def _nearest(traps: Shelf, place: int, credit: Table, room: _Sum) -> tuple[_Sum, int]:
    """How far the credit is above the nearest trap, and which it is, if less than `room`."""
    trap, nearest = traps.newest[place], NONE
    while trap != NONE:
        above = -_INF
        for e in range(traps.first[trap], traps.first[trap + 1]):
            above = max(above, credit[traps.states[e]] - traps.credits[e])
            if above >= room:
                break
        if above < room:
            room, nearest = above, trap
        trap = traps.older[trap]
    return room, nearest


@inner
def _pull_back_item(
    rules: TableRules, slot: _Transition, traps: Shelf, trap: int, cost: float
) -> None:
    for e in range(traps.first[trap], traps.first[trap + 1]):
        _pull_back(rules, slot, traps.states[e], traps.credits[e] + cost)


@inner
def _pull_back(rules: TableRules, slot: _Transition, y: int, bound: float) -> None:
    """Bound an entry of node n's credit, so that the slot leaves less than `bound` at y."""
    shelf, n, a, credit, bounds = slot
    source = NONE
    for e in range(shelf.first[n], shelf.first[n + 1]):
        x = int(shelf.states[e])
        attains = shelf.credits[e] + rules.step[a, x, y] <= credit[y]
        if attains and (source == NONE or bounds[x] < _INF):  # fewer entries catch more
            source = x
    bounds[source] = min(bounds[source], bound - rules.step[a, source, y])


@inner
def _add_bounds(traps: Shelf, place: int, bounds: Table) -> None:
    trap = _add_item(traps, place)
    for x in range(len(bounds)):
        if bounds[x] < _INF:
            _add_entry(traps, trap, x, bounds[x])


@inner
def _cheapest(rules: TableRules, credit: Table) -> int:
    """The offline state from which finishing leaves the least credit, or NONE."""
    best, least = NONE, _INF
    for x in range(len(credit)):
        if credit[x] + rules.finishing[x] < least:
            best, least = x, credit[x] + rules.finishing[x]
    return best


@inner
def _add_item(shelf: Shelf, place: int) -> int:
    item = int(shelf.items[0])
    shelf.items[0], shelf.first[item + 1] = item + 1, shelf.first[item]
    shelf.older[item], shelf.newest[place] = shelf.newest[place], item
    return item


@inlined
def _add_entry(shelf: Shelf, item: int, state: int, credit: float) -> None:
    e = shelf.first[item + 1]
    shelf.states[e], shelf.credits[e], shelf.first[item + 1] = state, credit, e + 1


@inner
def _add_node(rules: TableRules, nodes: Nodes, work: Scratch, place: int) -> int:
    """Make a node of the scratch credit, without the entries that others outdo."""
    n, credit = _add_item(nodes.shelf, place), work.credit
    for _ in range(len(credit)):
        x = _cheapest(rules, credit)
        if x == NONE:
            break
        kept = credit[x]
        _add_entry(nodes.shelf, n, x, kept)
        for y in range(len(credit)):
            credit[y] = _INF if credit[y] >= kept + rules.more[x, y] else credit[y]
        credit[x] = _INF
    nodes.place[n], nodes.links[n], nodes.clock[1] = place, NONE, nodes.clock[0]
    nodes.outlook[n] = _INF
    _update(rules, nodes, work, n)
    return n


@inner
def _update(rules: TableRules, nodes: Nodes, work: Scratch, n: int) -> bool:
    """Recompute a node's outlook from its links. Returns whether it fell anywhere."""
    place, after = nodes.place[n], work.rows[0]
    ending = rules.ending[place]
    for x in range(len(after)):
        after[x] = rules.finishing[x] - ending
    for a in range(nodes.links.shape[1]):
        m = nodes.links[n, a]
        if m != NONE and nodes.place[m] != NONE:
            cost = rules.cost[place, a, rules.servers[nodes.place[m]]]
            onward = nodes.outlook[m, a:]
            lower_to(after[: len(onward)], onward, -cost)
    back_up(rules.offline, work.tables[0], work.tables[1], work.tables[2])
    rising = nodes.clock[0] - nodes.clock[1] < _PATIENCE
    new, outlook, fell, rose = work.rows[2], nodes.outlook[n], False, False
    for x in range(len(new)):
        fell |= new[x] < outlook[x]
        rose |= new[x] > outlook[x]
        outlook[x] = new[x] if rising or new[x] < outlook[x] else outlook[x]
    if fell or (rose and rising):
        nodes.changed[n] = nodes.clock[0]
    return fell
