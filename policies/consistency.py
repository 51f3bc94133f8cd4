"""Noticing a policy whose answer is not a function of its state."""

import random
from collections.abc import Callable, Mapping

import numpy as np

from policies.policy import Policy
from sim.errors import PolicyError
from sim.simulate import Memory, Rule

# n, s and memory; then arrived and ready, unless the policy reads neither.
Question = tuple[int, int, Memory] | tuple[int, int, Memory, int, int]
Decisions = Mapping[Question, tuple[int, Memory]]

_LEAST_ASKED = 3000


class Inconsistent(PolicyError):
    """The policy is randomised, or keeps state outside its memory."""


def check(policy: Policy, rule: Rule, decisions: Decisions) -> None:
    """Ask everything again, in another order, and expect the same answers."""
    if policy.builtin or not decisions:
        return
    questions = list(decisions) * (1 + _LEAST_ASKED // len(decisions))
    random.Random(0).shuffle(questions)
    before = _global_generators()
    for question in questions:
        if (again := rule.decide(*question)) != decisions[question]:
            n, s, memory, *_ = question
            first, second = (
                f"{servers} server(s)" + (f" with memory {list(kept)}" if kept else "")
                for servers, kept in (decisions[question], again)
            )
            state = f"n={n}, s={s}" + (f", memory={list(memory)}" if memory else "")
            raise Inconsistent(
                f"Policy {policy.spec} is not deterministic: at {state} it chose {first}, and "
                f"later {second}. It is randomised, or keeps state outside its `memory` argument."
            )
    if _global_generators() != before and any(_draws(rule, q) for q in questions[:200]):
        raise Inconsistent(f"Policy {policy.spec} is not deterministic: it draws random numbers.")


def _draws(rule: Rule, question: Question) -> bool:
    """A rare random choice may never show in the answers. Repeats rule out other threads."""
    for _ in range(10):
        before = _global_generators()
        rule.decide(*question)
        if _global_generators() == before:
            return False
    return True


def _global_generators() -> object:
    state = np.random.get_state(legacy=False)["state"]
    return random.getstate(), state["pos"], state["key"].tobytes()


def check_on(policy: Policy, rule: Rule, run: Callable[[Rule], object]) -> None:
    """Check the decisions that `run` asks for."""
    decisions: dict[Question, tuple[int, Memory]] = {}

    def record(
        n: int, s: int, memory: Memory, arrived: int = 0, ready: int | None = None
    ) -> tuple[int, Memory]:
        ready = s if ready is None else ready
        answer = rule.decide(n, s, memory, arrived, ready)
        if len(decisions) < _LEAST_ASKED:
            decisions.setdefault((n, s, memory, arrived, ready), answer)
        return answer

    if not policy.builtin:
        run(Rule(record, rule.memory))
        check(policy, rule, decisions)
