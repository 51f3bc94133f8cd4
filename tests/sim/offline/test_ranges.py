"""What is left when the exact pass gives up: bounds that hold, and ranges that are narrow."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from sim.jit import INT_LIMIT
from sim.model import Model, weights
from sim.offline import duals, optimum, sized_jobs, solver_choice, terminal_branching, unit_jobs
from tests import naive
from tests.support import random_arrivals, random_fleet


@pytest.fixture
def no_exact_pass(monkeypatch):
    monkeypatch.setattr(sized_jobs, "sweep", lambda *args: (unit_jobs.GAVE_UP, None))
    monkeypatch.setattr(solver_choice, "_NARROW_RATIO", 1)


@pytest.mark.parametrize(("job_size", "slots", "peak"), [(2, 5, 2), (3, 3, 2), (5, 3, 1)])
@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_for_job_sizes_hold(seed, job_size, slots, peak, no_exact_pass, monkeypatch):
    rng = random.Random(seed)
    model, arrivals = random_fleet(rng, job_size), random_arrivals(rng, slots, peak)
    relax, stages = duals.relax, rng.choice([1, 2, job_size])
    monkeypatch.setattr(duals, "relax", lambda problem, _: relax(problem, stages))
    found = optimum(arrivals, model)
    assert found.lower_bound <= naive.offline_cost(arrivals, model) <= found.schedule.cost


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_over_all_endings_holds(seed):
    rng = random.Random(seed)
    model = replace(random_fleet(rng), switching="quadratic", idling=True, startup=0)
    model = replace(model, alpha=rng.choice([0.5, 2, 16]))
    arrivals = random_arrivals(rng, 6, 25) + [rng.randint(0, 2) for _ in range(rng.randint(0, 6))]
    dual_solver = duals.DualSolver(arrivals, weights(model), model)
    bound, _ = terminal_branching.branch_and_bound(
        dual_solver, dual_solver.best_prices(), solves=rng.choice([1, 4, 40])
    )
    assert (
        bound / dual_solver.scale / weights(model).flow
        <= naive.dense_offline_cost(arrivals, model) + 1e-9
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_for_job_sizes_allows_for_idling_at_the_end(seed):
    rng = random.Random(seed)
    size, fleet = (
        rng.choice([2, 2, 3]),
        {"initial": rng.choice([0, 6, 12]), "capacity": seed % 3 or 1},
    )
    model = Model(rng.choice([0.5, 4, 30]), "quadratic", size, True, seed % 2 / 2, **fleet)
    arrivals = random_arrivals(rng, 4, 24 // size) + [0] * rng.choice([0, 0, 2, 5, 12])
    price, found = weights(model), optimum(arrivals, model)
    dual_solver = duals.DualSolver(arrivals, price, model, size)
    bound, _ = terminal_branching.branch_and_bound(
        dual_solver, dual_solver.best_prices(), solves=rng.choice([0, 1])
    )
    assert bound <= found.schedule.cost * dual_solver.scale * price.flow


def test_no_schedule_earns_more_from_idle_servers_than_is_allowed_for():
    rng, nearest = random.Random(1), math.inf
    for _ in range(60):
        model = Model(rng.choice([0.5, 2]), "quadratic", rng.choice([2, 3]), True)
        arrivals = [rng.randint(0, 30), rng.randint(1, 30)]
        solver = duals.DualSolver(arrivals, weights(model), model, model.job_size)
        dual = solver.prices_from(solver.relaxed_plan(1), 1, INT_LIMIT)
        allowed = terminal_branching._idle_earnings(dual.prices, 1, model.job_size)
        cost = optimum(arrivals, model, 10**6).schedule.cost * solver.scale * solver.weights.flow
        assert dual.bound - allowed <= cost
        nearest = min(nearest, cost - dual.bound)
    assert nearest < 0  # so the allowance is needed


@pytest.mark.parametrize(
    ("arrivals", "size"), [([10] * 10 + [0] * 3, 3), ([100] * 60, 20), ([300] * 200 + [0] * 12, 5)]
)
def test_job_sizes_with_quadratic_cost_and_idling_leave_a_narrow_range(arrivals, size):
    found = optimum(arrivals, Model(1, "quadratic", size, True), 5 * 10**6)
    assert found.schedule.cost < 1.03 * found.lower_bound


def test_a_run_cannot_keep_jobs_for_its_ramp_while_it_idles():
    arrivals = [10**4] * 3
    model = Model(1, "quadratic", idling=True, initial=10**4)
    dual_solver, found = (
        duals.DualSolver(arrivals, weights(model), model),
        optimum(arrivals, model, 10**6),
    )
    assert 1.05 * dual_solver.best_prices().bound / dual_solver.scale < found.lower_bound
    assert found.schedule.cost < 1.01 * found.lower_bound


@pytest.mark.parametrize(
    ("peak", "model"),
    [
        (4, Model(256, job_size=2)),  # whole servers matter
        (1, Model(256, "quadratic", job_size=3)),
        (10_000, Model(256, job_size=5)),  # the order of the jobs matters
        (20, Model(1, job_size=10, idling=True, energy=1)),
        (10_000, Model(16, "quadratic", job_size=2, idling=True)),  # the ending matters
        (100, Model(16, job_size=100)),  # the relaxation has longer slots
    ],
)
def test_job_sizes_get_a_narrow_range(peak, model):
    arrivals = np.random.default_rng(0).integers(0, peak + 1, 200).tolist()
    found = optimum(arrivals, model, budget=5_000_000)
    assert found.schedule.cost < 1.02 * found.lower_bound
