import random
from dataclasses import replace

import numpy as np
import pytest

from sim.model import Model
from sim.offline import batch_service, optimum, solver_choice
from sim.offline.plans import schedule_from_ready
from tests import naive
from tests.support import random_arrivals, random_fleet

pytestmark = pytest.mark.usefixtures("no_grid")


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_does_not_rest_on_the_relaxation(seed, noisy_relaxation, monkeypatch):
    rng = random.Random(seed)
    model, arrivals = random_fleet(rng), random_arrivals(rng, 5, 4)
    monkeypatch.setattr(batch_service, "solve", lambda *args: None)
    found, best = optimum(arrivals, model), naive.offline_cost(arrivals, model)
    assert (found.lower_bound, found.schedule.cost) == (best, best)


def longer(rng):
    capacity = rng.choice([1, 2, 5, 12])
    model = replace(random_fleet(rng), capacity=capacity, energy=rng.choice([0, 1, 4 * capacity]))
    return model, random_arrivals(rng, 20, 8 + 2 * capacity)


@pytest.mark.parametrize("seed", range(40))
def test_equals_a_dense_dp_where_the_pruning_matters(seed, monkeypatch):
    model, arrivals = longer(random.Random(seed))
    model = replace(model, startup=0)
    monkeypatch.setattr(
        batch_service, "_BEAM_WIDTH", 1
    )  # or the first pass has the optimum already
    found = optimum(arrivals, model)
    assert found.exact
    assert float(found.schedule.cost) == pytest.approx(naive.dense_offline_cost(arrivals, model))


@pytest.mark.parametrize("seed", range(40))
def test_two_solvers_agree_on_a_long_start_up(seed, monkeypatch):
    rng = random.Random(seed)
    model, arrivals = longer(rng)
    model = replace(model, idling=True, switching="linear", startup=rng.randint(1, 7))
    found = optimum(arrivals, model)
    assert found.exact
    if model.capacity == 1:
        monkeypatch.setattr(
            solver_choice, "_solve_by_reduced_costs", solver_choice._solve_batch_service
        )
    else:
        monkeypatch.setattr(batch_service, "solve", lambda *args: None)
    other = optimum(arrivals, model)
    assert (other.lower_bound, other.schedule.cost) == (found.lower_bound, found.schedule.cost)


@pytest.mark.parametrize("seed", range(40))
def test_no_pass_over_few_servers_claims_too_much(seed, monkeypatch):
    model, arrivals = longer(random.Random(seed))
    model = replace(model, idling=True, switching="linear", capacity=max(model.capacity, 2))
    best, sweep, passes = optimum(arrivals, model), batch_service._sweep, []

    def blurred(terms, marks, cost, width, budget, blur):
        passes.append(sweep(terms, marks, 2**60, 10_000, 10**6, 0.0)[1])
        assert sweep(terms, marks, 2**60, 10_000, 10**6, 0.5)[0] <= passes[-1]
        return sweep(terms, marks, cost, 2, budget, blur)

    monkeypatch.setattr(batch_service, "_sweep", blurred)
    found = optimum(arrivals, model)
    assert passes
    assert found.lower_bound <= best.schedule.cost <= found.schedule.cost


def test_servers_kept_through_a_dip_work_ahead_of_the_plan():
    model = Model(idling=True, job_size=2, startup=1, initial=1)
    plan = [(0, 1), (0, 0), (0, 1), (1, 0), (1, 0)]
    schedule = schedule_from_ready([2], [1, 0, 1, 1, 1], model, plan)
    assert schedule.servers == (1, 1, 1, 1)
    assert schedule.served == ((0, 1), (1, 0), (0, 1), (1, 0))


@pytest.mark.parametrize(("alpha", "energy"), [(16, 1), (3000, 750), (30_000, 7500)])
def test_hours_of_real_load_get_a_narrow_range(alpha, energy):
    load = 12_000 * (1 + np.sin(np.arange(600) / 100) / 2)
    arrivals = np.random.default_rng(0).poisson(load).tolist()
    model = Model(alpha, idling=True, energy=energy, capacity=750, startup=4, initial=16)
    found = optimum(arrivals, model)
    assert found.schedule.cost <= 1.001 * found.lower_bound
