"""Bad and ambiguous files get a message that names the cause and the remedy."""

import gzip
import random

import pytest

from adversary.traces import read_trace
from sim.errors import InputError

ROWS = [f"2024-03-12 22:0{minute}:00,{count}" for minute, count in enumerate((3, 0, 12, 7, 1))]
CSV = "time,count\n" + "\n".join(ROWS)
REQUESTS = "time\n2024-03-12 22:00:00\n2024-03-12 22:00:07"
SWF = "1 0 5 100 4 -1 -1 4 200 -1 1 1 1 -1 1 -1 -1 -1"


@pytest.mark.parametrize("position", [0, 2, 5])
@pytest.mark.parametrize(
    "bad",
    [
        *(f"2024-03-12 22:09:00,{count}" for count in ("n/a", "NaN", "inf", "-1", "x3", "1,5")),
        *(f"{time},3" for time in ("", "soon", "#REF!", "2024-02-30 10:00", "2024-03-12 25:00")),
        "2024-03-12 22:09:00",
        '"2024-03-12 22:09:00,3',
        "n/a,n/a",
    ],
)
def test_a_bad_row_is_named_by_its_line(refusal, bad, position):
    lines = ["Title", "", "time,count", *ROWS[:position], bad, *ROWS[position:]]
    assert f"Line {position + 4}" in refusal(lines)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,count\n", "no rows"),
        ('time,"count\n0,3\n60,1', "Line 1"),
        ("[]", "no rows"),
        ("0\n0\n", "no job"),
        ("3\n1\noops\n4\n0\n2\n", "Line 3"),
        ("NaN\n3\n1\n", "Line 1"),
        ("count\nn/a\n3\n1\n", "Line 2"),
        ('{"t": 1}\n{"t": 2\n{"t": 3}', "Line 2"),
        ('{"t": 1}\n\n{"other": 2}\n{"t": 3}', "Line 3"),
        ('[\n{"t": 1},\n{"t": "x"},\n{"t": 3}\n]', "Line 3"),
        ("[3, true, 1]", "Item 2"),
        ("[3, 0, 1", "not valid JSON"),
        ("[" * 5000, "not valid JSON"),
        ('{"status": "error", "error": "timeout"}', "timeout"),
        ('{"data": {"resultType": "vector", "result": []}}', "query_range"),
        ('{"data": {"resultType": "matrix", "result": []}}', "no series"),
        (f"; Note\n{SWF}\n{SWF}\n3 5 1", "Line 4"),
        (f"{SWF}\n{SWF.replace('1 0', '2 -1')}", "Line 2"),
        ("time\n23:59:58\n00:00:01", "past midnight"),
        ("time\nDec 31 23:59:58\nJan 1 00:00:01", "no year"),
        ("time\n1.71028E+12\n1.71028E+12\n1.71029E+12", "shortened by a spreadsheet"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04" + bytes(50), "save the sheet as CSV"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_bad_files(refusal, content, cause):
    assert cause in refusal(content)


def test_unreadable_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_trace(path)


def test_an_empty_count_is_reported(read):
    trace = read(CSV.replace(",12", ","))
    assert trace.arrivals == (3, 0, 0, 7, 1)
    assert "line 4" in trace.notices[0]


@pytest.mark.parametrize(
    ("content", "options", "arrivals"),
    [
        ("1\n2\n2\n5", {"count_column": "1"}, (1, 2, 2, 5)),
        ("1\n2\n2\n5", {"time_column": "1"}, (1, 2, 0, 0, 1)),
        ("count\n1.234\n5", {"decimal": "comma"}, (1234, 5)),
        ("count\n1,234\n5", {"decimal": "point"}, (1234, 5)),
        ("t,count\n0,1.234\n1,5", {"decimal": "comma"}, (1234, 5)),
        ("0,5\n1,25\n1,5", {"decimal": "comma"}, (2, 1)),
        ("t,count\n0,1.5\n2,0.5", {"per_second": True}, (3, 1)),
        ("t,count\n0,1.4\n2,0.6", {"round_counts": True}, (1, 1)),
        ("t,api,web\n0,1,2\n60,3,4", {"count_column": "web"}, (2, 4)),
        ("t,api,web\n0,1,2\n60,3,4", {"count_column": "all"}, (3, 7)),
        ("t,value\n0,8\n0.3,9\n2,4", {"count_column": "none"}, (2, 0, 1)),
        ("t,shop,sold\n0,a,1\n0,b,2\n60,a,3\n60,b,4", {"count_column": "sold"}, (3, 7)),
        ("t,errors\n0,1\n60,2\n120,0\n180,4", {"count_column": "errors"}, (1, 2, 0, 4)),
        ("sent_at,seen_at\n0,1\n2,1", {"time_column": "Sent At"}, (1, 0, 1)),
    ],
)
def test_the_option_named_settles_the_doubt(read, refusal, content, options, arrivals):
    (name,) = options
    assert "--" + name.replace("_", "-") in refusal(content)
    assert read(content, **options).arrivals == arrivals


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CSV, {"time_unit": "ms"}),
        (CSV, {"date_order": "dmy"}),
        (CSV, {"count_column": "cuont"}),
        (CSV, {"time_column": "9"}),
        (CSV, {"time_unit": "fortnight"}),
        (CSV, {"decimal": "dot"}),
        *((CSV, {"slot": slot}) for slot in ("", "0s", "-1s", "5x", "1 2", 0, float("nan"), True)),
        (REQUESTS, {"per_second": True}),
        (REQUESTS, {"round_counts": True}),
        (REQUESTS, {"decimal": "comma"}),
        (REQUESTS, {"count_column": "all"}),
        ("count\n3\n1", {"date_order": "mdy"}),
        ("count\n3\n1", {"per_second": True}),
        ("date,hour,n\n2024-03-12,3,1", {"count_column": "hour"}),
        ('{"metric": {}, "values": [[0, "3"], [60, "1"]]}', {"time_column": "2"}),
        ("[3, 1]", {"decimal": "comma"}),
    ],
)
def test_an_option_that_cannot_apply_is_an_error(refusal, content, options):
    (name,) = options
    assert "--" + name.replace("_", "-") in refusal(content, **options)


def test_rates_and_running_totals_get_a_notice(read):
    assert "--per-second" in read(CSV.replace("count", "rps")).notices[0]
    assert "running total" in read("requests_total\n5\n9\n20").notices[0]


def test_damage_never_crashes(read):
    rng = random.Random(0)
    samples = [CSV, REQUESTS, f"{SWF}\n{SWF}", '[{"t": 1, "n": 2},\n{"t": 2, "n": 3}]', "3\n0\n5"]
    outcomes = set()
    for _ in range(300):
        text = list(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice(["", *'09,;.:-"\n\t []{}e#\0²'])
        try:
            outcomes.add(sum(read("".join(text)).arrivals) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
