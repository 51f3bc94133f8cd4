"""Running totals and serial numbers are never summed in silence."""

import itertools
import random

import pytest

START = 1710280800
SECONDS = (10, 10, 12, 27, 34, 39, 39, 46)
ARRIVALS = (3, 1, 3, 1)  # in slots of 10s


def series(name, values, minutes=None):
    rows = zip(minutes or range(len(values)), values, strict=True)
    return [f"time,{name}", *(f"{START + 60 * minute},{value}" for minute, value in rows)]


@pytest.mark.parametrize(
    ("lines", "arrivals"),
    [
        (series("value", [500, 540, 600, 20, 50, 130]), (0, 40, 60, 20, 30, 80)),
        (series("hits", [5, 9, 9, 20, 31, 33], [0, 1, 2, 4, 5, 6]), (0, 4, 0, 0, 11, 11, 2)),
        (series("hits", [5, 9, "", 20, 31, 33]), (0, 4, 0, 11, 11, 2)),
        (series("hits", [33, 31, 20, 9, 5], [4, 3, 2, 1, 0]), (0, 4, 11, 11, 2)),
        (series("http_requests_total", [50, 90, 10, 30]), (0, 40, 10, 20)),
        (series("Total Requests", [5, 9, 20]), (0, 4, 11)),
        (["count", 5, 9, 20, 21, 30], (0, 4, 11, 1, 9)),
        ([5, 9, 20, 21], (0, 4, 11, 1)),
    ],
)
def test_a_running_total(follow, lines, arrivals):
    assert follow(lines, "--counter").arrivals == arrivals


def test_random_totals_are_doubted_and_random_counts_are_not(read, follow):
    rng = random.Random(0)
    for _ in range(30):
        counts = [rng.randrange(rng.choice([3, 50])) for _ in range(rng.randint(30, 80))]
        assert read(series("requests", counts)).notices == ()
        reset = rng.randrange(15, len(counts))
        total = [
            *itertools.accumulate(counts[:reset], initial=900),
            *itertools.accumulate(counts[reset:]),
        ]
        assert follow(series("requests", total), "--counter").arrivals == (0, *counts)


def test_a_total_beside_a_rate_is_offered_with_its_option(read, refusal):
    rows = zip(range(5), (0, 4, 5, 5, 4), (0, 4, 10, 15, 19), strict=True)
    lines = ["Timestamp,Requests/s,Total Request Count", *("{},{},{}".format(*row) for row in rows)]
    message = refusal(lines)
    assert "--count-column Requests/s --per-second, or " in message
    assert "--count-column 'Total Request Count' --counter" in message and " all" not in message
    assert read(lines, counter=True).arrivals == (0, 4, 6, 5, 4)


def test_each_series_has_its_own_resets(read):
    lines = series("a,b", ["10,100", "14,150", "2,170"])
    assert read(lines, counter=True, count_column="all").arrivals == (0, 54, 22)


def test_totals_that_share_rows_are_not_mixed_up(read, refusal):
    values = [f"{pod},{base + 7 * at}" for at in range(6) for pod, base in (("a", 10), ("b", 900))]
    lines = series("pod,requests", values, [at // 2 for at in range(12)])
    assert "--counter" in read(lines).notices[0]
    assert read(lines, counter=True).arrivals == (0, 14, 14, 14, 14, 14)
    unlabelled = [line.replace(",a,", ",b,") for line in lines]
    assert "--where" in refusal(unlabelled, counter=True)
    assert read(lines, counter=True, where="pod=b").arrivals == (0, 7, 7, 7, 7, 7)


@pytest.mark.parametrize(
    "numbers",
    [
        (1, 2, 3, 4, 5, 6, 7, 8),
        (701, 702, 705, 706, 707, 719, 720, 721),
        (701, 702, 703, 704, 1, 2, 3, 4),
        (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0),
        (1, 3, 2, 4, 6, 5, 7, 8),
    ],
)
def test_serial_numbers_are_a_row_per_request(read, numbers):
    rows = (f"{START + s},{number}" for s, number in zip(SECONDS, numbers, strict=True))
    trace = read(["time,RequestCount", *rows], slot=10)
    assert trace.arrivals == ARRIVALS and "--counter" in trace.notices[0]


def test_serial_numbers_with_wide_gaps_may_be_a_total(follow):
    rows = (f"{START + s},{7 * at}" for at, s in enumerate(SECONDS))
    assert follow(["time,RequestCount", *rows], "--counter", slot=10).arrivals == ARRIVALS


def test_serial_numbers_of_evenly_spaced_requests(read):
    rows = (f"200,1000,{at + 1},{START + 5 * at}" for at in range(6))
    assert read(["DownstreamStatus,Duration,RequestCount,time", *rows], slot=10).arrivals == (
        2,
        2,
        2,
    )


def test_where_a_counter_cannot_apply(refusal):
    assert "--per-second does not" in refusal(series("n", [1, 2]), counter=True, per_second=True)
    assert "--counter does not" in refusal(["time", START, START + 7], counter=True)


@pytest.mark.parametrize(
    "number",
    [
        lambda n: 9000 + n,
        lambda n: n % 350,
        lambda n: n // 2 + 5000 * (n % 2),
        lambda n: 5 * n + n % 3,
    ],
    ids=["one server", "a restart", "two servers", "filtered"],
)
def test_a_busy_log_numbers_its_requests_out_of_order(read, follow, number):
    rng = random.Random(0)
    ends = sorted((int(n / 8 + rng.expovariate(0.3)), n) for n in range(600))
    lines = ["time,RequestCount", *(f"{START + end},{number(n)}" for end, n in ends)]
    trace = follow(lines, "climb") if number(1) == 6 else read(lines)
    assert sum(trace.arrivals) == 600


def test_counts_of_several_series_that_grow_are_still_counts(read):
    rng = random.Random(0)
    rows = [(at, shop, 900 * at + rng.randrange(800)) for at in range(40) for shop in "ab"]
    lines = series("shop,orders", [f"{shop},{n}" for _, shop, n in rows], [at for at, *_ in rows])
    assert sum(read(lines).arrivals) == sum(n for *_, n in rows)


def test_replicas_that_count_in_step(follow):
    rng = random.Random(0)
    ends = sorted((int(n / 8 + rng.expovariate(0.3)), n // 3) for n in range(600))
    lines = ["time,RequestCount", *(f"{START + end},{number}" for end, number in ends)]
    assert sum(follow(lines, "tend to climb").arrivals) == 600


def test_a_total_of_unknown_name_at_uneven_times(follow):
    rows = (f"{START + 7 * at + at % 3 * 2},{5 * at}" for at in range(9))
    assert sum(follow(["time,accepts", *rows], "--counter", slot=10).arrivals) == 40
