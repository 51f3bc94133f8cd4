import random

import pytest

from sim import fleet
from sim.model import Model


@pytest.mark.parametrize("seed", range(30))
def test_ready_servers_are_the_least_of_the_recent_requests(seed):
    rng = random.Random(seed)
    model = Model(idling=True, startup=rng.randint(0, 5), initial=rng.randint(0, 4))
    requested = [rng.randint(0, 6) for _ in range(40)]
    padded = [model.initial] * model.startup + requested
    ready = [min(padded[t : t + model.startup + 1]) for t in range(40)]
    assert fleet.ready_servers(requested, model) == ready

    pipeline = fleet.initial_pipeline(model)
    for t, servers in enumerate(requested):
        assert list(map(fleet.Fleet(pipeline).request, requested[t:])) == ready[t:]
        pipeline = fleet.advance(pipeline, servers)
        assert (pipeline[0], pipeline[-1]) == (servers, ready[t])


def test_servers_are_requested_a_delay_ahead():
    model = Model(idling=True, startup=2)
    assert fleet.requests_for([0, 0, 0, 3, 1, 0, 0, 0, 2], model) == [0, 3, 3, 3, 1, 0, 2, 2, 2]
