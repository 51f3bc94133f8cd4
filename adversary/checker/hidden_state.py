"""Plays a user's policy on long runs, to find hidden state that a saved result missed."""

import contextlib
import itertools
from collections.abc import Iterator

from adversary.checker.expected_cost import play_run
from adversary.checker.model import CheckerModel, Discrepancy, Player, require
from adversary.saved.documents import LimitsJson
from policies.consistency import WALK_SLOTS, WALKS, streaks
from policies.policy import Policy


def check_walks(table: Player, policy: Policy, model: CheckerModel, limits: LimitsJson) -> None:
    """Raise Discrepancy unless the policy, freshly loaded, follows `table` on long runs.

    `table` is the policy as a certificate tabulates it. Raise HiddenState if the runs change a
    variable of the policy.
    """
    fresh = policy.reloaded()
    for arrivals in _walks(limits):
        players = table, model.player(fresh, once=True)
        from_table, from_policy = (
            play_run(each, model, arrivals, len(arrivals))[0] for each in players
        )
        slot = next(
            (t for t, count in enumerate(from_table, 1) if count != from_policy[t - 1]), None
        )
        require(
            slot is None,
            f"In slot {slot} of a long run, the policy does not decide as the certificate says. It "
            "keeps state outside `memory`, or is randomised.",
        )
    policy.guard(model).check()


def check_no_hidden_state(
    player: Player | None, model: CheckerModel, limits: LimitsJson, witness: list[int]
) -> None:
    """Raise HiddenState if a user's deterministic policy changes a variable while it runs.

    The policy is played on the witness and, unless the limits are near a trace, on long sequences
    within the limits. Any other kind of policy passes.
    """
    policy = player.policy if player else None
    if policy and policy.is_user_code and not policy.is_randomised:
        for arrivals in [witness, *(() if "around" in limits else _walks(limits))]:
            with contextlib.suppress(Discrepancy):  # the result says nothing of these runs
                play_run(model.player(policy, once=True), model, arrivals, len(arrivals))
        policy.guard(model).check()


def _walks(limits: LimitsJson) -> Iterator[list[int]]:
    """Yield the same long test sequences each time, clamped to the limits."""
    step = limits["peak"] if limits["max_step"] is None else limits["max_step"]
    slots = min(limits.get("slots", WALK_SLOTS), WALK_SLOTS)
    for walk in range(WALKS):
        wanted = itertools.islice(streaks(limits["floor"], limits["peak"], walk), slots)
        arrivals = itertools.accumulate(wanted, lambda a, b: min(max(b, a - step), a + step))
        fewest = 1 if step == 0 else 0  # a constant load needs a job
        yield [max(jobs, fewest) for jobs in arrivals]
