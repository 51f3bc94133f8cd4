"""Lists of vectors, one list for each place, and the search for the best vector of a list.

A query adds a row to each vector, and wants the one whose least entry is then the highest.
"""

from typing import NamedTuple

import numpy as np

from adversary.game.state_grid import FloatArray
from sim.jit import Ints, inlined, inner, reduction

NONE = -1
# Stands for an impossible state or move. An entry that a vector leaves free is larger still.
BARRED, FREE = np.float32(1e9), np.float32(4e9)
BYTES_PER_ITEM = 44
_HOT = 4
_MAX_MEMO_BITS = 18


class VectorStore(NamedTuple):
    """The vectors. Item k of a place is row `row[place, k]` of `vectors`.

    Each item keeps the entries that last ruled it out, since those mostly do so again. Most queries
    come several times, and `memo` limits a repeated search to the items added since the last. The
    time at a place is the number of its searches.
    """

    vectors: FloatArray
    length: Ints  # [place]: its items
    row: Ints
    hot_states: Ints  # [place, item, entry]
    hot_values: FloatArray
    added: Ints  # [place, item]: when it was added, which rises with the item
    last_best: Ints  # [place, item]: when it was last the best
    searches: Ints  # [place]
    memo: Ints  # rows: a query's hash, the `added` of its best item or NONE, and when that was so
    unused_rows: Ints  # a stack, whose first number is its height
    work: Ints  # one number: the items and slots that have been looked at


def empty_store(places: int, items: int, rows: int, states: int) -> VectorStore:
    """Return a store with room for `rows` vectors, and at most `items` at one place."""
    shape = places, items
    return VectorStore(
        np.zeros((rows, states), np.float32),
        np.zeros(places, int),
        np.zeros(shape, np.int32),
        np.zeros((*shape, _HOT), np.uint16),
        np.zeros((*shape, _HOT), np.float32),
        np.zeros(shape, int),
        np.zeros(shape, int),
        np.zeros(places, int),
        np.zeros((2 ** min(rows.bit_length() - 1, _MAX_MEMO_BITS), 3), int),
        np.arange(rows, -1, -1, dtype=np.int32),
        np.zeros(1, int),
    )


def snapshot(store: VectorStore) -> VectorStore:
    """Return a copy that another thread may search. It has no room for more vectors."""
    longest = max(1, store.length.max())
    is_listed = np.arange(longest) < store.length[:, None]
    return VectorStore(
        store.vectors[store.row[:, :longest][is_listed]],
        store.length.copy(),
        np.cumsum(is_listed, dtype=np.int32).reshape(-1, longest) - np.int32(1),
        store.hot_states[:, :longest].copy(),
        store.hot_values[:, :longest].copy(),
        store.added[:, :longest].copy(),
        store.last_best[:, :longest].copy(),
        store.searches.copy(),
        np.zeros_like(store.memo),
        np.zeros(1, np.int32),
        np.zeros(1, int),
    )


def clear(store: VectorStore) -> None:
    store.length[:] = store.memo[:] = 0
    store.unused_rows[:] = np.arange(len(store.vectors), -1, -1)


def rescale(store: VectorStore, factor: float, fall: float) -> None:
    """Multiply every finite entry by `factor`, and lower it by `fall`."""
    store.memo[:] = 0
    places, items = np.nonzero(np.arange(store.length.max()) < store.length[:, None])
    for table, rows in (
        (store.vectors, store.row[places, items]),
        (store.hot_values, (places, items)),
    ):
        old = table[rows]
        table[rows] = np.where(old < BARRED / 2, old * factor - fall, old)


def lower_below(store: VectorStore, place: int, query: FloatArray, ceiling: float) -> None:
    """Lower each vector of a place until its least entry, with `query` added, is at the ceiling."""
    count = store.length[place]
    rows = store.row[place, :count]
    fall = ((store.vectors[rows] + query).min(axis=1, keepdims=True) - ceiling).clip(0)
    store.vectors[rows] -= fall
    store.hot_values[place, :count] -= fall
    # They all count as new, so that no memo of an earlier search holds.
    store.added[place, :count] = store.searches[place] + 1 + np.arange(count)
    store.searches[place] += count
    store.last_best[place, :count] += count  # which must not age them


@reduction
def least_sum(left: FloatArray, right: FloatArray) -> np.float32:
    least = np.float32(2) * FREE
    for y in range(len(left)):
        least = min(least, left[y] + right[y])
    return least


@inlined
def least_at(left: FloatArray, right: FloatArray, least: np.float32) -> int:
    """Return the index at which `least_sum` found `least`."""
    for y in range(len(left)):
        if left[y] + right[y] <= least:
            return y
    return 0


@inner
def scan(
    store: VectorStore,
    place: int,
    oldest: int,
    query: FloatArray,
    best: np.float32,
    item: int,
    enough: np.float32,
) -> tuple[np.float32, int]:
    """Improve on `best` and its item among the items from `oldest` on. It may stop at `enough`."""
    states, values = store.hot_states[place], store.hot_values[place]
    store.work[0] += store.length[place] - oldest + len(query)
    y = 0
    # The `max` tells the compiler that no index is negative.
    for k in range(store.length[place] - 1, max(oldest, 0) - 1, -1):
        first = min(values[k, 0] + query[states[k, 0]], values[k, 1] + query[states[k, 1]])
        second = min(values[k, 2] + query[states[k, 2]], values[k, 3] + query[states[k, 3]])
        if min(first, second) <= best:
            continue
        vector = store.vectors[store.row[place, k]]
        if vector[y] + query[y] > best:  # y ruled out the last one
            bound = least_sum(vector, query)
            y = least_at(vector, query, bound)
            if bound > best:
                best, item = bound, k
                if best >= enough:
                    break
                continue
        for hot in range(_HOT - 1, 0, -1):
            states[k, hot], values[k, hot] = states[k, hot - 1], values[k, hot - 1]
        states[k, 0], values[k, 0] = y, vector[y]
    return best, item


@inner
def search(
    store: VectorStore,
    place: int,
    query: FloatArray,
    key: int,
    floor: np.float32,
    enough: np.float32,
) -> tuple[np.float32, int]:
    """Return the best bound and its item, or else `floor` and NONE. It may stop at `enough`.

    `key` is a hash of the place and of the query. Queries that differ by a constant may share it,
    if their floors differ by the same.
    """
    memo, added = store.memo[key >> 24 & (len(store.memo) - 1)], store.added[place]
    best, item, count = floor, NONE, store.length[place]
    if memo[0] != key:
        memo[0], memo[1], memo[2] = key, NONE, 0
    elif memo[1] != NONE:
        known = _first_since(added, count, memo[1])
        if known == count or added[known] != memo[1]:  # it has been dropped
            memo[2] = 0
        else:
            best = max(least_sum(store.vectors[store.row[place, known]], query), floor)
            item = known if best > floor else NONE
    if best < enough or item == NONE:
        oldest = _first_since(added, count, memo[2])
        best, item = scan(store, place, oldest, query, best, item, enough)
    store.searches[place] += 1
    memo[1] = NONE
    if best < enough:
        memo[2] = store.searches[place]
    if item != NONE:
        memo[1], store.last_best[place, item] = added[item], store.searches[place]
    return best, item


@inlined
def _first_since(added: Ints, count: int, time: int) -> int:
    """Return the first of `count` items that was added at this time or later, by bisection."""
    low, high = 0, count if time > 0 else 0
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if added[middle] < time else (low, middle)
    return low


@inner
def append(store: VectorStore, place: int, row: int, vector: FloatArray, y: int) -> None:
    """Copy a vector to a row, as the last item of a place. Entry y is the first to be tested."""
    item = store.length[place]
    store.length[place] += 1
    store.searches[place] += 1
    store.row[place, item] = row
    for z in range(len(vector)):
        store.vectors[row, z] = vector[z]
    store.hot_states[place, item] = y
    store.hot_values[place, item] = vector[y]
    store.added[place, item] = store.last_best[place, item] = store.searches[place]


@inner
def take_row(store: VectorStore, place: int, lifetime: int) -> int:
    """Return an unused row for a place. Now and then, first drop its items that are not used.

    An item is dropped if it was never the best in `lifetime` searches for each item of the place.
    """
    count, unused = store.length[place], store.unused_rows
    is_full = count == store.row.shape[1]
    if is_full or count % (16 + count // 512 * 16) == 15:
        oldest = count * 9 // 10 if is_full else lifetime * (count + 20)
        kept = 0
        for k in range(count):
            if store.searches[place] - store.last_best[place, k] < oldest:
                store.row[place, kept] = store.row[place, k]
                store.added[place, kept] = store.added[place, k]
                store.last_best[place, kept] = store.last_best[place, k]
                for hot in range(_HOT):
                    store.hot_states[place, kept, hot] = store.hot_states[place, k, hot]
                    store.hot_values[place, kept, hot] = store.hot_values[place, k, hot]
                kept += 1
            else:
                unused[0] += 1
                unused[unused[0]] = store.row[place, k]
        store.length[place] = kept
    unused[0] -= 1
    return int(unused[unused[0] + 1])
