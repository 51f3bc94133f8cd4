"""A finite strategy for either player, read off the vectors of `point_iteration`.

Each node has a place, a vector as its label, and the credit that is worst for the player among all
plays that reach it. A play joins an existing node if that node's label still promises a margin for
it. Otherwise the best vector gets a node. The strategy closes when no node's credit gets worse.
"""

from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.game.point_iteration import (
    TIE,
    Outlook,
    PointRules,
    advance,
    best_vector,
    cheapest_slot,
    fill_query,
    look_ahead,
)
from adversary.game.point_player import ADVERSARY, PointPlayer
from adversary.game.state_grid import FloatArray
from adversary.game.vector_store import (
    BARRED,
    FREE,
    NONE,
    VectorStore,
    append,
    clear,
    empty_store,
    least_sum,
    lower_below,
    scan,
    take_row,
)
from sim.jit import Ints, bare_kernel, inlined, inner

_RETRIES = 2  # of a node that fails
_PATIENCE = 20  # visits to a node


class Strategy(NamedTuple):
    """The nodes, of which 0 is the start.

    The adversary sends `move[node]` jobs, and has a link for each answer: NONE where it stops. The
    policy has a link for each count of arrivals.
    """

    size: Ints  # one number: how many nodes there are
    place: Ints
    labels: VectorStore  # a node's label is the row of its own number
    credit: FloatArray
    move: Ints
    links: Ints
    is_stale: Ints  # its credit has got worse since its links were chosen
    visits: Ints
    has_failed: Ints  # the vectors promise no win one slot after it
    # A credit that is worse by less than this share of the slot's cost is not passed on. A cycle
    # that barely loses would take many turns to use up the margin, and barely changes the ratio.
    tolerance: np.float32


def close(
    player: PointPlayer, margin: float, tolerance: float, max_work: float, budget: Budget
) -> Strategy | None:
    """Return a finite strategy, or None if the vectors promised too much.

    Where a node fails, plays from there look for better vectors. If it fails again, the vectors
    that promised more are lowered, and the nodes before it choose again. It also gives up once
    `player.work` passes `max_work`.
    """
    store, nodes = player.store, _start_node(player, tolerance)
    failures = np.zeros(len(nodes.place), np.int32)
    while stale := _sweep(player.rules, store, player.ahead, nodes, np.float32(margin)):
        player.charge(budget)
        count = nodes.size[0]
        if (
            stale == NONE
            or player.work > max_work
            or (nodes.has_failed[0] and failures[0] >= _RETRIES)
            or failures[:count].sum() > 100 + count / 3
        ):
            return None
        for node in np.flatnonzero((nodes.has_failed > 0)[:count] & (failures[:count] <= _RETRIES)):
            place, credit = nodes.place[node], nodes.credit[node]
            failures[node] += 1
            if failures[node] <= _RETRIES:
                player.play(place, credit, player.horizon // 2, budget)
                nodes.has_failed[node], nodes.is_stale[node], nodes.move[node] = 0, 1, NONE
            else:
                lower_below(store, place, -player.sign * credit, -0.01)
                # No scan finds its label again.
                nodes.labels.hot_values[place, nodes.labels.row[place] == node] = -FREE
                nodes.is_stale[:count] |= (nodes.links[:count] == node).any(axis=1)
    return nodes


def keep_only_labels(player: PointPlayer, nodes: Strategy) -> None:
    """Replace the player's vectors by a closed strategy's labels, which are far fewer."""
    clear(player.store)
    _add_labels(player.store, nodes, player.rules.habits.lifetime)


@bare_kernel
def _add_labels(store: VectorStore, nodes: Strategy, lifetime: int) -> None:
    for node in range(1, nodes.size[0]):
        if not nodes.has_failed[node] and store.unused_rows[0]:
            row = take_row(store, nodes.place[node], lifetime)
            append(store, nodes.place[node], row, nodes.labels.vectors[node], 0)


def _start_node(player: PointPlayer, tolerance: float) -> Strategy:
    """Return a strategy with room for `player.max_nodes`, whose only node is the start."""
    size, states = player.max_nodes, player.offline.size
    places, items = player.store.row.shape
    labels = empty_store(places, items // 2, size, states)._replace(work=player.store.work)
    place, move, is_stale, visits, has_failed = np.zeros((5, size), np.int32)
    credit = np.zeros((size, states), np.float32)
    links = np.zeros(
        (size, player.rules.cost.shape[2 if player.sign == ADVERSARY else 1]), np.int32
    )
    credit[0], move[0], is_stale[0] = player.first_credit(), NONE, 1
    flags = is_stale, visits, has_failed
    return Strategy(
        np.ones(1, int), place, labels, credit, move, links, *flags, np.float32(tolerance)
    )


@bare_kernel
def _sweep(
    rules: PointRules, store: VectorStore, ahead: Outlook, nodes: Strategy, margin: np.float32
) -> int:
    """Pass on the credit of each stale node. Return how many there were, or NONE if out of room."""
    node = visited = 0
    while node < nodes.size[0]:
        if nodes.size[0] + nodes.links.shape[1] > len(nodes.place):
            return NONE
        if nodes.is_stale[node] and not nodes.has_failed[node]:
            nodes.is_stale[node] = 0
            visited += 1
            nodes.visits[node] += 1
            advance(rules, nodes.credit[node], ahead.credit)
            store.work[0] += 2 * len(rules.source)
            if not _links_hold(rules, ahead, nodes, node, margin):
                _choose_links(rules, store, ahead, nodes, node, margin)
            for branch in range(0 if nodes.has_failed[node] else nodes.links.shape[1]):
                if nodes.links[node, branch] != NONE:
                    _pass_credit(rules, ahead, nodes, node, branch)
        node += 1
    return visited


@inlined
def _slot(rules: PointRules, nodes: Strategy, node: int, branch: int, to: int) -> tuple[int, int]:
    """Return the arrivals and the servers of a node's branch, if it leads to node `to`."""
    if rules.sign > 0:
        return int(nodes.move[node]), branch
    return branch, int(rules.servers[nodes.place[to]])


@inner
def _promise(
    rules: PointRules, ahead: Outlook, label: FloatArray, a: int, cost: np.float32
) -> np.float32:
    """Return the margin that a label promises after a slot with a arrivals and this cost."""
    fill_query(rules, ahead.credit[a], ahead.rows[0])
    return np.float32(least_sum(label, ahead.rows[0]) + rules.sign * cost)


@inner
def _may_stop(rules: PointRules, ahead: Outlook, place: int, a: int, servers: int) -> bool:
    """Return True if the adversary needs no link for this answer."""
    paid = rules.cost[place, a, servers] + rules.ending[rules.place[place, a, servers]]
    return bool(paid >= least_sum(ahead.credit[a], rules.finishing))


@inner
def _links_hold(
    rules: PointRules,
    ahead: Outlook,
    nodes: Strategy,
    node: int,
    margin: np.float32,
) -> bool:
    """Return True if a node has links, and each still has half the margin."""
    place = nodes.place[node]
    holds = nodes.move[node] != NONE
    for branch in range(nodes.links.shape[1] if holds else 0):
        to = nodes.links[node, branch]
        a, servers = _slot(rules, nodes, node, branch, to)
        if to == NONE:
            holds &= _may_stop(rules, ahead, place, a, servers)
        elif to:
            cost = rules.cost[place, a, servers]
            holds &= _promise(rules, ahead, nodes.labels.vectors[to], a, cost) >= margin / 2
            holds &= not nodes.has_failed[to]
    return bool(holds)


@inner
def _choose_links(
    rules: PointRules,
    store: VectorStore,
    ahead: Outlook,
    nodes: Strategy,
    node: int,
    margin: np.float32,
) -> None:
    """Give a node new links, or else mark it as failed."""
    place, query = nodes.place[node], ahead.rows[0]
    move = nodes.move[node] = look_ahead(rules, store, ahead, place, nodes.credit[node])
    for branch in range(nodes.links.shape[1]):
        nodes.links[node, branch] = NONE
        a, servers = (move, branch) if rules.sign > 0 else (branch, ahead.answer[branch])
        if rules.sign > 0 and _may_stop(rules, ahead, place, a, servers):
            continue
        if rules.sign < 0 and not node and not a:  # no job has come yet
            nodes.links[node, branch] = node
            continue
        cost, to = rules.cost[place, a, servers], rules.place[place, a, servers]
        offered, item = best_vector(rules, store, to, ahead.credit[a], query, BARRED)
        offered += rules.sign * cost
        needed = max(min(margin, offered - TIE), np.float32(0)) - rules.sign * cost
        best = scan(nodes.labels, to, 0, query, needed, NONE, BARRED)[1]
        best = NONE if best == NONE else nodes.labels.row[to, best]
        is_full = nodes.labels.length[to] == nodes.labels.row.shape[1]
        if best == NONE and (item == NONE or offered < 0 or is_full or ahead.value[a] == -BARRED):
            nodes.has_failed[node] = 1
            return
        if best == NONE:
            best = _add_node(rules, nodes, to, store.vectors[store.row[to, item]])
        nodes.links[node, branch] = best


@inner
def _add_node(rules: PointRules, nodes: Strategy, place: int, label: FloatArray) -> int:
    node = nodes.size[0]
    nodes.size[0] += 1
    nodes.place[node], nodes.move[node] = place, NONE
    nodes.credit[node] = -rules.sign * BARRED
    append(nodes.labels, place, node, label, 0)
    return int(node)


@inner
def _pass_credit(
    rules: PointRules, ahead: Outlook, nodes: Strategy, node: int, branch: int
) -> None:
    """Make the credit of a link's target as bad as the one that the link brings."""
    to = nodes.links[node, branch]
    a, servers = _slot(rules, nodes, node, branch, to)
    cost, credit = rules.cost[nodes.place[node], a, servers], nodes.credit[to]
    for y in range(len(credit)):
        if rules.sign * (ahead.credit[a, y] - cost - credit[y]) > TIE / 10 + nodes.tolerance * cost:
            # A schedule that the label does not need could grow dearer on every turn of a cycle.
            is_dropped = nodes.visits[to] > _PATIENCE and nodes.labels.vectors[to, y] >= BARRED
            credit[y] = BARRED if is_dropped else ahead.credit[a, y] - cost
            nodes.is_stale[to] = 1


@bare_kernel
def cheapest_slots(rules: PointRules, credits: FloatArray, moves: Ints, slots: Ints) -> None:
    """Set `slots[node, y]` to the offline slot by which the node's move best reaches state y."""
    for node in range(len(slots)):
        for y in range(slots.shape[1]):
            slots[node, y] = cheapest_slot(rules, credits[node], moves[node], y)
