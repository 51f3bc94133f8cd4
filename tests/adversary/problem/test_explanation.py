"""Each clause of an explanation is parsed, and held to the saved schedules."""

import itertools
import random
import re

import pytest

import adversary
from adversary import Model
from adversary.problem.sequence_text import parse
from tests.support import random_model, random_policy


def backlog(arrivals, servers):
    present, left = [], 0
    for jobs, count in itertools.zip_longest(arrivals, servers, fillvalue=0):
        present.append(left + jobs)
        left = max(present[-1] - count, 0)
    return present


def numbers(match):
    return [None if group is None else int(group) for group in match.groups()]


def stretches_meant(text, arrivals):
    """The slots that an opening can speak of, or none if it is untrue. None stands for all."""
    text, _, first = text.partition(" from slot ")
    if match := re.fullmatch(r"The pattern \((.*)\) repeats (\d+) times", text):
        block, times = parse(match[1]), int(match[2])
    elif match := re.fullmatch(r"The load stays at (\d+) for (\d+) slots", text):
        block, times = [int(match[1])], int(match[2])
    else:
        busy = [len(list(run)) for jobs, run in itertools.groupby(arrivals, bool) if jobs]
        said = [int(number) for number in re.findall(r"\d+", text)]
        said = said[:1] * ("in all" in text) + said
        if "burst" in text:
            return [None] * (
                said == [len(busy), max(arrivals)] and not (busy == [len(arrivals)] > [4])
            )
        return [None] * (said == [sum(busy), len(arrivals), max(arrivals)])
    starts = [int(first) - 1] if first else range(len(arrivals))
    length = len(block) * times
    return [(t, t + length) for t in starts if arrivals[t : t + length] == block * times]


def is_true(text, servers, present, stretch):
    start, stop = stretch or (0, len(servers))
    if match := re.search(r" \(and reaches (\d+) outside them\)", text):
        if int(match[1]) != max(servers[start:stop]):
            return False
        text = text.replace(match[0], "")
    if match := re.search(r" in slots (\d+) to (\d+)", text):
        if not start < int(match[1]) <= int(match[2]) <= stop:
            return False
        start, stop, text = int(match[1]) - 1, int(match[2]), text.replace(match[0], "")
    servers, most = servers[start:stop], max(present[start:stop])
    levels = [count for count, _ in itertools.groupby(servers)]
    ends = [min(servers), max(servers)]
    jobs, between = r" with up to (\d+) jobs? present", r"between (\d+) and (\d+) servers?"
    if match := re.fullmatch(r"holds (\d+) servers?(?: for (\d+) slots?)?" + jobs, text):
        count, length, said = numbers(match)
        if length is None:
            return (levels, said) == ([count], most)
        return [level for level in levels if level] == [count] and (
            (servers.count(count), said) == (length, most)
        )
    if match := re.fullmatch(r"cycles through \((.*)\) servers", text):
        block = parse(match[1])
        return servers == [block[(t - stretch[0]) % len(block)] for t in range(start, stop)]
    if match := re.fullmatch(f"(?:flaps|swings) {between} every (\\d+) slots", text):
        *said, period = numbers(match)
        periods = [p for p in range(1, len(servers) // 2 + 1) if servers[p:] == servers[:-p]]
        return said == ends and periods[:1] == [period]
    if match := re.fullmatch(
        f"switches (\\d+) times {between}{jobs}", text.replace("once", "1 times")
    ):
        return numbers(match) == [len(levels) - 1, *ends, most]
    match = re.fullmatch(f"flaps {between} rising and falling (\\d+) times{jobs}", text)
    peaks = sum(a < b > c for a, b, c in zip(levels, levels[1:], levels[2:], strict=False))
    return numbers(match) == [*ends, peaks, most]


def check_lull(text, arrivals, servers):
    idle = [s > 0 == n for s, n in zip(servers, backlog(arrivals, servers), strict=True)]
    length = int(re.search(r"through (\d+) empty", text)[1])
    ends = [t for t in range(length, len(idle) + 1) if all(idle[t - length : t])]
    assert ends
    if match := re.search(r"cool-down ends (?:(\d+) slots? before|just as)", text):
        gap = int(match[1] or 0)
        assert any(
            servers[t : t + 1] == [0]
            and list(map(bool, arrivals[t : t + gap + 1])) == [0] * gap + [1]
            for t in ends
        )


def check_gap(text, saved):
    gap = saved["policy_cost"] - saved["offline_cost"]
    if "no more than" in text:
        assert gap <= 0
        return
    part, share, *said = re.fullmatch(
        r"(\w+).* accounts for (.*) of the policy's extra cost: (.*) against (.*) offline\.", text
    ).groups()
    ours, theirs = saved["policy_split"], saved["offline_split"]
    excess = {name: ours[name] - theirs[name] for name in ours}
    assert list(map(float, said)) == pytest.approx([ours[part.lower()], theirs[part.lower()]])
    least = {"all": gap, "most": gap / 2, "the largest part": 0}[share]
    assert excess[part.lower()] >= max(least, *excess.values()) - 1e-9


def check_difference(text, saved):
    pairs = itertools.zip_longest(saved["policy_servers"], saved["offline_servers"], fillvalue=0)
    differing = {slot: pair for slot, pair in enumerate(pairs, 1) if pair[0] != pair[1]}
    if text.startswith("The two have the same servers in every slot"):
        assert not differing
        assert ("different order" in text) == (saved["policy_cost"] != saved["offline_cost"])
        return
    count, slot, *servers = numbers(
        re.fullmatch(
            r"Their servers differ (?:only in|in (\d+) slots such as) slot (\d+), where the policy "
            r"has (\d+) and the offline schedule (\d+)",
            text,
        )
    )
    assert (count or 1, tuple(servers)) == (len(differing), differing[slot])


def traffic(rng):
    def noise(slots):
        return [rng.choice([0, 0, 1, 2, 5]) for _ in range(slots)]

    block = rng.choice([[rng.randint(1, 6)], [3, *noise(rng.randint(1, 6))], [2] + [0] * 8])
    steady = block * rng.choice([1, 3, 8, 40, 120])
    uneven = [rng.randint(1, 4) for _ in range(30)]
    return (
        noise(rng.choice([0, 2, 20]))
        + rng.choice([steady] * 4 + [uneven])
        + noise(rng.choice([0, 3]))
    )


@pytest.mark.parametrize("seed", range(200))
def test_every_clause_is_true(seed):
    rng = random.Random(seed)
    model, arrivals = random_model(rng), traffic(rng)
    policy = rng.choice(
        ["quad", "full", "delayed-off", "knative", "ray-serve:down_delay=45", None, None]
    )
    saved = adversary.evaluate(policy or random_policy(rng, True)[0], arrivals, model).to_json()
    check_explanation(saved, arrivals)


@pytest.mark.parametrize("seed", range(100))
def test_every_clause_is_true_where_the_two_sides_are_alike(seed):
    rng = random.Random(seed)
    arrivals = [rng.randint(1, 2)] * rng.choice([1, 6]) + rng.choices(range(4), k=rng.randint(0, 3))
    policy = rng.choice([random_policy(rng, False)[0], "full", "fraction"])
    check_explanation(adversary.evaluate(policy, arrivals, random_model(rng)).to_json(), arrivals)


def test_sides_that_one_clause_fits_are_told_apart():
    assert adversary.evaluate("full", [1] * 8 + [2], Model(4)).explanation.startswith(
        "The load stays at 1 for 8 slots: the policy holds 1 server with up to 1 job present, and "
        "so does the offline schedule. Their servers differ in 2 slots, such as slot 9, where the "
        "policy has 2 and the offline schedule 1."
    )
    assert "the same servers in every slot." in adversary.evaluate("full", [1]).explanation


def check_explanation(saved, arrivals):
    text = re.sub(r"(?<=\d),(?=\d{3})|(?<=[a-z]),(?= (with|rising|such))", "", saved["explanation"])
    if saved["unbounded"]:
        assert not any(saved["policy_servers"][int(re.search(r"\d+", text)[0]) - 1 :])
        return
    if alike := re.fullmatch(
        r"(.*?): the policy (.*), and so does the offline schedule(; .*?)?\. (.*?)\. (.*)", text
    ):
        opening, clause, lull, difference, gap = alike.groups()
        sides = [clause, clause]
        check_difference(difference, saved)
    else:
        opening, *sides, lull, gap = re.fullmatch(
            r"(.*?): the policy (.*), while the offline schedule (.*?)(; .*?)?\. (.*)", text
        ).groups()
        assert sides[0] != sides[1]
    schedules = saved["policy_servers"], saved["offline_servers"]
    assert any(
        all(
            is_true(clause, servers, backlog(arrivals, servers), stretch)
            for clause, servers in zip(sides, schedules, strict=True)
        )
        for stretch in stretches_meant(opening, arrivals)
    ), text
    if lull:
        check_lull(lull, arrivals, schedules[0])
    check_gap(gap, saved)


def test_flapping_under_steady_load_is_named_with_its_range_and_period():
    def hasty(n, s, alpha):
        return 9 if n > 14 else 1

    assert "the policy flaps between 1 and 9 servers every 2 slots in slots 3 to 300" in (
        adversary.evaluate(hasty, [5] * 300, Model(4)).explanation
    )
