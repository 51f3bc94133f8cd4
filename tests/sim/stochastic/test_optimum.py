"""The optimal online policy against plain value iteration over every switch."""

import numpy as np
import pytest

from sim.errors import TooLarge
from sim.model import Model
from sim.stochastic import policy_iteration
from sim.stochastic.optimum import bounds_at_cut, optimum


def naive_optimum(rate, model, top=45, servers=None):
    """Relative value iteration, with arrivals at `top` lost. `servers` fixes the policy."""
    n, s = np.meshgrid(np.arange(top + 1), np.arange(top + 1))
    power = 2 if model.switching == "quadratic" else 1
    switch = model.alpha * np.abs(s - n) ** power
    hold = np.zeros(n.shape)
    for _ in range(20_000):
        options = switch[:, :, None] + np.where(s <= n, hold, np.inf)
        if servers is None:
            values = options.min(axis=1)
        else:
            values = options[s, servers[: top + 1, : top + 1], n]
        up, down = np.c_[values[:, 1:], values[:, -1]], np.c_[values[:, 0], values[:, :-1]]
        gains = n + model.energy * s + rate * (up - hold) + s * (down - hold)
        if np.ptp(gains[s <= n]) < 1e-7:
            return gains[0, 0]
        hold += (gains - gains[0, 0]) / (rate + top + 1)
    raise AssertionError("value iteration did not converge")


def naive_least_gain(values, gain, rate, alpha):
    top = len(values) - 1
    hold = {
        (s, n): (n - gain + rate * values[s, n + 1] + s * values[s, max(n - 1, 0)]) / (rate + s)
        for n in range(top + 1)
        for s in range(n + 1)
    }

    def best(s, n):
        price = alpha if n <= top else 0
        return min(price * abs(k - s) + hold[k, min(n, top)] for k in range(min(n, top) + 1))

    return min(
        n + rate * (best(s, n + 1) - value) + s * (best(s, max(n - 1, 0)) - value)
        for (s, n), value in hold.items()
    )


@pytest.mark.parametrize("seed", range(6))
def test_bounds_enclose_value_iteration(seed):
    rng = np.random.default_rng(seed)
    rate = rng.uniform(0.2, 3)
    model = Model(rng.uniform(0.2, 6), ["linear", "quadratic"][seed % 2], energy=seed % 3)
    found, expected = optimum(rate, model), naive_optimum(rate, model, top=32)
    assert found.lower_bound - 1e-6 <= expected <= found.cost + 1e-6
    assert found.cost == pytest.approx(found.lower_bound, rel=1e-4)
    assert found.optimal or model.switching == "quadratic"


def test_the_policy_found_costs_what_is_reported_where_it_jumps():
    model = Model(4, "quadratic")
    found = optimum(7, model)
    assert not found.optimal
    assert naive_optimum(7, model, 50, found.servers) == pytest.approx(found.cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_least_gain_matches_its_definition(seed):
    rng = np.random.default_rng(seed)
    arguments = rng.normal(0, 5, (7, 8)), *rng.uniform(0.1, 4, 3)
    assert policy_iteration.gain_lower_bound(*arguments) == pytest.approx(
        naive_least_gain(*arguments)
    )


@pytest.mark.parametrize("top", [6, 8, 12, 16])
def test_bounds_hold_however_short_the_cut(top):
    model = Model(8)
    exact = optimum(4, model)
    rough, cut_matters = bounds_at_cut(4.0, model, top)
    assert cut_matters
    assert rough.lower_bound < exact.lower_bound <= exact.cost < rough.cost


def test_the_cut_grows_until_it_makes_no_difference():
    # One server that starts only when many jobs wait: the backlog outgrows the first guess.
    rate, alpha = 0.005, 1e5
    gated = [
        rate / (1 - rate) + (u - 1) / 2 + 2 * alpha * rate * (1 - rate) / u for u in range(1, 999)
    ]
    found = optimum(rate, Model(alpha))
    assert found.optimal
    assert found.cost == pytest.approx(min(gated), rel=1e-6)


@pytest.mark.parametrize("rate", [1e-6, 1, 300])
def test_free_switching_serves_every_job(rate):
    assert optimum(rate, Model(0)).cost == pytest.approx(rate, rel=1e-6)


def test_a_rate_too_large_is_refused():
    with pytest.raises(TooLarge, match="--single-server"):
        optimum(5000, Model())
