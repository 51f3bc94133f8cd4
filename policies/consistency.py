"""Notices a policy whose answer is not a function of its arguments, by asking it again.

This is the second defence, after `hidden_state`. It catches what the guard there cannot see: random
choices, and state kept in a file or inside a library.
"""

import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping

from policies.global_generators import USE_RNG, global_generator_state
from policies.policy import Policy
from sim.errors import PolicyError
from sim.inputs import Inputs
from sim.model import Model
from sim.simulate import BoundPolicy, Memory

Question = tuple[int, int, Memory, Inputs | None]  # the arguments of `Rule.decide`
Decisions = Mapping[Question, tuple[int, Memory]]

_MIN_QUESTIONS = 3000
_WALK_SECONDS = 2  # no further walk is started after this time
WALKS, WALK_SLOTS = 10, 2000


class Inconsistent(PolicyError):
    """The policy is randomised, or keeps state where it cannot be seen."""


def check(
    policy: Policy,
    model: Model,
    rule: BoundPolicy,
    decisions: Decisions,
    walks: Iterable[list[Question]],
    fresh: Policy,
) -> None:
    """Raise Inconsistent or HiddenState unless the policy gives the same decisions again.

    `rule`, which gave the decisions, is asked every question again in a random order. Then `fresh`,
    another load of the policy, plays each walk. A walk is the questions of one run, from its start.
    """
    policy.guard(model).check()
    if generator := policy.guard(model).used_generator():
        raise Inconsistent(
            f"Policy {policy.spec} is not deterministic: it draws from {generator}. {USE_RNG}"
        )
    if policy.is_object and (cause := policy.factory(model).inconsistency()):
        raise Inconsistent(f"Policy {policy.spec} {cause}")
    if decisions:
        _ask_again(policy, rule, decisions)
        check_walks(fresh, model, decisions, walks)
        policy.guard(model).check()


def _ask_again(policy: Policy, rule: BoundPolicy, decisions: Decisions) -> None:
    """Raise Inconsistent if a repeated question gets another answer, or causes a random draw."""
    questions = list(decisions) * (1 + _MIN_QUESTIONS // len(decisions))
    random.Random(0).shuffle(questions)
    before = global_generator_state()
    for question in questions:
        if (again := rule.decide(*question)) != decisions[question]:
            n, s, memory, *_ = question
            own_cells = len(memory) - policy.is_object
            memory = memory[:own_cells]
            first, second = (
                f"{servers} server(s)"
                + (f" with memory {list(kept[:own_cells])}" if own_cells else "")
                for servers, kept in (decisions[question], again)
            )
            state = f"n={n}, s={s}" + (f", memory={list(memory)}" if memory else "")
            if first == second:
                second += " with another state"
            raise Inconsistent(
                f"Policy {policy.spec} is not deterministic: at {state} it chose {first}, and "
                f"later {second}. It is randomised, or keeps state outside `memory` and `self`. "
                + USE_RNG
            )
    if global_generator_state() != before and any(
        _draws_from_global_generator(rule, q) for q in questions[:200]
    ):
        raise Inconsistent(
            f"Policy {policy.spec} is not deterministic: it draws random numbers. {USE_RNG}"
        )


def _draws_from_global_generator(rule: BoundPolicy, question: Question) -> bool:
    """Return True if answering the question advances `random` or `numpy.random` every time.

    A rare random choice may never show in the answers. The repeats rule out draws by other threads.
    """
    for _ in range(10):
        before = global_generator_state()
        rule.decide(*question)
        if global_generator_state() == before:
            return False
    return True


def check_walks(
    policy: Policy, model: Model, decisions: Decisions, walks: Iterable[list[Question]]
) -> None:
    """Raise Inconsistent unless the policy, run from its start, follows the decisions."""
    began = time.monotonic()
    for walk in walks:
        decide, memory, _ = policy.rule(model, once=True)
        for slot, question in enumerate(walk, 1):
            n, s, _, inputs = question
            servers, memory = decide(n, s, memory, inputs)
            if servers != (recorded := decisions[question][0]):
                cause = (
                    "It keeps state that cannot be watched, as in a file, or it "
                    "differs from one load of its file to the next."
                )
                if policy.is_object:
                    cause = (
                        "So a copy of it decides otherwise than the original. Keep its state in "
                        "plain attributes of `self`."
                    )
                raise Inconsistent(
                    f"Policy {policy.spec} cannot be followed: at n={n}, s={s} it chose {recorded} "
                    f"server(s), but {servers} in slot {slot:,} of a run. {cause}"
                )
        if time.monotonic() - began > _WALK_SECONDS:
            return


def streaks(low: int, high: int, walk: int) -> Iterator[int]:
    """Yield endless arrivals from `low` to `high`, in long streaks, for walk number `walk`.

    A policy's timer shows only after a streak, which asking in a random order never builds. The
    first of the WALKS hold a burst and then a low count. Later ones repeat short patterns too, for
    ever shorter times.
    """
    rng = random.Random(walk)
    if walk < 3:
        yield from [high] * 3 + [min(low + walk, high)] * WALK_SLOTS
    if walk < 5:
        yield from [high, *[low] * (walk - 2)] * WALK_SLOTS
    while True:
        pattern = [
            rng.choice([low, high, rng.randint(low, high)]) for _ in range(rng.randint(1, 3))
        ]
        yield from pattern * int((WALK_SLOTS / 3 ** (walk - 4)) ** rng.random())


def check_decisions_of(policy: Policy, model: Model, run: Callable[[BoundPolicy], object]) -> None:
    """Call `run` with the policy's rule, and `check` the decisions made. Only for a user's code."""
    decisions: dict[Question, tuple[int, Memory]] = {}
    walk: list[Question] = []
    rule = policy.rule(model)

    def record(n: int, s: int, memory: Memory, inputs: Inputs | None = None) -> tuple[int, Memory]:
        answer = rule.decide(n, s, memory, inputs)
        if len(walk) < _MIN_QUESTIONS:
            walk.append((n, s, memory, inputs))
            decisions.setdefault(walk[-1], answer)
        return answer

    if policy.is_user_code:
        run(BoundPolicy(record, rule.memory, rule.reads))
        check(policy, model, rule, decisions, [walk], policy)
