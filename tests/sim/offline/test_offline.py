import math
import random
from dataclasses import replace

import numpy as np
import pytest

from sim.errors import TooLarge
from sim.model import Model, weights
from sim.offline import duals, optimum, unit_jobs
from sim.offline.relaxation import RelaxedProblem, relax
from tests import naive
from tests.support import model_of, random_arrivals, random_fleet, random_model, vectors

pytestmark = pytest.mark.usefixtures("no_grid")

FLEETS = [row | {"idling": True} for row in vectors("fleet")]


@pytest.mark.parametrize("row", vectors("costs") + vectors("full_model") + FLEETS)
def test_matches_the_vectors(row):
    found = optimum(row["arrivals"], model_of(row))
    assert found.exact
    assert found.schedule.cost == row["offline_cost"]


@pytest.mark.parametrize(
    ("draw", "job_size", "slots", "peak"),
    [
        (random_model, 1, 9, 6),
        (random_model, 2, 5, 2),
        (random_model, 3, 4, 2),
        (random_fleet, 1, 6, 4),
        (random_fleet, 2, 4, 2),
        (random_fleet, 3, 3, 2),
    ],
)
@pytest.mark.parametrize("seed", range(40))
def test_equals_brute_force(seed, draw, job_size, slots, peak):
    rng = random.Random(seed)
    model, arrivals = draw(rng, job_size), random_arrivals(rng, slots, peak)
    best = naive.offline_cost(arrivals, model)
    found = optimum(arrivals, model)
    assert (found.lower_bound, found.schedule.cost) == (best, best)
    starved = optimum(arrivals, model, budget=1)
    assert starved.lower_bound <= best <= starved.schedule.cost


@pytest.mark.parametrize("seed", range(40))
def test_exactness_does_not_rest_on_the_relaxation(seed, noisy_relaxation):
    rng = random.Random(seed)
    model, arrivals = random_model(rng, rng.choice([1, 1, 2])), random_arrivals(rng, 5, 3)
    found, best = optimum(arrivals, model), naive.offline_cost(arrivals, model)
    assert found.lower_bound <= best <= found.schedule.cost
    assert found.exact or model.job_size > 1


def test_the_relaxation_solves_one_burst_as_calculus_does():
    # Linear cost: a constant s costs about N^2 / (2 s) + 2 alpha s, least at N / (2 sqrt(alpha)).
    plan = relax(RelaxedProblem(np.array([80_000.0]), 1, 20, 16.0, 0.0, 0.0, 0, 0, idle_until=0), 1)
    assert plan.servers[:8] == pytest.approx([10_000] * 8, abs=1)


def test_quadratic_cost_uses_more_servers_than_the_peak():
    schedule = optimum([6] * 40, Model(8, "quadratic")).schedule
    assert schedule.cost == 443
    assert max(schedule.servers) > 6


def test_the_optimum_need_not_serve_the_shortest_jobs():
    # SRPT on two servers leaves one job alone for two slots, and costs 18.
    assert optimum([3], Model(2, job_size=2)).schedule.cost == 16


@pytest.mark.parametrize("switching", ["linear", "quadratic"])
@pytest.mark.parametrize("job_size", [1, 3])
def test_large_counts_get_a_narrow_range(switching, job_size):
    arrivals = np.random.default_rng(0).integers(20_000, 40_000, 1500).tolist()
    found = optimum(arrivals, Model(4, switching, job_size), budget=1_000_000)
    assert found.lower_bound <= found.schedule.cost < 1.001 * found.lower_bound


def test_an_alpha_with_many_digits_still_gets_a_valid_range():
    found = optimum([10**6, 0, 10**6], Model(math.pi))
    assert found.lower_bound <= found.schedule.cost < 1.001 * found.lower_bound


def test_costs_beyond_64_bits_are_refused():
    with pytest.raises(TooLarge, match="64-bit"):
        optimum([10**12], Model(1e9))


@pytest.mark.parametrize("seed", range(30))
def test_equals_a_dense_dp_where_the_pruning_matters(seed):
    rng = random.Random(seed)
    model, arrivals = random_model(rng), random_arrivals(rng, 24, 12)
    found = optimum(arrivals, model)
    assert found.exact
    assert float(found.schedule.cost) == pytest.approx(naive.dense_offline_cost(arrivals, model))


@pytest.mark.parametrize("seed", range(60))
def test_the_exact_pass_alone_finds_the_optimum(seed):
    """The band pass usually has it already, which would hide a rule that prunes too much."""
    rng = random.Random(seed)
    model = replace(random_model(rng), alpha=rng.choice([1, 2, 3, 7, 16, 40]), energy=0)
    arrivals = [1, *random_arrivals(rng, 20, 9)]
    quadratic = model.switching == "quadratic"
    dual_solver = duals.DualSolver(arrivals, weights(model), model)
    (table, bound, _), scale = dual_solver.best_prices(), dual_solver.scale
    most = sum(arrivals) if quadratic else max(arrivals)
    reduced_cost, _ = unit_jobs.sweep(table, most, 500 * scale, 0, 10**7)
    assert (bound + reduced_cost) / scale == naive.dense_offline_cost(arrivals, model)


def test_with_idling_the_optimum_keeps_jobs_for_a_slow_ramp_down():
    arrivals = np.random.default_rng(1).integers(0, 1000, 200).tolist()
    found = optimum(arrivals, Model(16, "quadratic", idling=True, energy=1), budget=0)
    assert found.schedule.cost < 1.005 * found.lower_bound


@pytest.mark.parametrize(
    ("arrivals", "model", "cost"),
    [
        ([6], Model(1e9, idling=True), 2 * 10**9 + 21),
        ([41], Model(1e12), 2 * 10**12 + 861),
        ([3000], Model(1e9, "quadratic"), 2 * 10**9 + 1500 * 3001),
        ([3], Model(1e9, job_size=2), 2 * 10**9 + 12),
    ],
)
def test_a_huge_alpha_leaves_one_server(arrivals, model, cost):
    assert optimum(arrivals, model).schedule.cost == cost
