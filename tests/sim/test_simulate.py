import random
from fractions import Fraction

import pytest

from policies.loading.specs import load
from sim.errors import InputError
from sim.model import Model, as_fraction
from sim.schedule import as_arrivals, price_schedule
from sim.simulate import simulate
from tests import naive
from tests.support import model_of, random_fleet, random_model, random_policy, vectors, watchful


def run(policy, arrivals, model):
    return simulate(load(policy).rule(model), arrivals, model)


@pytest.mark.parametrize("row", vectors("costs") + vectors("full_model"))
def test_policy_costs_match_the_vectors(row):
    model, arrivals = model_of(row), row["arrivals"]
    expected = row.get("policy_cost", {})
    costs = {
        p: price_schedule(arrivals, run(p, arrivals, model).servers, model).cost for p in expected
    }
    assert costs == expected


@pytest.mark.parametrize("seed", range(60))
def test_equals_the_naive_simulator(seed):
    rng = random.Random(seed)
    model, (policy, memory) = random_model(rng, rng.randint(1, 3)), random_policy(rng, seed % 2)
    arrivals = [1] + [rng.randint(0, 4) for _ in range(12)]
    cost, servers = naive.policy_run(policy, arrivals, model, memory)
    outcome = run(policy, arrivals, model)
    assert outcome.finishes == (cost is not None)
    if outcome.finishes:
        assert (outcome.servers, price_schedule(arrivals, servers, model).cost) == (servers, cost)


@pytest.mark.parametrize("row", vectors("fleet"))
def test_a_fleet_matches_the_vectors(row):
    model, arrivals = model_of(row | {"idling": True}), row["arrivals"]
    servers = run(lambda n, s, alpha, capacity: n / capacity, arrivals, model).servers
    assert servers == row["policy_servers"]
    assert price_schedule(arrivals, servers, model).cost == row["policy_cost"]


@pytest.mark.parametrize("seed", range(90))
def test_a_fleet_equals_the_naive_simulator(seed):
    rng = random.Random(seed)
    model = random_fleet(rng, rng.randint(1, 3))
    policy, memory = random_policy(rng, seed % 2) if seed % 3 else (watchful, (0,))
    arrivals = [1] + [rng.randint(0, 6) for _ in range(12)]
    cost, servers = naive.policy_run(policy, arrivals, model, memory)
    outcome = run(policy, arrivals, model)
    assert outcome.finishes == (cost is not None)
    if outcome.finishes:
        assert (outcome.servers, price_schedule(arrivals, servers, model).cost) == (servers, cost)


def test_a_policy_that_gives_up_on_starting_servers_never_finishes():
    outcome = run(lambda n, s, alpha: (s + 1) % 3, [1], Model(idling=True, startup=2))
    assert (outcome.finishes, outcome.certain) == (False, True)


def test_a_long_start_up_is_not_starvation():
    assert run("full", [1], Model(idling=True, startup=4000)) == ([1] * 4001, True, True)


def test_a_long_wait_is_not_starvation():
    def sleepy(n, s, alpha, memory=(0,)):
        memory[0] += 1
        return memory[0] > 5000

    assert len(run(sleepy, [1], Model()).servers) == 5001


def test_starvation_is_certain_only_if_the_state_repeats(monkeypatch):
    def cycling(n, s, alpha, memory=(0,)):
        memory[0] = (memory[0] + 1) % 7
        return 0

    def counting(n, s, alpha, memory=(0,)):
        memory[0] += 1
        return 0

    monkeypatch.setattr("sim.simulate.PATIENCE", 5000)
    assert run(cycling, [1], Model()) == ([0, 0], False, True)
    assert run(counting, [1], Model()) == ([0, 0], False, False)


@pytest.mark.parametrize("servers", [[2], [1, 1, 0], [0], [-1, 2]])
def test_an_infeasible_schedule_is_never_priced(servers):
    with pytest.raises(AssertionError):
        price_schedule([1], servers, Model())


@pytest.mark.parametrize(
    ("price", "exact"),
    [(0.1, Fraction(1, 10)), (1 / 3, Fraction(1, 3)), (2.177, Fraction(2177, 1000))],
)
def test_prices_are_the_fractions_they_were_written_for(price, exact):
    assert as_fraction(price) == exact


@pytest.mark.parametrize(
    "fields",
    [
        {"alpha": -1},
        {"alpha": float("nan")},
        {"alpha": "4"},
        {"energy": float("inf")},
        {"job_size": 0},
        {"job_size": 1.5},
        {"switching": "cubic"},
        {"idling": "no"},
        {"capacity": 0},
        {"capacity": 2.5},
        {"initial": -1},
        {"startup": 1},
        {"startup": 1, "idling": True, "switching": "quadratic"},
        {"startup": 10**6, "idling": True},
    ],
)
def test_a_bad_model_is_refused(fields):
    with pytest.raises(InputError):
        Model(**fields)


@pytest.mark.parametrize("arrivals", [[], [0, 0], [1, -1], [1.5], "12", [None], [True], 3, {3: 1}])
def test_bad_arrivals_are_refused(arrivals):
    with pytest.raises(InputError):
        as_arrivals(arrivals)
