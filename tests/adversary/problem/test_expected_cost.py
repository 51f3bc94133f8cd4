"""Randomised policies, through every command."""

import itertools
import json
import random
from fractions import Fraction

import numpy as np
import pytest

import adversary
from adversary import InputError, Model
from adversary.heuristic.anneal_randomised import anneal_mean
from adversary.heuristic.trial import move_limits_of, plan_of
from adversary.problem.limits import make_limits
from policies.compiling.engine import CompiledPolicy
from policies.loading.specs import load
from sim import offline

IDLING = Model(2, idling=True, energy=1)
SMALL = {"slots": 5, "peak": 2, "trials": 1, "jobs": 1}


def coin(n, s, alpha, rng, p=0.5):
    """Keep the servers with probability p."""
    return max(n, s) if rng.random() < p else n


def choosing(n, s, alpha, rng):
    return rng.choice([max(n, s), n])


class Coin:
    def __call__(self, n, s, alpha, rng):
        return coin(n, s, alpha, rng)


class Holding:
    def __init__(self, rng):
        self.rng = rng

    def __call__(self, n, s, alpha):
        return coin(n, s, alpha, self.rng)


def mean_of_coin(arrivals, s=0):
    """The exact expected cost under IDLING. No job ever waits."""
    if not arrivals:
        return 2 * s
    n, *rest = arrivals
    costs = (n + 2 * abs(count - s) + count + mean_of_coin(rest, count) for count in (n, max(n, s)))
    return Fraction(sum(costs), 2)


def covers(result, cost):
    low, high = result.expected["interval"]
    return low <= cost / result.offline_cost <= high < 1.05 * low


@pytest.mark.parametrize("policy", [coin, Coin, Holding])
def test_expected_covers_the_closed_form(policy):
    result = adversary.evaluate(policy, arrivals := [2, 0, 1, 0, 0, 2], IDLING)
    assert covers(result, mean_of_coin(arrivals))
    assert result.ratio == result.expected["ratio"] and result.expected["samples"] == 4000
    assert result.policy_cost <= result.expected["cost"] < result.policy_cost + 2


@pytest.mark.parametrize("gap", [1, 3, 6])
def test_the_random_switch_off_meets_the_ski_rental_bound(gap):
    """Each of the two idle spells, of two servers, costs 256/175 times the least."""
    result = adversary.evaluate("random-delayed-off", [2, *[0] * gap] * 2 + [2], IDLING)
    assert covers(result, 2 * (3 * 2 + 4 + 2 * min(gap, 4) * 256 / 175))


@pytest.mark.parametrize(
    ("policy", "compiled"), [(coin, True), (Coin, True), (choosing, False), (Holding, False)]
)
def test_the_kernels_find_the_same_mean(policy, compiled):
    engine, arrivals = CompiledPolicy(load(policy), IDLING, encoded=True), (2, 0, 1, 0, 0, 2)
    best = offline.optimum(arrivals, IDLING).schedule
    plan = plan_of(arrivals, best.servers, IDLING)
    bounds, rng = move_limits_of(make_limits(6, 2, 0, None), IDLING), np.random.default_rng(0)
    ratio = engine.run(lambda native: anneal_mean(engine, native, plan, bounds, 0, 0, rng))
    assert ratio == pytest.approx(mean_of_coin(arrivals) / best.cost, rel=0.015)
    assert (engine.fallback_reason is None) == compiled


def test_a_search_finds_the_worst_mean_and_reports_it_afresh(tmp_path):
    def exact(arrivals):
        return mean_of_coin(arrivals) / offline.optimum(arrivals, IDLING).schedule.cost

    worst = max(map(exact, filter(any, itertools.product(range(3), repeat=5))))
    result = adversary.search(coin, IDLING, **SMALL | {"trials": 4}, seed=5, out=tmp_path)
    assert exact(result.arrivals) > 0.99 * worst
    assert covers(result, mean_of_coin(result.arrivals))
    assert not result.optimal and result.any_length is None
    assert result.expected == adversary.evaluate(coin, result.arrivals, IDLING, seed=5).expected
    assert result.expected != adversary.evaluate(coin, result.arrivals, IDLING).expected
    assert adversary.verify(tmp_path, coin).discrepancy is None


@pytest.mark.usefixtures("few_samples")
class TestWithFewSamples:
    def test_a_search_repeats_from_its_seed(self):
        first, second = (
            adversary.search(coin, IDLING, slots=12, trials=3, jobs=jobs) for jobs in (1, 2)
        )
        assert first.to_json() == second.to_json()

    def test_verify_plays_every_run(self, tmp_path):
        model = Model(2, idling=True, energy=1, capacity=2, startup=1, initial=1, job_size=2)
        saved = adversary.evaluate(Holding, [3, 0, 0, 2], model, out=tmp_path).to_json()
        assert adversary.verify(tmp_path, Holding).discrepancy is None
        run = saved["policy_cost"] / saved["offline_cost"]
        del saved["expected"]
        (tmp_path / "result.json").write_text(
            json.dumps(saved | {"ratio": run, "ratio_at_most": run})
        )
        assert "randomised" in adversary.verify(tmp_path, Holding).discrepancy

    @pytest.mark.parametrize(
        "call",
        [
            lambda: adversary.prove(coin),
            lambda: adversary.search(coin, method="exact"),
            lambda: adversary.search(coin, objective="wait"),
            lambda: adversary.tune(coin, vary={"p": (0, 1)}, any_length=True),
        ],
    )
    def test_what_needs_one_answer_is_refused(self, call):
        with pytest.raises(InputError, match="coin is randomised"):
            call()

    def test_a_leaderboard_refuses_only_its_row(self):
        board = adversary.leaderboard(["full", coin], IDLING, peak=1, any_length=True, jobs=1)
        assert board.rows[0].optimal and "randomised" in board.rows[1].error

    def test_a_leaderboard_shows_the_mean_and_changes_no_other_row(self, tmp_path):
        board = adversary.leaderboard(["full", coin], IDLING, **SMALL, out=tmp_path)
        rows = {row.policy: row for row in board.rows}
        alone = adversary.leaderboard(["full"], IDLING, **SMALL).rows[0]
        assert (rows["full"].ratio, rows["full"].expected) == (alone.ratio, None)
        assert (
            rows["coin"].expected
            == adversary.evaluate(coin, rows["coin"].arrivals, IDLING).expected
        )
        assert "+/-" in board._repr_html_()
        assert adversary.verify(tmp_path, coin).discrepancy is None

    def test_the_winner_of_a_tuning_is_sampled_anew(self):
        trace = [2, 0] * 4
        tuned = adversary.tune(coin, IDLING, vary={"p": (0, 0.9)}, trace=trace, trials=4, jobs=1)
        chosen_on = adversary.evaluate(load(coin).with_params(tuned.params), trace, IDLING)
        assert tuned.params == {"p": 0.9} and not tuned.optimal
        assert tuned.ratio == tuned.expected["ratio"] != chosen_on.ratio

    def test_the_gate_goes_by_the_interval(self, cli):
        words = ["eval", "random-delayed-off", "--arrivals", "2,0,0,2", "--idling", "--seed", 2]
        saved = cli(*words, "--json").json
        low, high = saved["expected"]["interval"]
        assert saved["repeat"].endswith("--seed 2")
        assert "above --max-ratio" in cli(*words, "--max-ratio", low - 1e-6, status=1).stderr
        assert "NOT PROVED" in cli(*words, "--max-ratio", low + 1e-6).stderr
        assert "NOT PROVED" not in cli(*words, "--max-ratio", high + 1e-6).stderr
        assert "randomised" in cli(*words, "--max-wait", 3, status=2).stderr

    def test_other_sources_of_chance_are_told_about_rng(self):
        result = adversary.evaluate(lambda n, s, alpha: random.randint(1, 3), [3, 3])
        assert "`rng`" in result.notices[0] and result.expected is None
        with pytest.raises(InputError, match="Draw only from its `rng`"):
            adversary.evaluate(lambda n, s, alpha, rng: n + (random.random() < 1e-9), [3])

    def test_a_run_that_never_finishes_is_not_proved_to(self, tmp_path, monkeypatch):
        monkeypatch.setattr("sim.simulate.PATIENCE", 100)

        def quitting(n, s, alpha, rng, memory=(0,)):
            memory[0] = memory[0] or rng.random() < 0.2
            return 1 - memory[0]

        saved = adversary.evaluate(quitting, [2], out=tmp_path).to_json()
        assert saved["unbounded"] and not saved["unbounded_proved"]
        assert adversary.verify(tmp_path, quitting).discrepancy is None
