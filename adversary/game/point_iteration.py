"""Point-based value iteration: bounds on the game's value, improved along sampled plays.

At a ratio r, a place is the policy's servers and backlog, and a credit holds `r * offline cost -
policy cost` so far for each offline state. The game's value is the most that the adversary can
force `policy cost - r * offline cost` to end at. Each place has a list of vectors over the offline
states, and `sign` says which player they serve:

    +1, the adversary:  value >= the most, over the vectors, of min(vector - credit)
    -1, the policy:    -value >= the most, over the vectors, of min(vector + credit)

A backup looks one slot ahead from one credit, and adds the vector of the best move. That vector
also serves every similar credit, so the work functions are never enumerated.

The vectors are estimates: they are carried over from other ratios, and held in float32. `closure`
turns them into a finite strategy, whose ratio is then computed exactly.
"""

from typing import NamedTuple

import numpy as np

from adversary.game.state_grid import FloatArray
from adversary.game.vector_store import (
    BARRED,
    FREE,
    NONE,
    VectorStore,
    append,
    least_at,
    least_sum,
    search,
    take_row,
)
from sim.jit import INT_LIMIT, Ints, bare_kernel, inlined, inner

TIE = np.float32(3e-5)  # costs are in units of alpha
_MIXER = 0x2545F4914F6CDD1D  # an odd multiplier, for hashes
_DECIDED = np.float32(2)  # an answer that is worse than the best by this is not searched further


class Habits(NamedTuple):
    """How a player explores, and how long it keeps a vector that it does not use.

    Each play draws its noise and its rates between 0 and these. The rates are for a time scale.
    """

    length: int  # of a play, in horizons
    noise: float  # added to the value of each move of the adversary
    detours: float  # runs of random arrivals
    slips: float  # random answers
    lifetime: int  # as in `take_row`
    gain: float  # the most that `PointRules.gain` may be, in waiting jobs


class PointRules(NamedTuple):
    """The game at one ratio. The offline side's costs are multiplied by it.

    Its slots with a arrivals that end in state y are those from `first[a, y]` to `first[a, y + 1]`.
    """

    sign: np.float32
    ratio: float
    first: Ints
    source: Ints  # [slot]: the offline state before it
    price: FloatArray  # [slot]
    finishing: FloatArray
    cost: FloatArray  # [place, a, servers] of the policy's slot
    place: Ints  # [place, a, servers]: the place after that slot
    ending: FloatArray  # [place]: the policy's least cost of finishing
    servers: Ints  # [place]
    habits: Habits
    unexplored: FloatArray  # [place]: what is added to the value of stopping while it has no vector
    gain: np.float32  # a smaller improvement adds no vector
    resolution: np.float32  # credits count as equal if they round alike when multiplied by this


class Outlook(NamedTuple):
    """What `look_ahead` found, and working rows."""

    credit: FloatArray  # [a, state] after the slot, without the policy's cost
    value: FloatArray  # [a], with the policy's best answer
    answer: Ints  # [a]
    row: Ints  # [a, servers]: the best vector after that answer, or NONE
    rows: FloatArray


class Mentor(NamedTuple):
    """The adversary's vectors, whose best answers the policy tries in `share` of its plays.

    The policy's own vectors overrate every answer that it has not tried, and these underrate it.
    """

    rules: PointRules
    store: VectorStore
    ahead: Outlook
    share: float


@inlined
def cheapest_slot(rules: PointRules, credit: FloatArray, a: int, y: int) -> int:
    """Return the slot with a arrivals that reaches offline state y with the least credit."""
    best, least = NONE, FREE
    for k in range(rules.first[a, y], rules.first[a, y + 1]):
        if credit[rules.source[k]] + rules.price[k] < least - TIE:
            best, least = k, credit[rules.source[k]] + rules.price[k]
    return best


@inner
def advance(rules: PointRules, credit: FloatArray, after: FloatArray) -> None:
    """Set `after[a]` to the credit after the offline side's slot with a arrivals."""
    for a in range(len(after)):
        for y in range(len(credit)):
            least = BARRED
            for k in range(np.uint32(rules.first[a, y]), np.uint32(rules.first[a, y + 1])):
                least = min(least, credit[rules.source[k]] + rules.price[k])
            after[a, y] = least


@inlined
def fill_query(rules: PointRules, credit: FloatArray, query: FloatArray) -> None:
    """Set `query` to what is added to a vector at this credit."""
    for y in range(len(credit)):
        query[y] = -rules.sign * credit[y]


@inner
def best_vector(
    rules: PointRules,
    store: VectorStore,
    place: int,
    credit: FloatArray,
    query: FloatArray,
    enough: np.float32,
) -> tuple[np.float32, int]:
    """Return the player's best bound and its item, or NONE. The search may stop at `enough`.

    `query` is left holding what is added to a vector.
    """
    fill_query(rules, credit, query)
    optimum, key = least_sum(credit, rules.finishing), place * _MIXER
    for y in range(len(credit)):
        level = np.int32(min((credit[y] - optimum) * rules.resolution, BARRED) + np.float32(0.5))
        mixed = (level + (y << 32)) * _MIXER
        key += int((mixed ^ mixed >> 32) * _MIXER)
    floor = rules.sign * (rules.ending[place] - optimum)
    if rules.sign < 0:  # the policy cannot stop the game
        floor = -BARRED if store.length[place] else floor - rules.unexplored[place]
    return search(store, place, query, key, floor, enough)


@inner
def look_ahead(
    rules: PointRules, store: VectorStore, ahead: Outlook, place: int, credit: FloatArray
) -> int:
    """Fill in `ahead` for one slot from this credit. Return the adversary's best move."""
    advance(rules, credit, ahead.credit)
    store.work[0] += len(rules.source)
    move = 0
    for a in range(len(ahead.value)):
        _best_answer(rules, store, ahead, place, a)
        move = a if ahead.value[a] > ahead.value[move] else move
    return move


@inner
def _best_answer(rules: PointRules, store: VectorStore, ahead: Outlook, place: int, a: int) -> None:
    """Fill in `ahead` for a arrivals, from its credit. A move with no answer is worth -BARRED."""
    is_adversary, kept = rules.sign > 0, rules.servers[place]
    slack = _DECIDED if is_adversary else np.float32(0)
    least, optimum = BARRED, least_sum(ahead.credit[a], rules.finishing)
    for turn in range(rules.cost.shape[2]):
        servers = turn - (turn <= kept) if turn else kept  # the likeliest answer comes first
        cost, to = rules.cost[place, a, servers], rules.place[place, a, servers]
        ahead.row[a, servers] = NONE
        if cost < BARRED and cost + rules.ending[to] - optimum < least + slack:
            enough = least + slack - cost if is_adversary else BARRED
            bound, item = best_vector(rules, store, to, ahead.credit[a], ahead.rows[0], enough)
            if item != NONE:
                ahead.row[a, servers] = store.row[to, item]
            if cost + rules.sign * bound < least:
                least, ahead.answer[a] = cost + rules.sign * bound, servers
    ahead.value[a] = least if least < BARRED else -BARRED


@inner
def _adversary_vector(
    rules: PointRules, store: VectorStore, ahead: Outlook, place: int, credit: FloatArray, a: int
) -> None:
    """Put the vector of move a in `ahead.rows[1]`. It bounds only the schedules that it needs."""
    new, after = ahead.rows[1], ahead.credit[a]
    new[:] = FREE
    last = least_at(after, rules.finishing, least_sum(after, rules.finishing))
    for servers in range(rules.cost.shape[2]):
        cost, row = rules.cost[place, a, servers], ahead.row[a, servers]
        stop = rules.ending[rules.place[place, a, servers]] - rules.finishing[last]
        for y in range(last, last + 1) if row == NONE else range(len(new)):
            bound = stop if row == NONE else store.vectors[row, y]
            if cost < BARRED and bound < BARRED:
                k = cheapest_slot(rules, credit, a, y)
                new[rules.source[k]] = min(new[rules.source[k]], cost + bound - rules.price[k])


@inner
def _policy_vector(
    rules: PointRules, store: VectorStore, ahead: Outlook, place: int, credit: FloatArray
) -> None:
    """Put the vector of the best answers in `ahead.rows[1]`."""
    new, staying, onward = ahead.rows[1], ahead.rows[2], ahead.rows[3]
    for y in range(len(new)):
        new[y] = rules.finishing[y] - rules.ending[place]
    for a in range(len(ahead.value) - 1, -1, -1):
        if not a:
            for y in range(len(new)):
                staying[y] = new[y]
        servers = ahead.answer[a]
        row, to = ahead.row[a, servers], rules.place[place, a, servers]
        for y in range(len(new)):
            unexplored = rules.finishing[y] - rules.ending[to] - rules.unexplored[to]
            onward[y] = unexplored if row == NONE else store.vectors[row, y]
        _pull_back(rules, onward, a, rules.cost[place, a, servers], new)
    # An empty slot that is free to both sides would keep an old estimate alive for ever, so the
    # policy may also answer it by staying where it is.
    kept = rules.servers[place]
    if rules.cost[place, 0, kept] == 0:
        while _pull_back(rules, staying, 0, np.float32(0), staying):
            pass
        if least_sum(staying, credit) >= least_sum(new, credit):
            for y in range(len(new)):
                new[y] = staying[y]


@inner
def _pull_back(
    rules: PointRules, onward: FloatArray, a: int, cost: np.float32, new: FloatArray
) -> bool:
    """Lower `new` to what `onward` leaves before a slot. Return True if any entry fell."""
    fell = False
    for y in range(len(new)):
        for k in range(rules.first[a, y], rules.first[a, y + 1]):
            bound = onward[y] + rules.price[k] - cost
            fell |= bound < new[rules.source[k]] - TIE
            new[rules.source[k]] = min(new[rules.source[k]], bound)
    return fell


@inner
def _backup(
    rules: PointRules, store: VectorStore, ahead: Outlook, place: int, credit: FloatArray
) -> None:
    """Add the vector of the best move or answers at this credit, if it improves the bound."""
    move = look_ahead(rules, store, ahead, place, credit)
    query, new = ahead.rows[0], ahead.rows[1]
    bound = rules.sign * ahead.value[move] - rules.gain
    if rules.sign < 0 and rules.cost[place, 0, rules.servers[place]] == 0:
        bound = BARRED  # staying may do better
    known, item = best_vector(rules, store, place, credit, query, bound)
    is_first = rules.sign < 0 and item == NONE
    if (known >= bound and not is_first) or not store.unused_rows[0]:
        return
    if rules.sign > 0:
        _adversary_vector(rules, store, ahead, place, credit, move)
    else:
        _policy_vector(rules, store, ahead, place, credit)
    bound = least_sum(new, query)
    if bound - rules.gain <= known and not is_first:
        return
    replaces = item != NONE
    for y in range(len(new) if replaces else 0):
        replaces &= new[y] >= store.vectors[store.row[place, item], y]
    if replaces:
        store.last_best[place, item] = -INT_LIMIT  # so that it is soon dropped
    row = take_row(store, place, rules.habits.lifetime)
    append(store, place, row, new, least_at(new, query, bound))


@bare_kernel
def play(
    rules: PointRules,
    store: VectorStore,
    ahead: Outlook,
    mentor: Mentor,
    places: Ints,
    credits: FloatArray,
    time_scale: float,
    seed: int,
) -> None:
    """Sample a play from `places[0]` and `credits[0]`, with a backup at each slot, there and back.

    `time_scale` is the number of slots in which one waiting job costs alpha.
    """
    np.random.seed(seed)
    moves = len(ahead.value)
    detours = rules.habits.detours / time_scale * np.random.random()
    noise = rules.habits.noise * np.random.random()
    slips = rules.habits.slips / time_scale * np.random.random()
    is_guided = np.random.random() < mentor.share
    a = forced = last = 0
    for t in range(len(places) - 1):
        place = places[t]
        _backup(rules, store, ahead, place, credits[t])
        if forced <= 0 and np.random.random() < detours:
            forced = int((4 * np.sqrt(time_scale)) ** np.random.random())
            a = int(np.random.random() * moves)
        if forced <= 0 or ahead.value[a] == -BARRED:
            highest = -np.inf
            for jobs in range(place == 0 and np.random.random() < 0.5, moves):
                value = ahead.value[jobs] - noise * np.log(-np.log(np.random.random()))
                highest, a = (value, jobs) if value > highest else (highest, a)
        forced -= 1
        if ahead.value[a] == -BARRED:
            break
        servers = ahead.answer[a]
        other = servers
        if is_guided:
            seen = mentor.ahead.rows[1]
            for y in range(len(seen)):
                seen[y] = mentor.rules.ratio / rules.ratio * credits[t, y]
            advance(mentor.rules, seen, mentor.ahead.credit)
            _best_answer(mentor.rules, mentor.store, mentor.ahead, place, a)
            other = mentor.ahead.answer[a]
        elif np.random.random() < slips:
            other = rules.servers[place] + int(3 * np.random.random()) - 1
        if 0 <= other < rules.cost.shape[2] and rules.cost[place, a, other] < BARRED:
            servers = other
        last = t + 1
        places[last] = rules.place[place, a, servers]
        optimum = least_sum(ahead.credit[a], rules.finishing)
        for y in range(credits.shape[1]):
            credits[last, y] = ahead.credit[a, y] - optimum
    for t in range(last, -1, -1):
        _backup(rules, store, ahead, places[t], credits[t])
