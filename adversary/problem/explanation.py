"""Why a witness is bad, in two sentences computed from its schedules."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, pairwise

from adversary.problem.number_text import count_text, number_text
from adversary.problem.shorthand import compress, pattern_text
from adversary.problem.witness import Witness
from sim.schedule import Schedule
from sim.simulate import PATIENCE


def explain(witness: Witness) -> str:
    if witness.policy is None:
        slot = 1 + max((t for t, s in enumerate(witness.outcome.servers, 1) if s), default=0)
        if witness.outcome.certain:
            return f"From slot {slot} on the policy runs no server, and a job waits for ever."
        return (
            f"From slot {slot} on the policy ran no server for {PATIENCE:,} slots with a job "
            "waiting. That is taken for never, but is not proved."
        )
    policy, offline = witness.policy, witness.offline.schedule
    return f"{_behaviour(witness.arrivals, policy, offline)} {_gap(policy, offline)}"


def _behaviour(arrivals: tuple[int, ...], policy: Schedule, offline: Schedule) -> str:
    start, best = 0, (0, 0, 0)
    for segment in compress(arrivals):
        if segment.repeats > 2 and any(segment.block):
            best = max(best, (segment.length, start, len(segment.block)))
        start += segment.length
    length, start, period = best

    if 5 * length >= 2 * len(arrivals):
        middle = start + length // period // 2 * period  # past the transient at the start
        middle += max(range(period), key=lambda k: arrivals[middle + k : middle + k + period])
        block = slice(middle, middle + period)
        around = slice(max(middle - period, start), middle + 2 * period)
        opening = f"The pattern ({pattern_text(arrivals[block])}) repeats {length // period} times"
        if period == 1:
            opening = f"The load stays at {arrivals[start]} for {length:,} slots"
        moves = [_on_pattern(side, block, around) for side in (policy, offline)]
    else:
        bursts = sum(busy for busy, _ in groupby(arrivals, key=bool))
        opening = (
            f"The arrivals are {count_text(bursts, 'burst')} of up to "
            f"{count_text(max(arrivals), 'job')} a slot, with no dominant period"
        )
        moves = [_overall(side) for side in (policy, offline)]
    return (
        f"{opening}: the policy {moves[0]}, while the offline schedule {moves[1]}"
        f"{_idleness(arrivals, policy)}."
    )


def _on_pattern(side: Schedule, block: slice, around: slice) -> str:
    servers = side.servers[block]
    if len(set(side.servers[around])) == 1:
        waiting = count_text(max(side.backlog[block]), "job")
        return f"holds {count_text(servers[0], 'server')} with up to {waiting} present"
    if len(servers) == 1:
        return _overall(side)
    return f"runs ({pattern_text(servers)}) servers"


def _overall(side: Schedule) -> str:
    changes = sum(a != b for a, b in pairwise((0, *side.servers, 0)))
    servers, jobs = count_text(max(side.servers), "server"), count_text(max(side.backlog), "job")
    if changes == 2:
        return f"holds {servers} with up to {jobs} present"
    return f"switches {changes:,} times, with up to {servers} and {jobs} present"


def _idleness(arrivals: Sequence[int], policy: Schedule) -> str:
    """The longest lull in which the policy keeps servers, and how it ends."""
    start, longest, end = 0, 0, 0
    for idle, slots in groupby(zip(policy.backlog, policy.servers, strict=True), key=_is_idle):
        length = len(list(slots))
        start += length
        if idle and length > longest:
            longest, end = length, start
    if longest < 3:
        return ""
    text = f"; the policy keeps servers on through {longest:,} empty slots in a row"
    following = next((t for t in range(end, len(arrivals)) if arrivals[t]), None)
    if following is not None and policy.servers[end] == 0:
        gap = f"{count_text(following - end, 'slot')} before" if following > end else "just as"
        text += f", and that cool-down ends {gap} the next jobs arrive"
    return text


def _is_idle(slot: tuple[int, int]) -> bool:
    return slot[0] == 0 and slot[1] > 0


def _gap(policy: Schedule, offline: Schedule) -> str:
    if policy.cost <= offline.cost:
        return "The policy costs no more than the offline schedule."
    parts: dict[str, tuple[Fraction | int, Fraction | int]] = {
        "Switching": (policy.switching, offline.switching),
        "Flow (waiting jobs)": (policy.flow, offline.flow),
        "Energy": (policy.energy, offline.energy),
    }
    name = max(parts, key=lambda part: parts[part][0] - parts[part][1])
    ours, theirs = parts[name]
    share = "the gap" if ours - theirs >= 0.9 * (policy.cost - offline.cost) else "most of the gap"
    if 2 * (ours - theirs) <= policy.cost - offline.cost:
        share = "the largest part of the gap"
    return f"{name} makes {share}: {number_text(ours)} against {number_text(theirs)}."
