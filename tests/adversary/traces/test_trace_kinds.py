"""Rows of several kinds."""

import json

import pytest

START = 1710280800
SECONDS = (10, 10, 12, 27, 34, 39)
ARRIVALS = (3, 1, 2)  # in slots of 10s
METRICS = {"vus": 5, "http_reqs": 1, "http_req_duration": 11.5}
K6_JSON = [
    *({"type": "Metric", "data": {"name": m, "type": f"of {m}"}, "metric": m} for m in METRICS),
    *(
        {"type": "Point", "data": {"time": f"2024-03-12T22:00:{s}Z", "value": value}, "metric": m}
        for s in SECONDS
        for m, value in METRICS.items()
    ),
]


def events(header, form, kinds):
    rows = [(s + n, job, kind) for job, s in enumerate(SECONDS) for n, kind in enumerate(kinds)]
    return [header, *(form.format(START + s, job, kind) for s, job, kind in sorted(rows))]


MIXED = {
    "k6": [
        "metric_name,timestamp,metric_value,status",
        *(f"{m},{START + s},{value:f},200" for s in SECONDS for m, value in METRICS.items()),
    ],
    "k6 json": list(map(json.dumps, K6_JSON)),
    "events": events("time,job_id,event_type", "{},{},{}", ["SUBMIT", "SCHEDULE", "FINISH"]),
    "coded events": events("time,collection_id,type", "{},{},{}", [0, 3, 6]),
    "no header": events("", "{},,{},{},user", [0, 1, 4]),
    "states": events("time,job_id,status", "{},{},{}", ["queued", "running", "done"]),
    "messages": events(
        "", '{{"time":{},"reqId":"r{}","msg":"{}"}}', ["incoming request", "request completed"]
    ),
    "a kind that comes late": [
        "time,event",
        *(f"{START + at / 7},heartbeat" for at in range(400)),
        *(f"{START + s},job arrived" for s in SECONDS),
    ],
}


@pytest.mark.parametrize("lines", MIXED.values(), ids=MIXED)
def test_the_message_for_mixed_rows_picks_the_arrivals(follow, lines):
    trace = follow(lines, "several kinds", slot=10)
    assert trace.arrivals == ARRIVALS
    assert not any("several kinds" in notice for notice in trace.notices)


def test_rows_with_no_time_are_explained_by_their_kind(follow):
    trace = follow(MIXED["k6 json"], "--where", slot=10, where=["metric=http_reqs"])
    assert trace.arrivals == ARRIVALS
    assert trace.options[2:] == ("--where", "metric=http_reqs", "--where", "type=Point")


def test_a_row_that_sums_the_others_is_not_added_to_them(follow):
    rows = [
        (60 * at, name, jobs) for at in range(4) for name, jobs in (("/a", 2), ("Aggregated", 5))
    ]
    lines = ["time,Name,requests", *("{},{},{}".format(*row) for row in rows)]
    assert follow(lines, "--where").arrivals == (5, 5, 5, 5)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("type", ["GET", "POST"]),
        ("gpu_type", ["A100", "T4"]),
        ("status", ["completed", "queued", "killed"]),
        ("path", ["/start", "/finish"]),
        ("label", ["Start", "Checkout complete", "home"]),
        ("event_id", ["a", "b", "c"]),
        ("kind", ["a"]),
    ],
)
def test_requests_that_merely_differ_get_no_notice(read, name, values):
    rows = (f"{START + s},{job},{values[job % len(values)]}" for job, s in enumerate(SECONDS))
    assert read([f"time,id,{name}", *rows], slot=10).notices == ()


def test_conditions(read, refusal):
    lines = MIXED["events"]
    for where in ("event_type=SUBMIT", ["3 = SUBMIT"], {"Event Type": "SUBMIT"}):
        trace = read(lines, slot=10, where=where)
        assert (trace.arrivals, trace.notices) == (ARRIVALS, ("--where kept 6 of 18 rows.",))
    assert sum(read(lines, where=["3=SUBMIT", "event_type=FINISH"]).arrivals) == 12
    assert sum(read(lines, where=["3=SUBMIT", "job_id=2"]).arrivals) == 1
    assert "which holds 'SUBMIT'" in refusal(lines, where=["3=SUBMIT", "3=finish"])
    assert "all the conditions" in refusal(lines, where=["job_id=5", f"time={START + 10}"])
    assert "Did you mean" in refusal(lines, where="event_tipe=SUBMIT")
    for where in ("SUBMIT", "=SUBMIT", 3, [None]):
        assert "COLUMN=VALUE" in refusal(lines, where=where)


def test_a_row_cut_before_its_kind_is_not_dropped_in_silence(follow):
    lines = [*MIXED["events"], f"{START + 39},7"]
    trace = follow(lines, "--skip-bad-rows", slot=10, where=["event_type=SUBMIT"])
    assert trace.arrivals == ARRIVALS and "Skipped 1 bad row (line 20)." in trace.notices


def test_a_fault_that_the_kinds_do_not_explain_keeps_its_own_remedy(follow):
    lines = [*MIXED["events"], "soon,7,SUBMIT"]
    assert "several kinds" in follow(lines, "Line 20", slot=10).notices[-1]


def test_kinds_that_take_turns_are_mixed_too(follow):
    rows = (
        f"{START + 30 * at},{('requests', 'errors')[at % 2]},{(5, 1)[at % 2]}" for at in range(8)
    )
    assert follow(["time,metric,value", *rows], "several kinds").arrivals == (5, 5, 5, 5)
