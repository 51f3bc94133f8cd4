import math
import random
import re

import pytest

from adversary.report.sparklines import sparkline, sparklines


def shown(arrivals, policy=None, offline=None, columns=80):
    witness = {
        "arrivals": arrivals,
        "policy_servers": policy or arrivals,
        "offline_servers": offline or [1] * len(arrivals),
    }
    return [(label, line.plain) for label, line in sparklines(witness, columns)]


def views(lines):
    return [label for label, _ in lines if label in ("whole run", "close-up")]


def test_a_sparkline_tells_zero_from_little_and_keeps_peaks():
    assert sparkline([0, 1, 100], 3, 100, 10) == "·▁█"
    assert sparkline([0, 0, 0, 8, 0, 0], 6, 8, 2) == "·█"


def test_a_long_pattern_is_shown_in_a_close_up_and_not_as_solid_bars():
    lines = dict(shown([3, 0, 0] * 1000, [2, 1, 0] * 1000))
    assert lines["close-up"] == "slots 1,471 to 1,525 of 3,000, where the arrivals repeat"
    assert lines["jobs arriving"].startswith("█··█··")
    assert lines["policy servers"].startswith("▆▃·▆▃·")
    assert "whole run" not in lines


DAY = [round(500 + 400 * math.sin(slot / 300)) + slot % 7 for slot in range(2000)]


@pytest.mark.parametrize(
    ("arrivals", "policy", "expected"),
    [
        ([3, 0, 0] * 10, None, []),
        (DAY, None, ["whole run"]),
        ([1] + [0] * 2000 + [1], None, ["whole run"]),
        ([5] * 2000, None, ["whole run"]),
        ([5] * 2000, [1, 9] * 1000, ["close-up"]),
        ([8, 7] * 1000, None, ["close-up"]),
        ([9, 6] * 500 + [0] * 90 + [9, 6] * 500, None, ["whole run", "close-up"]),
        ([8] + [3, 0, 0] * 1000, None, ["whole run", "close-up"]),
        (
            [jobs * (slot % 11 > 3) for slot, jobs in enumerate(DAY)],
            None,
            ["whole run", "close-up"],
        ),
    ],
)
def test_the_overview_stays_where_it_shows_something(arrivals, policy, expected):
    assert views(shown(arrivals, policy)) == expected


@pytest.mark.parametrize("seed", range(50))
def test_a_close_up_shows_the_slots_that_it_names(seed):
    rng = random.Random(seed)
    block = [8, 0, *rng.choices(range(9), k=rng.choice([0, 3, 400]))]
    arrivals = [1] * rng.randrange(30) + (block * 400)[: rng.randint(200, 800)]
    policy = rng.choices(range(9), k=rng.choice([3, len(arrivals), len(arrivals) + 40]))
    lines = dict(shown(arrivals, policy, columns=rng.choice([20, 80, 100])))
    numbers = re.findall(r"\d+", lines["close-up"])
    first, last, slots = map(int, numbers)
    assert 1 <= first < last <= slots == max(len(arrivals), len(policy))
    jobs, servers = arrivals[first - 1 : last], policy[first - 1 : last]
    marks = sparkline(jobs, 1, max(1, *jobs, *servers), 1)
    assert lines["jobs arriving"].partition(" ")[0] == marks
