import random
from fractions import Fraction

import pytest

import adversary
from adversary import Model
from adversary.compute.budget import Budget, OutOfBudget
from adversary.exact.any_length import worst_of_any_length
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import make_limits
from policies.loading.specs import load
from tests import naive
from tests.support import model_of, random_model, random_policy, vectors


@pytest.mark.parametrize("row", vectors("worst_any_length"))
def test_matches_the_vectors(row, tmp_path):
    proof = adversary.prove(row["policy"], model_of(row), peak=row["peak"], out=tmp_path)
    assert proof.proved
    assert proof.lower == proof.upper == Fraction(row["ratio"])
    assert adversary.verify(tmp_path).ok


@pytest.mark.parametrize("seed", range(40))
def test_no_sequence_beats_the_proof_and_the_cycle_approaches_it(seed, tmp_path):
    rng = random.Random(seed)
    model, (policy, memory) = random_model(rng, rng.choice([1, 1, 2])), random_policy(rng, seed % 2)
    limits = {"peak": 2, "floor": rng.choice([0, 0, 1]), "max_step": rng.choice([None, None, 0, 1])}
    proof = adversary.prove(policy, model, out=tmp_path, **limits)
    assert adversary.verify(tmp_path, policy).discrepancy is None
    arrivals = proof.lead_in + proof.cycle * (3000 // max(len(proof.cycle), 1))
    long = adversary.evaluate(policy, arrivals if any(arrivals) else (*arrivals, 1), model)
    if proof.unbounded:
        assert long.unbounded or long.ratio > 5
        return
    assert proof.proved
    assert 0.9 * proof.ratio <= long.ratio <= proof.ratio
    assert (
        naive.worst_ratio(policy, model, naive.sequences(3, *limits.values()), memory)
        <= proof.upper
    )
    assert adversary.search(policy, model, slots=12, method="exact", **limits).ratio <= proof.ratio


def test_the_worst_case_can_be_one_finite_sequence():
    def slow_start(n, s, alpha, memory=(0,)):
        memory[0] = min(memory[0] + 1, 30)
        return n if memory[0] == 30 else 0

    proof = adversary.prove(slow_start, Model(0), peak=1)
    assert (proof.proved, proof.upper, proof.lead_in, proof.cycle) == (True, 30, (1,), ())


def test_starving_and_idling_for_ever_are_unbounded():
    starving = adversary.prove(lambda n, s, alpha: n // 2)
    assert (starving.unbounded, starving.ratio, starving.lead_in) == (True, None, (1,))
    idle = adversary.prove("lg", Model(idling=True, energy=1))
    assert (idle.unbounded, idle.cycle) == (True, (0,))


def test_states_that_never_close_give_a_lower_bound_and_the_reason():
    proof = adversary.prove(lambda n, s, alpha: 1, peak=2, time=1)
    assert (proof.proved, proof.upper) == (False, None)
    assert proof.lower > 10
    assert "its backlog" in proof.to_json()["reason"]


def test_bounds_that_do_not_meet_are_both_given(monkeypatch, tmp_path):
    def refuse_larger_caps(self, caps, states):
        if caps.backlog > 4:
            raise adversary.TooLarge("Too large.")

    monkeypatch.setattr("adversary.exact.any_length._Prover.check_fits", refuse_larger_caps)
    proof = adversary.prove("full", Model(64), peak=1, time=1, out=tmp_path)
    assert not proof.proved
    assert proof.lower < proof.upper
    assert adversary.verify(tmp_path).ok


def test_a_large_problem_is_refused_with_its_size():
    with pytest.raises(adversary.TooLarge, match=r"--peak 400 needs .* joint states"):
        adversary.prove("lg", peak=400, jobs=2)


def test_a_randomised_policy_is_refused():
    with pytest.raises(adversary.PolicyError, match="not deterministic"):
        adversary.prove(lambda n, s, alpha: n * random.uniform(0.3, 1), peak=3)


def test_a_proof_that_runs_out_still_knows_the_plain_bad_sequences(monkeypatch):
    def out_of_time(*args):
        raise OutOfBudget

    monkeypatch.setattr("adversary.exact.any_length.iterate", out_of_time)
    proof = adversary.prove("full", Model(1000), peak=2, time=0.5)
    assert (proof.proved, proof.upper) == (False, None)
    assert proof.lower > 20


def test_a_weak_first_bound_does_not_send_the_caps_up_without_end():
    problem = Problem(Evaluator(load("gamma"), Model(65536)), make_limits(1, 24))
    bounds = worst_of_any_length(problem, Budget(10, timed=False))
    assert (bounds.settled, float(bounds.lower)) == (True, 5468.854166666667)
