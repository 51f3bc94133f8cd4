"""A column for each interval."""

import json

import pytest

ROWS = ["f1,http,3,0,0,7", "f2,timer,1,1,1,1", "f3,http,0,4,0,0"]
SUMS = (4, 5, 1, 8)
HEADERS = {
    "from 1": ("1,2,3,4", 1),
    "from 0": ("0,1,2,3", 1),
    "named": ("minute_1,minute_2,minute_3,minute_4", 60),
    "clocks": ("09:00,09:05,09:10,09:15", 300),
    "dates": ("2024-03-01,2024-03-02,2024-03-03,2024-03-04", 86400),
    "epoch": ("1710280800,1710280860,1710280920,1710280980", 60),
}


@pytest.mark.parametrize("title", [[], ["Invocations of one day"]])
@pytest.mark.parametrize(("header", "seconds"), HEADERS.values(), ids=HEADERS)
def test_the_rows_are_added_up(read, header, seconds, title):
    trace = read([*title, f"function,trigger,{header}", *ROWS])
    assert (trace.arrivals, trace.slot_seconds) == (SUMS, seconds)
    assert any("3 rows are added up" in notice for notice in trace.notices)


def test_options_apply(read):
    lines = ["function,trigger,1,2,3,4,Total", *(f"{row},99" for row in ROWS)]
    assert read(lines, time_unit="m", slot="2m").arrivals == (9, 9)
    assert read(lines, where="trigger=http", count_column="all").arrivals == (3, 4, 0, 7)
    assert read(lines[:2], time_unit="m", per_second=True).arrivals == (180, 0, 0, 420)


def test_json_objects(read):
    lines = [
        json.dumps(dict(zip(["f", "by", *"1234"], row.split(","), strict=True))) for row in ROWS
    ]
    assert read(lines).arrivals == SUMS


def test_gaps_fractions_and_bad_rows(read, follow):
    lines = ["function,trigger,1,2,3,4", *ROWS]
    assert read([*lines, "f4,http,,1.0,,2"]).arrivals == (4, 6, 1, 10)
    assert read([lines[0], "f4,http,,1.0,,2", *ROWS]).arrivals == (4, 6, 1, 10)
    assert follow([*lines, "f4,http,0.6,0,0,0.4"], "--round-counts").arrivals == (5, 5, 1, 8)
    for bad in ("f4,http,1,2", "f4,http,1,-2,1,1", "f4,http,1,x,1,1"):
        assert follow([*lines, bad], "--skip-bad-rows").arrivals == SUMS


def test_numbered_series_beside_a_time_are_not_intervals(read):
    rows = ["1710280800,1,2,3", "1710280860,4,5,6"]
    for header in (["Time,0,1,2"], ["when,1,2,3"], []):
        assert read([*header, *rows], count_column="all").arrivals == (6, 15)
    assert read(["s1,s2,s3,s4", "1,2,3,4", "0,0,1,1"], count_column="all").arrivals == (10, 2)


@pytest.mark.parametrize(
    ("names", "seconds"),
    [(range(600, 606), 1), (range(0, 360, 60), 60), ([f"m{at}" for at in range(1, 7)], 60)],
)
def test_other_numberings_take_more_columns(read, names, seconds):
    trace = read([",".join(["function", *map(str, names)]), "f1,3,0,0,7,1,1", "f2,1,0,2,0,0,5"])
    assert (trace.arrivals, trace.slot_seconds) == ((4, 0, 2, 7, 1, 6), seconds)
