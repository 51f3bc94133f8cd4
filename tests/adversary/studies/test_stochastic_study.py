"""The stochastic study as a user calls it."""

import json
import math

import numpy as np
import pytest

from adversary.studies.stochastic import analytic_cost, optimal_cost, stochastic
from policies.stochastic import alg2, alg3
from policies.watchdog import watching
from sim.errors import InputError, PolicyError
from sim.model import Model

QUADRATIC = Model(1, "quadratic")


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr("sim.stochastic.event_simulation.PRECISION", 0.02)
    monkeypatch.setattr("sim.stochastic.event_simulation.EVENTS_PER_ROUND", 500_000)


@pytest.mark.parametrize(
    ("policy", "rate", "alpha", "cost", "servers"),
    [
        ("alg1", 8, 3, 8 * (1 + 2 * 3), "many"),
        ("alg2", 8, 3, 1.5 * math.cbrt(4 * 3) * 8, "single"),
        ("alg3", 64, 1, 2199.5, "single"),
    ],
)
def test_the_papers_policies(policy, rate, alpha, cost, servers):
    result = stochastic(policy, rate, Model(alpha, "quadratic"))
    assert result.cost == pytest.approx(cost, rel=1e-12)
    assert result.interval[0] < cost < result.interval[1]
    assert result.simulated == pytest.approx(cost, rel=0.02)
    assert result.to_json()["servers"] == servers
    assert (result.ratio is None) == (servers == "single")
    saved = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert saved == result.to_json()
    assert saved["cost"] == saved["rows"][0]["cost"] == result.cost


def test_linear_cost_parameters_and_energy():
    assert analytic_cost("alg3", 64, Model(1)) == pytest.approx(16 + 7.5 + 32)
    assert analytic_cost("alg3:c1=2,c2=4", 64, Model(1)) == pytest.approx(4 + 15.5 + 64)
    assert analytic_cost("alg1", 5, Model(1, energy=2)) == pytest.approx(15 + 10)
    assert analytic_cost(alg2, 5, Model(2)) == pytest.approx(10 + 10)


def test_the_threshold_is_rounded_up_but_not_for_float_noise():
    assert [alg3(0, k**3, 1).threshold for k in range(1, 99)] == [k**2 for k in range(1, 99)]
    assert alg3(0, 1000, 1, c1=0.07).threshold == 7
    assert [alg3(0, rate, 1).threshold for rate in (0.001, 10, 65)] == [1, 5, 17]


def test_an_optimal_policy_has_ratio_one():
    assert stochastic("alg1", 0.01, Model(0.1)).ratio == 1


def test_the_worst_rate_can_lie_inside_the_range():
    def lazy_near_three(n, rate, alpha):
        return n - 20 * math.exp(-(math.log(rate / 3) ** 2))

    result = stochastic(lazy_near_three, (0.5, 20), Model(1))
    rates = [row["rate"] for row in result.to_json()["rows"]]
    assert rates == sorted(set(rates)) and (rates[0], rates[-1]) == (0.5, 20) and len(rates) > 13
    assert 1 < result.rate < 3
    assert result.ratio == max(row["ratio"] for row in result.to_json()["rows"])
    assert result.ratio == result.cost / optimal_cost(result.rate, Model(1))


def test_a_single_server_is_judged_by_cost_per_unit_of_rate():
    result = stochastic("alg3", (1, 8), QUADRATIC)
    assert (result.rate, result.to_json()["worst_by"]) == (8, "cost per unit of rate")
    flat = stochastic("alg2", (1, 27), QUADRATIC)
    assert flat.rate == 1 and any("equally bad" in notice for notice in flat.notices)


def test_a_seed_repeats():
    first, again, other = (stochastic("alg2", 2, QUADRATIC, seed=seed) for seed in (1, 1, 2))
    assert first == again and first.simulated != other.simulated


def test_a_function_from_a_file(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("def mine(n, rate, alpha, c=1.0, cap=float('inf')):\n    return c * n\n")
    result = stochastic(f"{file}:mine:c=2", 3, QUADRATIC, single_server=True)
    assert result.cost == pytest.approx(3 / 2 + 2 * 3 * 2**2)
    assert result.to_json()["params"] == {"c": 2, "cap": "inf"}
    assert analytic_cost(f"{file}:mine:c=2", 3, QUADRATIC) == pytest.approx(9)  # cut to n


@pytest.mark.parametrize(
    "function",
    [
        lambda n, rate, alpha: n - 0.5,
        lambda n, rate, alpha: np.int64(n),
        lambda n, rate, alpha: math.inf,
        lambda n, rate, alpha: math.exp(n),
        lambda n, rate, alpha: 2**n,
    ],
)
def test_answers_become_server_counts(function):
    assert analytic_cost(function, 3, QUADRATIC) == pytest.approx(9)


def test_noise_is_not_rounded_up_and_negatives_are_zero():
    assert analytic_cost(lambda n, rate, alpha: n - 2 + 1e-12, 3, QUADRATIC) == pytest.approx(11)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return n if n < 5 else None", "returned None, not a number, at n=5, rate=2, alpha=1"),
        ("return float('nan')", "returned nan, not a number, at n=1"),
        ("return 1 / (3 - n)", "raised ZeroDivisionError: division by zero at n=3"),
    ],
)
def test_a_failing_function_is_reported_with_its_line(tmp_path, body, message):
    file = tmp_path / "bad.py"
    file.write_text(f"def bad(n, rate, alpha):\n    {body}\n")
    with pytest.raises(PolicyError) as caught:
        stochastic(f"{file}:bad", 2, QUADRATIC)
    assert message in str(caught.value) and f"line 2: {body}" in str(caught.value)


def test_an_endless_loop_is_ended(monkeypatch):
    def stuck(n, rate, alpha):
        while n == 3:
            rate += 1
        return n

    monkeypatch.setenv("ADVERSARY_POLICY_TIMEOUT", "0.2")
    with watching(), pytest.raises(PolicyError, match=r"endless loop.* at n=3"):
        stochastic(stuck, 1, QUADRATIC)


@pytest.mark.parametrize(
    ("policy", "rates", "model", "message"),
    [
        ("alg1", 0, QUADRATIC, "above 0"),
        ("alg1", (1, math.nan), QUADRATIC, "above 0"),
        ("alg1", (4, 1), QUADRATIC, "Write 1:4"),
        ("alg1", (1, 2, 3), QUADRATIC, r"\(low, high\)"),
        ("alg1", (1, 5000), QUADRATIC, "Lower the rate"),
        ("alg1", 1, Model(job_size=2), "--job-size 2.*eval"),
        ("alg3", 1, Model(idling=True), "--idling.*eval"),
        ("alg2", 1, Model(0), "alpha above 0"),
        ("alg3:c2=0", 1, QUADRATIC, "unstable"),
        ("alg3:c1=-1", 1, QUADRATIC, "'c1'.*above 0"),
        ("alg3:c3=1", 1, QUADRATIC, "no parameter 'c3'"),
        ("alg4", 1, QUADRATIC, "Unknown policy"),
        ("lg", 1, QUADRATIC, "works in slots"),
        (lambda n, s, alpha: n, 1, QUADRATIC, r"must take \(n, rate, alpha\)"),
        (lambda n: n, 1, QUADRATIC, r"must take \(n, rate, alpha\)"),
        (lambda n, rate, alpha, c: n, 1, QUADRATIC, "has no default"),
        (lambda n, rate, alpha: 3, (1, 4), QUADRATIC, "unstable at rate 4"),
    ],
)
def test_bad_input_gets_one_clear_error(policy, rates, model, message):
    with pytest.raises(InputError, match=message):
        stochastic(policy, rates, model)


def test_an_infinite_speed_is_refused():
    with pytest.raises(PolicyError, match="speed above"):
        analytic_cost(lambda n, rate, alpha: math.inf, 1, QUADRATIC, single_server=True)
