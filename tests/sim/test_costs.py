"""The costs of a slot, on integers, on arrays and in a kernel."""

import numpy as np
import pytest

from sim.costs import slot_cost, startup_cost, terms_of, usable_servers
from sim.jit import kernel
from sim.model import Model


def priced(terms, n, wanted, before):
    servers = usable_servers(terms, n, wanted)
    change = servers - before
    return servers, slot_cost(terms, n, 0, servers, change), startup_cost(terms, change)


compiled = kernel(priced)
STARTING = Model(3, idling=True, energy=2, startup=4)


@pytest.mark.parametrize(
    ("model", "slot", "expected"),
    [
        (Model(3), (5, 9, 1), (5, 5 + 3 * 4, 0)),
        (Model(3, "quadratic"), (5, 2, 6), (2, 5 + 3 * 16, 0)),
        (Model(3, capacity=2), (5, 9, 0), (3, 5 + 3 * 3, 0)),
        (Model(0.5, energy=0.25), (5, 2, 0), (2, 4 * 5 + 2 * 2 + 2, 0)),  # in quarters
        (STARTING, (5, 9, 6), (9, 5 + 3 * 3 + 2 * 9, 2 * 4 * 3)),
        (STARTING, (0, 1, 6), (1, 3 * 5 + 2, 0)),
    ],
)
def test_integers_arrays_and_kernels_get_the_same_price(model, slot, expected):
    terms = terms_of(model)
    assert priced(terms, *slot) == compiled(terms, *slot) == expected
    arrays = priced(terms, *(np.full(2, number) for number in slot))
    assert np.transpose(arrays).tolist() == [list(expected)] * 2


def test_integers_are_priced_exactly_beyond_64_bits():
    many = 10**13 + 1
    assert priced(terms_of(Model(3, "quadratic")), many, many, 0)[1] == many + 3 * many**2
