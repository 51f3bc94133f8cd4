"""Spellings of time, and the way from times to slots."""

import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from sim.errors import TooLarge

# Across noon, midnight and the end of a month.
FIRST = datetime(2024, 3, 31, 11, 59, 30, tzinfo=UTC)
OFFSETS = (0, 59, 60, 43_229, 43_230, 46_800)


def counts(times, values=None):
    return ["time,count", *map("{},{}".format, times, values or [1] * len(times))]


def occupied(trace):
    return tuple(slot for slot, jobs in enumerate(trace.arrivals) for _ in range(jobs))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f%z",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y, %I:%M:%S %p",
        "%H:%M:%S %d/%m/%Y",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y at %I:%M:%S %p",
        "%b %d, %Y @ %H:%M:%S.000",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S UTC %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)",
        "%b %d %H:%M:%S",
    ],
)
def test_date_spellings(read, spelling):
    cells = [(FIRST + timedelta(seconds=offset)).strftime(spelling) for offset in OFFSETS]
    assert occupied(read(["when,path", *(f'"{cell}",/' for cell in cells)], slot=1)) == OFFSETS


@pytest.mark.parametrize("zeros", ["", ".0", "000", "000000", "000000000"])
def test_epoch_units(read, zeros):
    assert occupied(read([f"{1710280800 + at}{zeros}" for at in OFFSETS], slot=1)) == OFFSETS


def test_zones_name_instants(read):
    times = ["10:00Z", "11:01+01:00", "15:32 +0530", "05:03 EST", "12:04 CEST", "13:05 GMT+3"]
    assert read(counts([f"2024-03-12 {time}" for time in times])).arrivals == (1,) * 6


@pytest.mark.parametrize("zone", ["", " XYZ"])
def test_a_missing_or_unknown_zone_is_not_guessed(refusal, zone):
    message = refusal(counts(["2024-03-12 10:00Z", f"2024-03-12 11:00{zone}"]))
    assert "Line 3" in message and "time zone" in message


def test_day_or_month_first(read, refusal):
    lines = counts(["01/02/2024", "02/02/2024", "03/02/2024"])
    assert "--date-order dmy or --date-order mdy" in refusal(lines)
    assert read(lines, date_order="dmy").arrivals == (1, 1, 1)
    assert occupied(read(lines, date_order="mdy", slot="1d")) == (0, 31, 60)
    assert occupied(read([*lines, "13/02/2024,1"])) == (0, 1, 2, 12)
    assert "Line 6" in refusal([*lines, "13/02/2024,1", "02/14/2024,1"])


def test_the_order_does_not_matter_within_one_day(read):
    assert read(counts(["01/02/2024 10:00", "01/02/2024 10:05"])).arrivals == (1, 1)


@pytest.mark.parametrize(
    "content",
    [
        "date,hour,count\n2024-03-12,23,4\n2024-03-13,0,5\n2024-03-13,1,6",
        "period,count\n2024-03-12 11 PM,4\n2024-03-13 12 AM,5\n2024-03-13 1 AM,6",
    ],
)
def test_whole_hours(read, content):
    assert (read(content).arrivals, read(content).slot_seconds) == ((4, 5, 6), 3600)


def test_spreadsheet_days(read, refusal):
    lines = counts(["45363.9166666667", "45363.9201388889", "45363.9236111111"])
    assert "--time-unit d" in refusal(lines)
    assert read(lines, time_unit="d").slot_seconds == 300


def test_boundaries_are_exact(read):
    assert occupied(read("time\n0\n0.3\n0.6\n0.7", slot=0.1)) == (0, 3, 6, 7)
    for prefix in ("2024-03-12T10:00:0", "171028080"):
        lines = [f"{prefix}{second}" for second in ("0.000000002", "1.000000001", "1.000000002")]
        assert read(lines, slot="1s").arrivals == (2, 1)


def test_shuffled_requests_match_plain_counting(read):
    rng = random.Random(0)
    micros = [rng.randrange(10**9) for _ in range(2000)]
    zones = [timezone(timedelta(minutes=30 * rng.randint(-20, 20))) for _ in micros]
    lines = [
        (FIRST + timedelta(microseconds=micro)).astimezone(zone).isoformat()
        for micro, zone in zip(micros, zones, strict=True)
    ]
    first = min(micros)
    expected = sorted((micro - first) // 7_250_000 for micro in micros)
    assert list(occupied(read(lines, slot="7s250ms"))) == expected


def test_assumptions_get_a_notice(read):
    trace = read("t\n0\n17\n50000")
    assert trace.slot_seconds == 15
    assert "--time-unit" in trace.notices[0] and "--slot" in trace.notices[1]


def test_missing_and_repeated_intervals(read):
    trace = read(counts([0, 60, 60, 120, 240], [1, 2, 3, 4, 5]), time_unit="s")
    assert trace.arrivals == (1, 5, 4, 0, 5)
    assert trace.notices == (
        "1 missing interval counted as 0, the first after line 5.",
        "Rows in the same interval were added up: lines 3, 4.",
    )


def test_a_late_collector_leaves_no_holes(read):
    trace = read(counts([0.4, 60.1, 120.9, 180.2, 240.3], [1, 2, 3, 4, 5]))
    assert (trace.arrivals, trace.slot_seconds) == ((1, 2, 3, 4, 5), 60)


def test_a_day_of_23_hours_is_a_day(read):
    days = ["2024-03-30T00:00+01:00", "2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00"]
    trace = read(counts(days))
    assert (trace.arrivals, trace.slot_seconds) == ((1, 1, 1), 86400)


def test_counts_merge_and_split(read, refusal):
    lines = counts([0, 60, 120, 180, 240], [1, 2, 3, 4, 5])
    assert read(lines, slot="2m").arrivals == (3, 7, 5)
    assert read(lines, slot="2m", per_second=True).arrivals == (180, 420, 300)
    assert read(lines, slot="30s").arrivals == (1, 0, 1, 1, 2, 1, 2, 2, 3, 2)
    assert "1m apart" in refusal(lines, slot="90s")


def test_uneven_counts_need_a_slot(read, refusal):
    lines = counts([0, 7, 10, 31], [1, 2, 3, 4])
    assert "Add --slot" in refusal(lines)
    assert read(lines, slot=10).arrivals == (3, 3, 0, 4)


def test_rounding_keeps_the_total(read):
    assert read(["rps", *["0.02"] * 8], per_second=True, slot=10).arrivals == (
        0,
        0,
        1,
        0,
        0,
        0,
        0,
        1,
    )
    assert read("count\n1.2\n0.7\n4", round_counts=True).arrivals == (1, 1, 4)


@pytest.mark.parametrize("slot", ["1s", "1h", None])
@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-12 10:00:00", "1970-01-01 00:00:00", "2024-03-12 10:00:07"],
        ["2024-03-12T10:00:00Z", "0001-01-01T00:00:00Z", "2024-03-12T10:00:07Z"],
        [1710280800, 0, 1710280807],
        [1710280800, 0, *range(1710280801, 1710280820), 3000000000],
        [1710280800, 1710280801000, 1710280807],
    ],
)
def test_a_stray_time_is_refused_by_its_line(refusal, times, slot):
    assert f"Line 3: '{times[1]}'" in refusal(["time", *times], TooLarge, slot=slot)


def test_limits(refusal, monkeypatch):
    assert "such as --slot 1s" in refusal("time\n0\n5000\n9000", TooLarge, slot="1ms")
    assert "jobs" in refusal("count\n1e14\n1", TooLarge)
    monkeypatch.setattr("adversary.traces.table.MAX_ROWS", 2)
    assert "more than 2 rows" in refusal("count\n1\n0\n1", TooLarge)


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (["2024-03-12 10:01", "2024-03-12 10:00"], "2024-03-12T10:00:00"),
        (["2024-03-31T03:00+02:00", "2024-03-31T01:59+01:00"], "2024-03-31T01:59:00+01:00"),
        ([1710280800250, 1710280860250], "2024-03-12T22:00:00.250000+00:00"),
        (["Mar 12 10:00:00", "Mar 12 10:01:00"], None),
        (["10:00", "10:01"], None),
        ([0, 60], None),
    ],
)
def test_the_clock_time_of_the_first_slot(read, times, start):
    found = read(counts(times)).start
    assert (found and found.isoformat()) == start
