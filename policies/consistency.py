"""Noticing a policy whose answer is not a function of its state."""

import random
from collections.abc import Callable, Mapping

import numpy as np

from policies.policy import BoundRule, Policy
from sim.errors import PolicyError
from sim.inputs import Inputs
from sim.simulate import Memory, Rule

Question = tuple[int, int, Memory, Inputs | None]  # the arguments of `Rule.decide`
Decisions = Mapping[Question, tuple[int, Memory]]

_LEAST_ASKED = 3000
USE_RNG = (
    "To randomise, give it a parameter `rng` with no default and draw from that: its ratio is then "
    "the expected one."
)


class Inconsistent(PolicyError):
    """The policy is randomised, or keeps state outside its memory."""


def check(policy: Policy, rule: Rule, decisions: Decisions) -> None:
    """Ask everything again, in another order, and expect the same answers."""
    if policy.builtin or not decisions:
        return
    copied = rule if policy.is_object and isinstance(rule, BoundRule) else None
    if copied and (cause := policy.mould(copied.model).hidden()):
        raise Inconsistent(f"Policy {policy.spec} {cause}")
    questions = list(decisions) * (1 + _LEAST_ASKED // len(decisions))
    random.Random(0).shuffle(questions)
    before = global_generators()
    for question in questions:
        if (again := rule.decide(*question)) != decisions[question]:
            n, s, memory, *_ = question
            own = len(memory) - policy.is_object
            memory = memory[:own]
            first, second = (
                f"{servers} server(s)" + (f" with memory {list(kept[:own])}" if own else "")
                for servers, kept in (decisions[question], again)
            )
            state = f"n={n}, s={s}" + (f", memory={list(memory)}" if memory else "")
            second += " with another state" * (first == second)
            raise Inconsistent(
                f"Policy {policy.spec} is not deterministic: at {state} it chose {first}, and "
                f"later {second}. It is randomised, or keeps state outside `memory` and `self`. "
                + USE_RNG
            )
    if global_generators() != before and any(_draws(rule, q) for q in questions[:200]):
        raise Inconsistent(
            f"Policy {policy.spec} is not deterministic: it draws random numbers. {USE_RNG}"
        )
    if copied:
        _check_copies(policy, copied, decisions)


def _draws(rule: Rule, question: Question) -> bool:
    """A rare random choice may never show in the answers. Repeats rule out other threads."""
    for _ in range(10):
        before = global_generators()
        rule.decide(*question)
        if global_generators() == before:
            return False
    return True


def global_generators() -> object:
    """Return the state of `random` and `numpy.random`, which changes with every draw."""
    state = np.random.get_state(legacy=False)["state"]
    return random.getstate(), state["pos"], state["key"].tobytes()


def _check_copies(policy: Policy, rule: BoundRule, decisions: Decisions) -> None:
    """Expect an object that is copied in every slot to decide as one that is left alone."""
    asked: dict[Memory, list[Question]] = {}
    for question in decisions:
        asked.setdefault(question[2], []).append(question)
    rng, memory = random.Random(0), rule.memory
    for step in range(_LEAST_ASKED // 3):
        if step % 250 == 0 or memory not in asked:
            (decide, own, _), memory = policy.rule(rule.model, once=True), rule.memory
        question = rng.choice(asked[memory])
        servers, own = decide(*question[:2], own, question[3])
        if servers != decisions[question][0]:
            raise Inconsistent(
                f"Policy {policy.spec} cannot be followed: a copy of it decides otherwise than the "
                "original. Keep its state in plain attributes of `self`."
            )
        memory = decisions[question][1]


def check_on(policy: Policy, rule: Rule, run: Callable[[Rule], object]) -> None:
    """Check the decisions that `run` asks for."""
    decisions: dict[Question, tuple[int, Memory]] = {}

    def record(n: int, s: int, memory: Memory, inputs: Inputs | None = None) -> tuple[int, Memory]:
        answer = rule.decide(n, s, memory, inputs)
        if len(decisions) < _LEAST_ASKED:
            decisions.setdefault((n, s, memory, inputs), answer)
        return answer

    if not policy.builtin:
        run(Rule(record, rule.memory, rule.reads))
        check(policy, rule, decisions)
