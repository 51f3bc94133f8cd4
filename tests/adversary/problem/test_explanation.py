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
    if match := re.fullmatch(r"runs \((.*)\) servers", text):
        block = parse(match[1])
        return servers == [block[(t - stretch[0]) % len(block)] for t in range(start, stop)]
    if match := re.fullmatch(f"(?:flaps|swings) {between} every (\\d+) slots", text):
        *said, period = numbers(match)
        periods = [p for p in range(1, len(servers) // 2 + 1) if servers[p:] == servers[:-p]]
        return said == ends and periods[:1] == [period]
    if match := re.fullmatch(f"switches (\\d+) times? {between}{jobs}", text):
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
        r"(\w+).* makes (.*)the gap: (.*) against (.*)\.", text
    ).groups()
    ours, theirs = saved["policy_split"], saved["offline_split"]
    excess = {name: ours[name] - theirs[name] for name in ours}
    assert list(map(float, said)) == pytest.approx([ours[part.lower()], theirs[part.lower()]])
    least = {"": gap, "most of ": gap / 2, "the largest part of ": 0}[share]
    assert excess[part.lower()] >= max(least, *excess.values()) - 1e-9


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
    text = re.sub(r"(?<=\d),(?=\d{3})|(?<=[a-z]),(?= (with|rising))", "", saved["explanation"])
    if saved["unbounded"]:
        assert not any(saved["policy_servers"][int(re.search(r"\d+", text)[0]) - 1 :])
        return
    opening, *sides, lull, gap = re.fullmatch(
        r"(.*?): the policy (.*), while the offline schedule (.*?)(; .*?)?\. (.*)", text
    ).groups()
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
