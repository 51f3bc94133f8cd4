"""The event simulation against a plain loop on the same random numbers, and its coverage."""

import numpy as np
import pytest

from sim.errors import TooLarge
from sim.model import Model
from sim.stochastic.event_simulation import QueueSystem, _run_cycles, simulate
from sim.stochastic.service_rates import Gated, SpeedTable, long_run_cost


def naive_cycles(system, rng, events):
    n, speed, time, paid, cycles = system.home, system.speeds[system.home], 0, 0, []
    for _ in range(events):
        wait = rng.standard_exponential() / (system.rate + speed)
        arrives = rng.random() < system.rate / (system.rate + speed)
        time, paid = time + wait, paid + wait * (n + system.energy * speed)
        n += 1 if arrives else -1
        asleep = speed == 0 and n < system.threshold
        before, speed = speed, 0 if asleep else system.speeds[: n + 1][-1]
        paid += system.alpha * abs(speed - before) ** system.exponent
        if n == system.home:
            cycles.append((1, time, paid))
            time = paid = 0
    return np.array(cycles)


@pytest.mark.parametrize("seed", range(12))
def test_kernel_matches_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    speeds = np.r_[0, rng.uniform(0.5, 4, 4), 5]
    threshold, home = (int(rng.integers(1, 6)), 0) if seed % 3 else (0, 2)
    system = QueueSystem(
        speeds, threshold, home, 1.5, rng.uniform(0, 4), 1 + seed % 2, rng.random()
    )
    moments = np.zeros((3, 3))
    events = _run_cycles(system, np.random.default_rng(seed), 1000, 10**6, moments)
    cycles = naive_cycles(system, np.random.default_rng(seed), events)
    assert moments == pytest.approx(cycles.T @ cycles)


@pytest.mark.parametrize("service", [SpeedTable(np.arange(40) / 2), Gated(4, 5.0)])
def test_the_interval_covers_the_cost_and_is_no_wider_than_it_needs(service):
    model = Model(2, "quadratic", energy=1)
    cost = long_run_cost(service, 3.0, model)
    runs = [simulate(service, 3.0, model, seed, max_events=40_000) for seed in range(200)]
    assert sum(run.interval[0] <= cost <= run.interval[1] for run in runs) >= 193
    half_width = np.mean([run.interval[1] - run.cost for run in runs])
    assert half_width == pytest.approx(2.576 * np.std([run.cost for run in runs]), rel=0.2)


def test_too_few_cycles_give_no_interval():
    with pytest.raises(TooLarge, match="independent cycles"):
        simulate(Gated(10**9, 2.0), 1.0, Model(), 0, max_events=1000)
