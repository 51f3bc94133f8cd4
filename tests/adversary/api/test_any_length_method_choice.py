import random
from fractions import Fraction

import pytest

import adversary
from adversary import Model
from adversary.api.prove import proof_document
from adversary.api.request import ArrivalScope, Request
from adversary.checker import recheck
from adversary.heuristic.cycle_search import best_cycle_bound
from adversary.problem.limits import make_limits
from policies.loading.specs import load
from tests.support import random_model, random_policy


@pytest.mark.parametrize("seed", range(30))
def test_the_lower_bound_never_falls_as_the_peak_rises(seed):
    rng = random.Random(seed)
    model, (policy, _) = random_model(rng), random_policy(rng, with_memory=True)
    lowers = [
        adversary.prove(policy, model, peak=peak).lower or float("inf") for peak in (1, 2, 4, 8)
    ]
    assert lowers == sorted(lowers)


def test_a_proof_for_a_smaller_peak_is_kept_where_the_states_do_not_close(tmp_path, monkeypatch):
    def lingering(n, s, alpha, memory=(0, 0)):
        memory[0] = 40 if n else max(memory[0] - 1, 0)
        memory[1] = (7 * memory[1] + n) * (n > 2 or memory[1] > 0) % 10**9
        return max(n, memory[0] > 0)

    monkeypatch.setattr("adversary.heuristic.cycle_search._LENGTHS", ())
    model = Model(4, idling=True, energy=1)
    small = adversary.prove(lingering, model, peak=2)
    large = adversary.prove(lingering, model, peak=4, time=3, out=tmp_path)
    assert (small.proved, large.proved) == (True, False)
    assert large.lower >= small.lower
    assert adversary.verify(tmp_path, lingering).ok


def test_the_heuristic_finds_a_cycle_where_no_proof_runs(monkeypatch, tmp_path):
    def out_of_time(*args):
        raise adversary.TooLarge("Not now.")

    monkeypatch.setattr("adversary.exact.any_length.iterate", out_of_time)
    stages = []
    proof = adversary.prove(
        "lg", peak=3, time=2, out=tmp_path, progress=lambda n: stages.append(n.stage)
    )
    assert "heuristic search for cycles" in stages
    assert (proof.lower, proof.upper) == (Fraction(34, 3), None)
    assert adversary.verify(tmp_path).ok


@pytest.mark.parametrize("seed", range(40))
def test_a_cycle_cut_from_a_witness_passes_the_checker_and_is_below_the_proof(seed):
    rng = random.Random(seed)
    model, (policy, _) = random_model(rng, rng.choice([1, 1, 2])), random_policy(rng, seed % 2)
    question = Request(
        "prove", (load(policy),), (model,), ArrivalScope(make_limits(1, 2), any_length=True)
    )
    arrivals = [
        2,
        *(rng.randint(0, 2) * (rng.random() < 0.5) for _ in range(rng.randint(1, 5))),
    ] * 12
    witness = question.problem().evaluator.judge(arrivals)
    bounds = best_cycle_bound(question.problem(), witness)
    assert recheck(proof_document(question, bounds)) is None
    if (proof := adversary.prove(policy, model, peak=2)).upper:
        assert witness.ratio <= bounds.lower <= proof.upper
