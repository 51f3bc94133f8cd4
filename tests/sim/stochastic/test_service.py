"""Analytic costs against closed forms and against the full generator matrix."""

import math

import numpy as np
import pytest

from sim.errors import PolicyError, TooLarge
from sim.model import Model
from sim.stochastic.service_rates import Gated, SpeedTable, long_run_cost, tabulate


def naive_cost(speed_after, rate, model, top):
    """Solve the balance equations on (jobs, speed), with no use of reversibility or renewal."""
    power = 2 if model.switching == "quadratic" else 1
    states, moves = [(0, 0.0)], []
    for i, (n, speed) in enumerate(states):
        for jobs, flow in ((n + 1, rate * (n < top)), (n - 1, speed)):
            if flow:
                following = (jobs, speed_after(jobs, speed))
                if following not in states:
                    states.append(following)
                moves.append((i, states.index(following), flow, abs(following[1] - speed)))
    generator = np.zeros((len(states), len(states)))
    paid = np.array([n + model.energy * speed for n, speed in states])
    for i, j, flow, jump in moves:
        generator[i, j] += flow
        generator[i, i] -= flow
        paid[i] += model.alpha * flow * jump**power
    generator[:, 0] = 1
    return np.linalg.inv(generator)[0] @ paid


@pytest.mark.parametrize("switching", ["linear", "quadratic"])
@pytest.mark.parametrize("seed", range(8))
def test_chain_matches_the_balance_equations(seed, switching):
    rng = np.random.default_rng(seed)
    rate, model = rng.uniform(0.2, 3), Model(rng.uniform(0, 5), switching, energy=seed % 3)
    table = [0.0, *(rng.uniform(0.5, 4, 8) * (rng.random(8) > 0.2)), 2 * rate]
    chain = tabulate(lambda n: table[min(n, 9)], rate, model, "random")
    expected = naive_cost(lambda n, _: table[min(n, 9)], rate, model, top=80)
    assert long_run_cost(chain, rate, model) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("switching", ["linear", "quadratic"])
@pytest.mark.parametrize("threshold", [1, 2, 7])
def test_renewal_matches_the_balance_equations(threshold, switching):
    def speed_after(n, speed):
        return 5.0 if n >= threshold or (speed and n) else 0.0

    model = Model(3, switching, energy=0.5)
    expected = naive_cost(speed_after, 2.5, model, top=80)
    assert long_run_cost(Gated(threshold, 5.0), 2.5, model) == pytest.approx(expected, rel=1e-9)


def test_a_heavy_tail_is_followed_to_its_end():
    chain = tabulate(lambda n: 1.001, 1, Model(0), "slow")
    assert long_run_cost(chain, 1, Model(0)) == pytest.approx(1000, rel=1e-9)


def test_a_late_start_leaves_a_standing_backlog():
    chain = tabulate(lambda n: max(n - 500, 0), 2, Model(1), "late")
    assert long_run_cost(chain, 2, Model(1)) == pytest.approx(500 + 6)


def test_large_rates_do_not_overflow():
    chain = SpeedTable(np.arange(20_000.0))
    assert long_run_cost(chain, 10_000, Model(1)) == pytest.approx(30_000, rel=1e-9)


@pytest.mark.parametrize(
    "speed",
    [lambda n: 0, lambda n: min(n, 4), lambda n: n if n < 300 else 3, lambda n: n * (n % 2)],
    ids=["off", "critical", "gives up far out", "off again and again"],
)
def test_an_unstable_policy_is_refused(speed, monkeypatch):
    monkeypatch.setattr("sim.stochastic.service_rates.MAX_JOBS", 4096)
    with pytest.raises(PolicyError, match="is unstable at rate 4: with"):
        tabulate(speed, 4, Model(), "mine")


@pytest.mark.parametrize("speed", [lambda n: 20.001, math.log1p])
def test_a_backlog_beyond_the_limit_is_not_called_unstable_outright(speed, monkeypatch):
    monkeypatch.setattr("sim.stochastic.service_rates.MAX_JOBS", 4096)
    with pytest.raises(TooLarge, match="or its backlog can pass 4,096"):
        tabulate(speed, 20, Model(), "mine")
