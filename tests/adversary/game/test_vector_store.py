import numpy as np

from adversary.game import vector_store
from adversary.game.vector_store import BARRED, NONE
from sim.jit import bare_kernel


@bare_kernel
def add(store, place, vector, lifetime):
    vector_store.append(store, place, vector_store.take_row(store, place, lifetime), vector, 0)


@bare_kernel
def search(store, place, query, key, floor, enough):
    return vector_store.search(store, place, query, key, floor, enough)


def test_a_repeated_search_finds_the_best_vector_whatever_has_changed():
    rng = np.random.default_rng(1)
    store = vector_store.empty_store(places=2, items=40, rows=100, states=12)
    queries = rng.random((6, 12), np.float32)
    keys = rng.integers(1, 2**62, (2, 6))
    early, none, lengths = 0, 0, set()
    for step in range(6000):
        place, k = rng.integers(2), rng.integers(6)
        if rng.random() < 0.3:
            add(store, place, rng.random(12, np.float32), step // 3000 * 50 + 1)
        if rng.random() < 0.02:
            vector_store.lower_below(store, place, queries[k], 0.4)
        if step % 500 == 499:
            vector_store.rescale(store, 0.9, 0.05)
        if step == 1500:
            vector_store.clear(store)
        shift, enough = np.float32(rng.integers(3)), rng.choice([BARRED, np.float32(0.5)])
        query, floor = queries[k] + shift, np.float32(0.35) + shift
        found, item = search(store, place, query, keys[place, k], floor, enough + shift)

        bounds = (store.vectors[store.row[place, : store.length[place]]] + query).min(axis=1)
        assert found == (floor if item == NONE else bounds[item])
        is_best = found > bounds.max(initial=floor) - 1e-5
        assert is_best or found >= enough + shift
        early, none = early + (not is_best), none + (item == NONE)
        lengths.add(store.length[place])
        assert store.length.sum() + store.unused_rows[0] == 100
    assert min(early, none) > 20
    assert max(lengths) == 40


def test_lowering_vectors_does_not_make_them_look_unused():
    store, vector = vector_store.empty_store(1, 40, 100, 3), np.ones(3, np.float32)
    for count in range(1, 21):
        add(store, 0, vector, 1)
        vector_store.lower_below(store, 0, vector, 0.0)
        assert store.length[0] == count
