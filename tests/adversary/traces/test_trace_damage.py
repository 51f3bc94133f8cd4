"""A damaged row is read if its time is intact, and otherwise can be skipped."""

import json

import pytest

SECONDS = (10, 10, 12, 27, 34, 39)
TIMES = [f"2024-03-12T22:00:{second}Z" for second in SECONDS]
SWF = "{} {} 5 100 4 -1 -1 4 200 -1 1 1 1 -1 1 -1 -1 -1"
LOGS = {
    "csv": ["id,time,path,agent", *(f'a{n},{t},/a,"x, y"' for n, t in enumerate(TIMES))],
    "csv, all quoted": ['"time","path"', *(f'"{time}","/a"' for time in TIMES)],
    "epoch last": ["path,time", *(f"/a,{1710280800 + second}" for second in SECONDS)],
    "a possible count": ["time,path,lane", *(f"{t},/a,{n % 2}" for n, t in enumerate(TIMES))],
    "access log": [
        f'::1 - - [12/Mar/2024:22:00:{s} +0100] "GET / HTTP/1.1" 200 5 "-" "A \\"b\\" (c; d)"'
        for s in SECONDS
    ],
    "json lines": [json.dumps({"a": [1, 2], "at": {"time": t}, "path": "/a,{"}) for t in TIMES],
    "swf": ["; Version: 2.2", *(SWF.format(n, s) for n, s in enumerate(SECONDS, 1))],
}


@pytest.mark.parametrize("row", [-3, -1])
@pytest.mark.parametrize("lines", LOGS.values(), ids=LOGS)
def test_a_row_cut_anywhere_is_read_rightly_or_skipped(read, lines, row):
    kept, skipped = (3, 1, 2), {-3: (3, 0, 2), -1: (3, 1, 1)}[row]
    outcomes = set()
    for length in range(1, len(lines[row]) + 1):
        cut = list(lines)
        cut[row] = lines[row][:length]
        trace = read(cut, slot=10, skip_bad_rows=True)
        was_skipped = any("Skipped 1 bad row" in notice for notice in trace.notices)
        assert trace.arrivals == (skipped if was_skipped else kept), cut[row]
        outcomes.add(was_skipped)
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["csv", "csv, all quoted", "access log", "json lines", "swf"])
def test_a_row_cut_after_its_time_needs_no_option(read, name):
    lines = list(LOGS[name])
    lines[-2] = lines[-2][:-3]
    assert read(lines, slot=10).arrivals == (3, 1, 2)


def test_damage_that_is_read_is_named(read):
    assert read([*LOGS["csv"], f"a,{TIMES[0]},/"], slot=10).notices == (
        "Read line 8 in spite of damage, as the time is intact. Line 8 has 3 fields where 4 are "
        "expected.",
    )


@pytest.mark.parametrize("first", ['0:09Z"}, "path": "/a"}', "Listening on port 80"])
def test_json_lines_that_start_badly(follow, first):
    assert follow([first, *LOGS["json lines"]], "--skip-bad-rows", slot=10).arrivals == (3, 1, 2)


def test_faults_of_every_kind_are_skipped_together(follow):
    bad = ["1710280860,x", "1710280860,-1", ",5", "soon,5", "0,5", "1710280860", '"171,5']
    good = [f"{1710280800 + 60 * minute},{minute % 3}" for minute in range(30) if minute != 1]
    trace = follow(["time,count", *good[:9], *bad, *good[9:]], "--skip-bad-rows")
    assert trace.arrivals == (0, 0, 2, *(0, 1, 2) * 9)
    counts = [int(notice.split()[1]) for notice in trace.notices if "bad row" in notice]
    assert sum(counts) == len(bad)


def test_a_cut_count_is_not_trusted(refusal):
    lines = ["time,count,town", "0,120,a", "60,130,a", "120,14", "180,150,a"]
    assert "Line 4 has 2 fields" in refusal(lines)
    assert "Line 2 is not" in refusal(['{"t": 0, "count": 12}', '{"t": 60, "count": 1'])


def test_skipping_is_not_offered_where_no_row_would_be_left(refusal):
    for skip in (False, True):
        message = refusal("a,time\nx,1\ny,2", time_column="a", skip_bad_rows=skip)
        assert "No row" in message and "--skip-bad-rows" not in message


def test_a_long_swf_header_and_the_parts_of_a_job(read):
    jobs = [SWF.format(*job) for job in ((9, 0), (10, 10), (10, -1), (11, 130), (9, -1))]
    trace = read([*["; Note: text"] * 400, *jobs], slot="1m")
    assert trace.arrivals == (2, 0, 1)
    assert trace.notices == ("Skipped lines 403, 405: further parts of a job already counted.",)
