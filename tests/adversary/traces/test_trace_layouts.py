"""Each layout, and each way of saving it, gives the same arrivals."""

import gzip
import io
import json
import subprocess
import sys

import pytest

from adversary.traces import read_trace
from tests.support import ROOT, TRACES

COUNTS = (3, 0, 1234, 7)
START = 1710280800
PAIRS = [(START + 60 * minute, count) for minute, count in enumerate(COUNTS)]
ROWS = [f"2024-03-12 22:0{minute}:00,{count}" for minute, count in enumerate(COUNTS)]
CSV = "timestamp,count\n" + "\n".join(ROWS) + "\n"
OBJECTS = [{"time": time, "count": count} for time, count in PAIRS]
TOWNS = "timestamp,count,town\n" + "".join(f"{row},TOWN\n" for row in ROWS)


def prometheus(**series):
    result = [
        {"metric": {"job": job}, "values": [[time, str(value)] for time, value in pairs]}
        for job, pairs in series.items()
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


FRAME = {
    "schema": {"fields": [{"name": "Time"}, {"name": "Value", "labels": {"job": "api"}}]},
    "data": {"values": [[time * 1000 for time, _ in PAIRS], list(COUNTS)]},
}
SAVED = {
    "csv": CSV,
    "tsv": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "spaces": CSV.replace(",", "   "),
    "semicolons and decimal commas": ["Zeit;Anzahl", *(r.replace(",", ";") + ",0" for r in ROWS)],
    "no header": ROWS,
    "no header, epoch": [f"{time},{count}" for time, count in PAIRS],
    "no header, a comment": ["# Exported: today", *(f"{time},{count}" for time, count in PAIRS)],
    "title": "Requests, last week\n\n" + CSV,
    "details": "Exported,2024-03-20\nRows,4\n" + CSV,
    "excel's separator line": "sep=;\n" + CSV.replace(",", ";"),
    "two header rows": "When,Traffic\n" + CSV,
    "units": ["timestamp,count", "UTC,-", *ROWS],
    "commented header": "# " + CSV,
    "capitals and padding": CSV.upper().replace(",", " , "),
    "blank lines": "\n" + CSV.replace("\n", "\n  \n,\n"),
    "trailing separator": CSV.replace("\n", ",\n"),
    "total": CSV + "Total,1244\n",
    "joined files": ["timestamp,count", *ROWS[:2], "\ufefftimestamp,count", *ROWS[2:]],
    "code fence": f"```csv\n{CSV}```\n",
    "unsorted": ["timestamp,count", ROWS[2], ROWS[0], ROWS[3], ROWS[1]],
    "thousands": CSV.replace("1234", '"1,234"'),
    "thousands with a space": CSV.replace("1234", "1\u202f234"),
    "exponent": CSV.replace("1234", "1.234E+03"),
    "date and time apart": ["date,time,count", *(row.replace(" ", ",") for row in ROWS)],
    "data frame index": [",timestamp,y", *(f"{at},{row}" for at, row in enumerate(ROWS))],
    "unnamed series": [",0", *ROWS],
    "unknown name": CSV.replace("count", "passengers"),
    "cell of two lines": TOWNS.replace("TOWN", '"a;\nb"'),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": TOWNS.replace("TOWN", "Zürich").encode("cp1252"),
    "cp932": TOWNS.replace("TOWN", "東京都").encode("cp932"),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "json lines": [json.dumps(item) for item in OBJECTS],
    "json lines, nested": [json.dumps({"point": item, "tags": [1, 2]}) for item in OBJECTS],
    "json objects, indented": [json.dumps(item, indent=1) for item in OBJECTS],
    "json list": json.dumps(OBJECTS),
    "json list, indented": json.dumps(OBJECTS, indent=2),
    "json pairs": json.dumps(PAIRS),
    "json pairs with a header": json.dumps([["time", "count"], *PAIRS]),
    "json in an envelope": json.dumps({"ok": True, "data": OBJECTS}),
    "json columns": json.dumps({"time": [time for time, _ in PAIRS], "count": COUNTS}),
    "prometheus": prometheus(api=PAIRS),
    "prometheus with a gap": prometheus(api=[pair for pair in PAIRS if pair[1]]),
    "prometheus with NaN": prometheus(api=[(time, count or "NaN") for time, count in PAIRS]),
    "grafana csv": ["sep=,", '"Time","200"', *(f"{t}000,{count or ''}" for t, count in PAIRS)],
    "grafana formatted": CSV.replace("1234", "1.234 K"),
    "grafana frames": json.dumps({"results": {"A": {"frames": [FRAME]}}}),
    "grafana datapoints": json.dumps([{"target": "a", "datapoints": [p[::-1] for p in PAIRS]}]),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_counts_per_minute(read, content):
    trace = read(content)
    assert (trace.arrivals, trace.slot_seconds) == (COUNTS, 60)


@pytest.mark.parametrize(
    "content",
    [
        "3\n0\n\n1234\n7",
        "arrivals\n3.0\n0.0\n1234.0\n7.0",
        "My trace\n\ncount\n3\n0\n1234\n7",
        "3,0,1234,7",
        "[3, 0, 1234, 7]",
        '{"arrivals": [3, 0, 1234, 7]}',
        "slot,arrivals\n3,1234\n1,3\n4,7",
    ],
)
def test_counts_with_no_clock(read, content):
    assert (read(content).arrivals, read(content).slot_seconds) == (COUNTS, None)
    assert (read(content, slot=15).arrivals, read(content, slot=15).slot_seconds) == (COUNTS, 15)


SECONDS = (10, 10, 11, 27)
SWF = "{} {} 5 100 4 -1 -1 4 200 -1 {} 1 1 -1 1 -1 -1 -1"


@pytest.mark.parametrize(
    "lines",
    [
        ["id,created_at,status", *(f"{s},2024-03-12T22:00:{s}Z,200" for s in SECONDS)],
        ["response_time,timestamp,tokens", *(f"0.5,{START + s},{s}" for s in SECONDS)],
        ["end,arrival_ms", *(f"9,{s}000" for s in SECONDS)],
        [f"{START + s}" for s in SECONDS],
        [f"{s}.25" for s in SECONDS],
        ["time", *(f"{s},25" for s in SECONDS)],
        [f"2024-03-12 22:00:{s},250" for s in SECONDS],
        [f'10.0.0.1 - - [12/Mar/2024:22:00:{s} +0100] "GET / HTTP/1.1" 200 5' for s in SECONDS],
        [json.dumps([f"2024-03-12T22:00:{s}" for s in SECONDS])],
        ["; Version: 2.2", *(SWF.format(job, s, 1) for job, s in enumerate(SECONDS))],
        [*(SWF.format(job, s, 1) for job, s in enumerate(SECONDS)), SWF.format(3, 27, 2)],
    ],
)
def test_a_row_per_request(read, lines):
    assert read(lines, slot="5s").arrivals == (3, 0, 0, 1)


def test_one_json_record_is_one_request(read):
    assert read('{"timestamp": 5, "blocks": [7, 1, 9]}').arrivals == (1,)


def test_several_series_need_a_choice(read, refusal):
    content = prometheus(api=PAIRS, web=[(time, 1) for time, _ in PAIRS[1:]])
    message = refusal(content)
    assert '{job="web"}' in message and "--count-column all" in message
    assert read(content, count_column="job=api").arrivals == COUNTS
    assert read(content, count_column="3").arrivals == (0, 1, 1, 1)
    assert read(content, count_column="all").arrivals == (3, 1, 1235, 8)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV.encode()))))
    trace = read_trace("-", slot=120, count_column="COUNT")
    assert (trace.arrivals, trace.path) == ((3, 1241), "-")
    assert trace.options == ("--slot", "2m", "--count-column", "COUNT")
    assert trace.summary == (
        "Read standard input (CSV): counts in 'count', time in 'timestamp' (dates); "
        "2 slots of 2m, 1,244 jobs, peak 1,241."
    )


def test_skipped_lines_are_named(read):
    assert read("Requests\n" + CSV + "Total,1244\n").notices == (
        "Skipped line 1 above the data.",
        "Skipped line 7: a comment, a total or a second header.",
    )
    assert read(CSV).notices == ()


def test_importing_loads_no_heavy_library():
    code = "import sys, adversary.traces; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numba", "numpy", "dateutil", "charset_normalizer"}.intersection(loaded)


@pytest.mark.skipif(not TRACES.is_dir(), reason="The public traces are not beside the checkout.")
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("azure_llm_code.csv", {"slot": "1s"}, (3436, 8819, 67)),
        ("azure_llm_code.csv", {"slot": "15s"}, (230, 8819, 450)),
        ("vidur_splitwise_conv.csv", {"slot": "1s"}, (3502, 19366, 16)),
        ("mooncake_conversation.jsonl", {"slot": "15s", "time_unit": "ms"}, (36, 1546, 72)),
        ("nab_elb_request_count.csv", {}, (4040, 249327, 656)),
        ("nab_nyc_taxi.csv", {}, (10320, 156219716, 39197)),
        ("ms_ecommerce_api_rps.csv", {"per_second": True}, (6192, 1610010538, 1409083)),
    ],
)
def test_public_traces(name, options, expected):
    arrivals = read_trace(TRACES / name, **options).arrivals
    assert (len(arrivals), sum(arrivals), max(arrivals)) == expected
