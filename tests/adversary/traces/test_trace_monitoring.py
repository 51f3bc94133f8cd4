"""Prometheus, Grafana and CloudWatch: nothing is dropped or scaled wrongly in silence."""

import json

import pytest

START = 1710280800
TIMES = [f"2024-03-12T22:0{minute}:00+00:00" for minute in range(5)]


def samples(values, first=0):
    return [[START + 60 * minute, value] for minute, value in enumerate(values, first)]


def prometheus(*series, **more):
    return json.dumps(
        {"status": "success", "data": {"resultType": "matrix", "result": series}, **more}
    )


def test_a_whole_rate_is_doubted(read, follow):
    answer = prometheus({"metric": {}, "values": samples("203")})
    trace = follow(answer, "rate()")
    assert (trace.arrivals, trace.notices) == ((120, 0, 180), ())
    assert "--counter" in read(prometheus({"metric": {}, "values": samples("259")})).notices[0]
    assert read(answer, round_counts=True).notices == ()


def test_native_histograms_are_their_counts(read):
    histograms = samples([{"count": count, "sum": "9.5", "buckets": []} for count in "41"], 2)
    changed = {"metric": {"job": "a"}, "values": samples("23"), "histograms": histograms}
    native = {"metric": {"job": "b"}, "histograms": histograms}
    assert read(prometheus(native)).arrivals == (4, 1)
    trace = read(prometheus(changed, native), count_column="all")
    assert trace.arrivals == (2, 3, 8, 2) and "native histogram" in trace.notices[0]


def test_the_buckets_of_a_histogram_are_not_added_up(follow):
    buckets = {"0.1": "12", "1": "23", "+Inf": "24"}
    answer = prometheus(
        *({"metric": {"le": le}, "values": samples(v)} for le, v in buckets.items())
    )
    assert follow(answer, "buckets", count_column="all").arrivals == (2, 4)


@pytest.mark.parametrize("key", ["warnings", "infos"])
def test_warnings_are_passed_on(read, key):
    answer = prometheus({"metric": {}, "values": samples("21")}, **{key: ["store is down"]})
    assert "store is down" in read(answer).notices[0]


def test_where_picks_series_by_label(read, refusal):
    labels = [{"job": "a", "code": "200"}, {"job": "a", "code": "500"}, {"job": "b", "code": "200"}]
    answer = prometheus(*({"metric": each, "values": samples("21")} for each in labels))
    assert read(answer, where="job=a", count_column="all").arrivals == (4, 2)
    assert read(answer, where=["job=a", "code=500"]).arrivals == (2, 1)
    assert "no series has job='c'" in refusal(answer, where="job=c")
    assert "Did you mean 'job'" in refusal(answer, where="jobs=a")


@pytest.mark.parametrize(
    "values",
    [
        ("12 req/m", "NaN", "1.2K req/m"),
        ("0.2 req/s", "", "20 req/s"),
        ("12 c/m", "0", "20 ops/s"),
        ("12 rpm", "null", "72 K req/h"),
    ],
)
@pytest.mark.parametrize("name", ["api", "requests"])
def test_grafana_units(read, name, values):
    lines = [f'"Time","{name}"', *(f"{START + 300 * at},{v}" for at, v in enumerate(values))]
    for options in ({}, {"per_second": True}):
        trace = read(lines, **options)
        assert trace.arrivals == (60, 0, 6000) and "converted" in trace.notices[0]


@pytest.mark.parametrize("unit", ["ms", "kb/s", "MB/s", "mp/s", "%"])
def test_other_units_are_not_rates_of_jobs(refusal, unit):
    assert "Line 2" in refusal(["Time,api", f"0,2 {unit}", f"60,3 {unit}"], count_column="api")


def test_a_rate_and_a_count_are_not_added_up(follow):
    assert follow("Time,a,b\n0,1 req/s,2\n2,3 req/s,0", "no unit", count_column="all").arrivals == (
        6,
        6,
    )


@pytest.mark.parametrize("header", ["Time,requests", "time,value"])
def test_nan_is_a_gap(read, header):
    trace = read([header, *(f"{time},{value}" for time, value in samples([3, "NaN", 1]))])
    assert trace.arrivals == (3, 0, 1) and "line 3" in trace.notices[0]


def test_a_rate_per_minute_by_its_name(read, follow):
    lines = ["time,requests_per_minute", *(f"{START + 300 * at},{v}" for at, v in enumerate("201"))]
    assert read(lines).arrivals == (10, 0, 5)
    assert read([*lines, f"{START + 900},0.4"]).arrivals == (10, 0, 5, 2)
    assert "leave out --per-second" in read(lines, per_second=True).notices[0]
    assert follow(lines, "converted").arrivals == (2, 0, 1)
    assert read(["time,rpm", f"{START},2", f"{START + 60},1"]).notices == ()


def test_the_unit_of_a_grafana_frame(read):
    fields = [{"name": "Time"}, {"name": "Value", "config": {"unit": "reqps"}}]
    meta = {"notices": [{"severity": "warning", "text": "partial response"}]}
    frame = {
        "schema": {"fields": fields, "meta": meta},
        "data": {"values": [[START, START + 60], [2, 0.5]]},
    }
    trace = read(json.dumps([frame]))
    assert trace.arrivals == (120, 30) and "partial response" in trace.notices[0]


def metric_data(*results, **more):
    results = [
        {"Id": name, "Label": name, "Timestamps": times, "Values": values, "StatusCode": status}
        for name, times, values, status in results
    ]
    return json.dumps({"MetricDataResults": results, "Messages": [], **more}, indent=1)


def test_cloudwatch_metric_data(read, follow):
    late, early = (
        ("m", TIMES[:2:-1], [9.0, 4.0], "PartialData"),
        ("m", TIMES[1::-1], [1.0, 6.0], "Complete"),
    )
    assert read(metric_data(early)).notices == ()
    assert read(metric_data(late, early)).arrivals == (6, 1, 0, 4, 9)
    assert read(metric_data(late, NextToken="x") + metric_data(early)).arrivals == (6, 1, 0, 4, 9)
    notices = " ".join(read(metric_data(late, NextToken="x")).notices)
    assert "PartialData" in notices and "NextToken" in notices
    assert follow(metric_data(early, ("n", *early[1:])), "several series").arrivals == (12, 2)


def test_cloudwatch_statistics(read):
    def answer(unit, **statistics):
        points = [{"Timestamp": TIMES[at], **statistics, "Unit": unit} for at in (3, 0, 1)]
        return json.dumps({"Label": "RequestCount", "Datapoints": points})

    both = answer("Count", SampleCount=2.0, Sum=7.0, Average=3.5)
    assert read(both).arrivals == (7, 7, 0, 7)
    assert read(both, count_column="SampleCount").arrivals == (2, 2, 0, 2)
    assert "no Sum" in read(answer("Count", Average=1.0)).notices[0]
    assert read(answer("Count/Second", Average=0.5)).arrivals == (30, 30, 0, 30)


@pytest.mark.parametrize("gap", ["NaN", "NaN req/m", ""])
@pytest.mark.parametrize("length", [20, 350])
def test_a_series_that_starts_late_is_not_lost(read, gap, length):
    rows = samples([gap] * length + [3, 1])
    assert read(["Time,api", *(f"{t},{v}" for t, v in rows)]).arrivals[length:] == (3, 1)
    both = read(["Time,api,web", *(f"{t},{v},1" for t, v in rows)], count_column="all")
    assert both.arrivals[length:] == (4, 2)
