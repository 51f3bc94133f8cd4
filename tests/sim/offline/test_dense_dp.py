import random

import numpy as np
import pytest

from sim.model import Model, weights
from sim.offline import dense_dp, duals, optimum
from tests import naive
from tests.support import model_of, random_arrivals, random_fleet, vectors

IDLING = {"idling": True}


@pytest.fixture(autouse=True)
def only_the_grid(monkeypatch):
    monkeypatch.setattr(duals, "DualSolver", None)
    monkeypatch.setattr("sim.offline.batch_service.solve", None)


@pytest.mark.parametrize(
    "row",
    [
        row
        for row in vectors("costs") + vectors("full_model") + [r | IDLING for r in vectors("fleet")]
        if model_of(row).job_size == 1 and max(row["arrivals"]) <= 32
    ],
)
def test_matches_the_vectors(row):
    found = optimum(row["arrivals"], model_of(row), budget=0)
    assert found.lower_bound == found.schedule.cost == row["offline_cost"]


@pytest.mark.parametrize("seed", range(80))
def test_a_grid_that_is_too_small_bounds_the_optimum_and_grows_to_it(seed, monkeypatch):
    rng = random.Random(seed)
    model = random_fleet(rng)
    arrivals = random_arrivals(rng, *((5, 4) if model.startup else (16, 9)))
    twin = naive.offline_cost if model.startup else naive.dense_offline_cost
    solve_on, bounds = dense_dp._solve_on, [0]

    def tiny(arrivals, price, model, most):
        counts = max(model.initial + 1, 2) if model.switching == "quadratic" else most + 1
        return dense_dp.GridShape(counts, model.capacity * counts, bends=0, tail=1)

    def noted(*args):
        found = solve_on(*args)
        bounds.append(found[0])
        return found

    monkeypatch.setattr(dense_dp, "_first_shape", tiny)
    monkeypatch.setattr(dense_dp, "_solve_on", noted)
    monkeypatch.setattr(dense_dp, "_BLOCK_CELLS", rng.choice([1, 2**20]))
    found = optimum(arrivals, model)
    assert found.exact
    assert float(found.schedule.cost) == pytest.approx(float(twin(arrivals, model)))
    assert max(bounds) == bounds[-1]


def test_values_beyond_32_bits_give_a_bound_and_no_claim():
    model = Model(2**24, "quadratic", initial=40)
    solved = dense_dp.solve([1], weights(model), model, 40, 10**9)
    assert solved.servers is None
    assert 0 < solved.bound <= naive.offline_cost([1], model)


def test_a_long_light_load_with_a_high_alpha_is_exact():
    arrivals = np.random.default_rng(0).poisson(10, 20_000).tolist()
    assert optimum(arrivals, Model(256)).exact
