import random

import numpy as np
import pytest

from policies.compiling.engine import CompiledPolicy
from policies.loading.specs import load
from sim.compiled_simulator import admit, ask, drain, serve
from sim.jit import kernel
from sim.model import Model
from tests import naive
from tests.support import random_fleet, watchful


@kernel
def play(policy, state, arrivals):
    cost = 0.0
    for jobs in arrivals:
        n = admit(policy, state, jobs)
        cost += serve(policy, state, n, ask(policy, n, jobs, state))
    return cost + drain(policy, state)


class Interpreted:
    def __call__(self, n, s, alpha, arrived, ready, capacity, memory=(0,)):
        return watchful(n, s, alpha, memory, arrived=arrived, ready=ready, capacity=capacity)


def compare(policy, model, rng):
    engine, arrivals = CompiledPolicy(load(policy), model), [rng.randint(0, 5) for _ in range(200)]
    cost = engine.run(lambda handle: play(handle, engine.start(), np.array(arrivals)))
    assert cost == pytest.approx(float(naive.policy_run(policy, arrivals, model, (0,))[0]))
    return engine


@pytest.mark.parametrize("seed", range(20))
def test_an_interpreted_policy_gets_its_inputs(seed):
    rng = random.Random(seed)
    assert compare(Interpreted(), random_fleet(rng, rng.randint(1, 2)), rng).fallback_reason


def test_a_compiled_policy_gets_its_inputs():
    model = Model(3, idling=True, energy=1, capacity=2, startup=3, initial=1)
    assert compare(watchful, model, random.Random(0)).fallback_reason is None
