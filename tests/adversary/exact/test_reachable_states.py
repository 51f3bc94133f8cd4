import json
import random

import joblib
import numpy as np
import pytest

import adversary
from adversary import Model
from adversary.checker import array_decisions, certificate
from adversary.checker.model import Discrepancy
from adversary.compute.budget import Budget
from adversary.exact import policy_graph, reachable_states
from adversary.exact.automaton import Automaton
from adversary.problem.evaluator import Evaluator
from policies.loading.specs import load


@pytest.fixture
def compiled(monkeypatch):
    """From the call on, every policy is tabulated by compiled code."""
    return lambda: monkeypatch.setattr(policy_graph, "COMPILE_AFTER_STEPS", 0)


def windowed(n, s, alpha, arrived, ready, share=2, memory=(0, 0)):
    wanted = min(3, max(-(-n // share), arrived, s if ready < s else 0))
    highest = max(wanted, memory[1])
    memory[0], memory[1] = wanted, max(wanted, memory[0])
    return highest if n or memory[0] else 0


FLEET = Model(2, idling=True, energy=1, capacity=2, startup=2, initial=1)


@pytest.mark.parametrize(
    ("policy", "model", "limits"),
    [
        (windowed, Model(3, "quadratic", job_size=2), {"peak": 1, "floor": 1}),
        (windowed, FLEET, {"peak": 3, "max_step": 1}),
        ("full", FLEET, {"peak": 2, "max_step": 0}),
        ("lg", FLEET, {"peak": 2}),
    ],
)
def test_it_proves_what_python_proves(policy, model, limits, compiled, tmp_path):
    known = adversary.prove(policy, model, **limits)
    assert known.proved or known.unbounded
    compiled()
    proof = adversary.prove(policy, model, out=tmp_path, **limits)
    assert (proof.lower, proof.upper) == (known.lower, known.upper)
    assert (tmp_path / "policy.npz").exists() == proof.proved
    assert adversary.verify(tmp_path, *[policy] * callable(policy)).discrepancy is None
    assert adversary.verify(tmp_path).discrepancy is None


def counted(policy, most=10**4):
    budget = Budget(60, timed=False)
    automaton = Automaton(Evaluator(load(policy), Model(4)), None, budget)
    return reachable_states.tabulate_compiled(automaton, range(3), most, budget)


def test_it_gives_up_on_a_policy_that_compiles_to_something_else():
    def overflowing(n, s, alpha):
        return n if (n + 2**62) * 2 > 0 else max(n - 1, 1)

    assert counted(overflowing) is None


def test_it_gives_up_on_too_many_states_and_finds_a_starved_job():
    def halving(n, s, alpha):
        return n // 2

    assert counted(halving, most=2) is None
    found = counted(halving)
    assert found.state_table.lead_in(found.starving[0]) == [1]


def test_two_processes_ask_a_built_in_policy_on_every_edge(compiled, monkeypatch, tmp_path):
    compiled()
    model = Model(2, idling=True, energy=1)
    adversary.prove("keda:stabilization=45,cooldown=30", model, peak=2, out=tmp_path)
    monkeypatch.setattr(array_decisions, "_EDGES_FOR_TWO_PROCESSES", 0)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    check, seen = array_decisions.check_array_decisions, []
    monkeypatch.setattr(certificate, "check_array_decisions", lambda *pair: seen.append(pair))
    assert adversary.verify(tmp_path).ok
    [(saved, actual)] = seen
    check(saved, actual)
    for state in (0, 1, len(saved.target) - 2, len(saved.target) - 1):
        saved.servers[state, 2] += 1
        with pytest.raises(Discrepancy, match="does not decide"):
            check(saved, actual)
        saved.servers[state, 2] -= 1


def test_the_checker_finds_every_wrong_entry_of_the_table(compiled, tmp_path):
    compiled()
    adversary.prove(windowed, Model(2, idling=True, energy=1), peak=2, out=tmp_path)
    assert json.loads((tmp_path / "certificate.json").read_text())["decisions"] == []
    sound, rng = dict(np.load(tmp_path / "policy.npz")), random.Random(1)
    for _ in range(40):
        name, (states, choices) = rng.choice(list(sound)), sound["target"].shape
        changed, edge = sound[name].copy(), (rng.randrange(states), rng.randrange(choices))
        changed[edge] = rng.choice([x for x in range(-1, states + 1) if x != changed[edge]])
        np.savez(tmp_path / "policy.npz", **sound | {name: changed})
        assert not adversary.verify(tmp_path, windowed).ok
    np.savez(tmp_path / "policy.npz", **sound)
    assert adversary.verify(tmp_path, windowed).ok
    np.save(tmp_path / "potential.npy", np.load(tmp_path / "potential.npy") // 2)
    assert "fails" in adversary.verify(tmp_path).discrepancy
    (tmp_path / "policy.npz").write_bytes(b"PK\x03\x04")
    assert "cannot be read" in adversary.verify(tmp_path).discrepancy
