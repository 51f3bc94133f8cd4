"""Samples against a plain mean over seconds, and the corrections of revision 3."""

import math
import random
from fractions import Fraction

import pytest

from policies.loading.specs import load
from sim.model import Model
from tests.policies.autoscalers.test_on_fleets import NO_LIMITS, servers


def naive_samples(arrivals, slot, window, period, delay):
    """The rate that is seen in each slot, from the rate of every second before it."""
    seconds = [Fraction(jobs, slot) for jobs in arrivals for _ in range(slot)]
    for t in range(len(arrivals)):
        end = (t - t % max(period // slot, 1)) * slot - delay
        yield sum(seconds[max(end - window, 0) : max(end, 0)]) / Fraction(window)


@pytest.mark.parametrize("seed", range(30))
def test_a_sample_is_the_mean_of_its_window(seed):
    rng = random.Random(seed)
    slot = rng.choice([1, 5, 15])
    window, period, delay = rng.randint(1, 90), slot * rng.randint(0, 4), rng.randint(0, 40)
    arrivals = [rng.choice([0, 7, 300]) * slot for _ in range(60)]
    lag = f"metric_window={window},metric_period={period},metric_delay={delay}"
    spec = f"hpa:metric=rate,target=1,{NO_LIMITS},slot={slot},sync={slot},up_pods_period=1,{lag}"
    expected = [max(math.ceil(x), 1) for x in naive_samples(arrivals, slot, window, period, delay)]
    assert servers(spec, arrivals, capacity=10_000) == expected


def test_a_delay_alone_shifts_the_metric():
    spec = f"hpa:metric=rate,target=1,{NO_LIMITS},metric_delay=30"
    assert servers(spec, [30, 45, 60, 0, 0], capacity=100) == [1, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["hpa", "keda", "hpa:metric=cpu", "hpa:stabilization=60"])
def test_without_a_lag_the_memory_is_no_larger_than_before(name):
    present, earlier = (load(name).revised(k).initial_memory(Model(idling=True)) for k in (3, 2))
    assert present == earlier


def test_an_event_is_forgotten_as_by_the_real_controller():
    spec = "hpa:stabilization=0,down_pods=1,down_pods_period=300"
    arrivals = [4, 8, 16, 32, 1, 1, 1, 1]
    assert servers(spec, arrivals, initial=4)[-1] == 15
    assert servers(f"{spec},revision=2", arrivals, initial=4)[-1] == 3


def test_a_window_of_20_s_holds_growth_for_one_sync():
    spec, arrivals = "hpa:metric=rate,target=10", [150, 150, 600, 600]
    assert servers(f"{spec},up_window=0", arrivals, capacity=999) == [1, 1, 4, 4]
    assert servers(f"{spec},up_window=20", arrivals, capacity=999) == [1, 1, 1, 4]
