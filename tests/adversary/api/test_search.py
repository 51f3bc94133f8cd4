import dataclasses
import itertools
import pickle
import random
from fractions import Fraction

import pytest

import adversary
from adversary import Model
from adversary.report.outline import outline
from tests.support import random_model, random_policy


def patient(n, s, alpha, share=0.5):
    return max(s, share * n)


def test_the_api_is_quiet_and_its_results_are_frozen(here, capsys):
    result = adversary.search(patient, Model(16), slots=48, peak=8)
    assert (result.method, result.optimal, len(result.arrivals)) == ("exact", True, 48)
    assert adversary.evaluate(patient, result.arrivals, Model(16)).ratio == result.ratio
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.ratio = 1
    assert capsys.readouterr() == ("", "")
    assert not list(here.iterdir())


def test_every_public_name_loads():
    assert [getattr(adversary, name).__name__ for name in adversary.__all__] == adversary.__all__


def test_the_simplest_witness_stands_beside_the_best():
    result = adversary.search("lg", Model(16))
    assert result.ratio == 711 / 92
    assert result.simplest.arrivals == (3, 0, 0) * 10
    assert result.explanation == (
        "The pattern (3 0 0) repeats 9 times: the policy cycles through (2 1 0) servers, while "
        "the offline schedule holds 1 server with up to 3 jobs present. "
        "Switching accounts for all of the policy's extra cost: 672 against 32 offline."
    )


def test_the_explanation_names_flow_when_jobs_pile_up():
    result = adversary.evaluate("balance-level", [6] * 40, Model(8))
    assert result.explanation.startswith("The load stays at 6 for 40 slots")
    assert "Flow (waiting jobs) accounts for all" in result.explanation


def test_a_starving_witness_shrinks_to_one_job():
    result = adversary.search(lambda n, s, alpha: n // 2, method="heuristic", trials=2)
    assert (result.unbounded, result.ratio, result.simplest.arrivals) == (True, None, (1,))


@pytest.mark.parametrize(
    ("policy", "model", "limits"),
    [
        ("gamma", Model(9), {"slots": 20, "peak": 5, "floor": 1, "max_step": 2}),
        ("quad", Model(3, "quadratic", job_size=2), {"slots": 12, "peak": 3}),
        ("delayed-off", Model(4, "quadratic", idling=True, energy=0.5), {"slots": 16, "peak": 2}),
    ],
)
def test_the_heuristic_nears_the_exact_result_and_never_claims_it(policy, model, limits):
    exact = adversary.search(policy, model, method="exact", **limits)
    found = adversary.search(policy, model, method="heuristic", trials=16, **limits)
    assert exact.optimal
    assert not found.optimal
    assert 0.95 * exact.ratio <= found.ratio <= exact.ratio


def test_trials_give_the_same_result_for_any_number_of_workers():
    def run(jobs):
        model = Model(4, "quadratic")
        return adversary.search(
            "quad-balance", model, slots=200, peak=30, trials=14, seed=3, jobs=jobs
        )

    assert run(1).to_json() == run(3).to_json()


def test_auto_is_seeded_by_exact_results_where_the_whole_does_not_fit():
    result = adversary.search("lg", Model(256), slots=2000, peak=1000, trials=1)
    assert (result.method, result.optimal) == ("heuristic", False)
    assert result.ratio > 80


def test_an_interpreted_policy_gets_one_notice():
    result = adversary.search(lambda n, s, alpha: Fraction(n, 2), method="heuristic", trials=4)
    assert ["interpreted" in notice for notice in result.notices] == [True]


def test_auto_searches_a_randomised_policy_but_proves_nothing():
    def noisy(n, s, alpha):
        return random.randint(1, 4)

    result = adversary.search(noisy, slots=6, peak=3, trials=1, jobs=1)
    assert not result.optimal
    assert "not deterministic" in result.notices[0]


def test_an_error_deep_in_a_compiled_search_names_the_line():
    def brittle(n, s, alpha):
        return n / 2 + 0 // (abs(n - 10) + abs(s - 2))

    with pytest.raises(
        adversary.PolicyError, match=r"(?s)ZeroDivisionError.*n=10, s=2.*abs\(n - 10\)"
    ):
        adversary.search(brittle, method="heuristic", trials=16)


def test_a_search_around_a_trace_says_what_it_changed():
    trace = [40, 55, 10, 0, 80, 35] * 20
    result = adversary.search("lg", around=trace, within=0.2, trials=6)
    assert all(abs(a - b) <= b / 5 for a, b in zip(result.arrivals, trace, strict=True))
    changes = result.to_json()["changes"]
    assert changes["trace_ratio"] == adversary.evaluate("lg", trace).ratio < result.ratio
    assert changes["jobs_added"] - changes["jobs_removed"] == sum(result.arrivals) - sum(trace)


def test_keda_is_beaten_by_jobs_that_come_just_after_its_cool_down():
    result = adversary.search("keda", Model(idling=True, energy=1), method="heuristic", trials=24)
    assert result.ratio > 6
    assert "cool-down ends" in result.explanation
    assert not result.notices
    assert "--idling --energy" in adversary.evaluate("keda", [1]).notices[0]


def test_a_randomised_policy_that_waits_long_is_not_unbounded():
    random.seed(1)
    result = adversary.evaluate(lambda n, s, alpha: random.random() < 2e-5, [1])
    assert not result.unbounded
    assert len(result.policy_servers) > 2000


def test_giving_up_on_a_policy_is_not_called_a_proof(monkeypatch, tmp_path):
    def late(n, s, alpha, memory=(0,)):
        memory[0] += n
        return memory[0] > 9000

    monkeypatch.setattr("sim.simulate.PATIENCE", 5000)
    assert not adversary.search(late, slots=2, peak=1).optimal
    proof = adversary.prove(late, peak=1, out=tmp_path).to_json()
    assert (proof["unbounded"], proof["unbounded_proved"]) == (True, False)
    assert "not proved" in outline(proof)[0].headline
    assert "waits for ever" in " ".join(adversary.verify(tmp_path, late).not_checked)


def test_the_simplest_witness_is_not_worse_than_the_result():
    result = adversary.search("lg", peak=10**9, time=1e-6, method="heuristic")
    assert result.ratio >= result.simplest.ratio >= 0.95 * result.ratio


@pytest.mark.parametrize("seed", range(24))
def test_the_simplest_witness_is_within_the_limits(seed):
    rng = random.Random(seed)
    model, floor, step = random_model(rng), rng.choice([0, 3, 3]), rng.choice([None, 1])
    policy = "lg" if seed % 2 and model.alpha else random_policy(rng, True)[0]
    result = adversary.search(policy, model, slots=10, peak=4, floor=floor, max_step=step)
    arrivals = result.simplest.arrivals
    padded = arrivals + (0,) * (10 - len(arrivals))
    assert floor <= min(padded) <= max(padded) <= 4
    assert step is None or max(abs(a - b) for a, b in itertools.pairwise(padded)) <= step
    assert adversary.evaluate(policy, padded, model).ratio == result.simplest.ratio
    assert result.unbounded or result.simplest.ratio <= result.ratio


def test_the_ratio_over_every_length_stands_beside_the_bounded_one(tmp_path):
    result = adversary.search("lg", out=tmp_path)
    assert result.any_length == {
        "lower": "34/3",
        "upper": "34/3",
        "proved": True,
        "unbounded": False,
    }
    assert any("upper bound 34/3" in line for line in adversary.verify(tmp_path).checked)
    idle = adversary.search("lg", Model(idling=True, energy=1), slots=6, peak=2)
    assert (idle.unbounded, idle.any_length["unbounded"]) == (False, True)
    assert adversary.search("lg", around=[3, 1], within=0.5).any_length is None
    assert adversary.search(lambda n, s, alpha: 1, slots=4, peak=2).any_length is None


def test_a_policy_that_fails_only_on_longer_sequences_is_still_searched():
    result = adversary.search(lambda n, s, alpha: 1 if n < 20 else None, slots=4, peak=2)
    assert (result.optimal, result.any_length) == (True, None)
    assert "longer than --slots" in result.notices[0]
