import json
import random
from fractions import Fraction

import numpy as np
import pytest

import adversary
from adversary import Model
from adversary.checker.certificate import check_certificate, saved_player
from adversary.checker.model import CheckerModel, Discrepancy
from adversary.compute.budget import Budget
from adversary.exact import finite_horizon
from adversary.heuristic.cycle_search import best_cycle_bound
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import make_limits
from policies.loading.specs import load
from tests import naive
from tests.support import random_fleet, random_policy, watchful


def draw(seed, job_size):
    rng = random.Random(seed)
    model = random_fleet(rng, job_size)
    return rng, model, *(random_policy(rng, seed % 2) if seed % 3 else (watchful, (0,)))


@pytest.mark.parametrize(("job_size", "slots", "peak"), [(1, 1, 3), (1, 3, 3), (2, 2, 2)])
@pytest.mark.parametrize("seed", range(15))
def test_exact_search_equals_an_enumeration(seed, job_size, slots, peak):
    rng, model, policy, memory = draw(seed + 100 * slots, job_size)
    limits = slots, peak, rng.choice([0, 0, 1]), rng.choice([None, None, 1])
    problem = Problem(Evaluator(load(policy), model), make_limits(*limits))
    found = finite_horizon.worst_of_fixed_length(problem, Budget(30, timed=False))
    assert found.optimal
    assert found.witness.ratio == naive.worst_ratio(policy, model, naive.sequences(*limits), memory)


@pytest.mark.parametrize("seed", range(30))
def test_no_sequence_beats_the_proof_and_the_cycle_approaches_it(seed, tmp_path):
    rng, model, policy, memory = draw(seed, 1 + (seed % 5 == 1))
    limits = {"peak": 2, "floor": rng.choice([0, 1, 1]), "max_step": rng.choice([None, None, 1])}
    proof = adversary.prove(policy, model, out=tmp_path, time=30, **limits)
    assert adversary.verify(tmp_path, policy).discrepancy is None
    assert adversary.verify(tmp_path).discrepancy is None
    arrivals = proof.lead_in + proof.cycle * (2000 // max(len(proof.cycle), 1))
    long = adversary.evaluate(policy, arrivals if any(arrivals) else (*arrivals, 1), model)
    if proof.unbounded:
        assert long.unbounded or long.ratio > 3
        return
    assert proof.proved
    assert 0.9 * proof.ratio <= long.ratio <= proof.ratio
    short = naive.sequences(3, *limits.values())
    assert naive.worst_ratio(policy, model, short, memory) <= proof.upper
    assert adversary.search(policy, model, slots=8, method="exact", **limits).ratio <= proof.ratio

    problem = Problem(Evaluator(load(policy), model), make_limits(1, *limits.values()))
    assert best_cycle_bound(problem, problem.evaluator.judge(arrivals[:200])).lower <= proof.upper


def rate(n, s, alpha, arrived, ready, capacity):
    return min(2, max(arrived / capacity, n > 0, s if ready < s else 0))


DELAYED = Model(2, idling=True, energy=1, capacity=2, startup=2, initial=1)


@pytest.mark.parametrize("setting", [{"startup": 1}, {"initial": 0}, {"capacity": 1}])
def test_a_certificate_holds_only_for_its_own_fleet(setting, tmp_path):
    proof = adversary.prove(rate, DELAYED, peak=2, out=tmp_path).to_json()
    tables = json.loads((tmp_path / "certificate.json").read_text())
    potential = np.load(tmp_path / "potential.npy")

    def check(ratio, model):
        player = saved_player(tables, None)
        check_certificate(ratio, proof["limits"], tables, potential, CheckerModel(model), player)

    upper = Fraction(proof["upper"])
    check(upper, proof["model"])
    with pytest.raises(Discrepancy):
        check(upper, proof["model"] | setting)
    with pytest.raises(Discrepancy, match=r"fails|above 0"):
        check(upper * Fraction(9, 10), proof["model"])


def test_a_certificate_must_tabulate_the_inputs_that_the_policy_reads(tmp_path):
    def calm(n, s, alpha):
        return n

    adversary.prove(calm, Model(2), peak=2, out=tmp_path)
    assert "inputs" not in json.loads((tmp_path / "certificate.json").read_text())

    def calm(n, s, alpha, arrived):
        return n + 0 * arrived

    assert "other inputs" in adversary.verify(tmp_path, calm).discrepancy


def test_a_policy_that_never_lets_a_server_finish_starting_is_unbounded(tmp_path):
    def fickle(n, s, alpha):
        return (s + 1) % 3 if n else 0

    proof = adversary.prove(fickle, Model(idling=True, startup=2), peak=1, out=tmp_path)
    assert proof.to_json()["unbounded_proved"]
    assert "no ready server" in proof.to_json()["explanation"]
    checked = adversary.verify(tmp_path, fickle)
    assert checked.ok
    assert not any("waits for ever" in line for line in checked.not_checked)
