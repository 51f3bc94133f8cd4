"""Files that could be misread give the right arrivals, or a message whose options do."""

import pytest

START = 1710280800
SECONDS = (10, 10, 12, 27, 34, 39)
ARRIVALS = (3, 1, 2)  # in slots of 10s


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("odd", ["timeout", "count", "start", "-", ""])
@pytest.mark.parametrize(
    "form", ["2024-03-12T22:00:{},/a,{}", "17102808{},GET,{}", "{1};x;22:00:{0}"]
)
def test_an_odd_first_row_with_a_time_is_data(read, form, odd, row):
    lines = [form.format(s, odd if at == row else 31 + s % 7) for at, s in enumerate(SECONDS)]
    assert read(lines, slot=10).arrivals == ARRIVALS


def test_a_header_that_may_be_data_is_named(read):
    trace = read(["0.5,start", "1.5,3", "4.5,2", "5.5,7"], time_column="1", count_column="none")
    assert "Line 1 is read as the header" in trace.notices[0]
    cut = ["12T22:00:09,/a,timeout", *(f"2024-03-12T22:00:{s},/a,3" for s in SECONDS)]
    assert "Line 1 is read as the header" in read(cut).notices[0]
    assert read(["Time,200", f"{START},3", f"{START + 60},1"], count_column="200").notices == ()


def test_creation_comes_before_the_other_times(read):
    for header in ("creation_time,deletion_time,scheduled_time", "start_time,end_time,user"):
        lines = [header, *(f"{s},{9 * s},{s + 2}" for s in SECONDS)]
        assert read(lines, slot=10).arrivals == ARRIVALS


@pytest.mark.parametrize(("gap", "arrivals"), [(100, (6,)), (1000, (4, 2)), (2000, (2, 2, 2))])
def test_an_evenly_paced_load_test_is_a_row_per_request(read, gap, arrivals):
    lines = ["timeStamp,elapsed,label,responseCode,grpThreads,Latency,IdleTime,Connect"]
    lines += [f"{1000 * START + gap * n},4{n},home,200,2,30,0,{n % 3}" for n in range(6)]
    trace = read(lines, slot=4)
    assert (trace.arrivals, trace.notices) == (arrivals, ())


LENGTHS = (30, 2, 11, 0, 5, 1)


def ended(header, form):
    pairs = zip(SECONDS, LENGTHS, strict=True)
    return [header, *(form.format(end=s + length, length=length, start=s) for s, length in pairs)]


@pytest.mark.parametrize(
    "lines",
    [
        ended("app,end_timestamp,duration", "a,{end}.5,{length}.0"),
        ended("end,duration", "{end},{length}"),
        ended("endTime,elapsed", "17102808{end}000,{length}000"),
        ended("finished_at,latency_ms", "2024-03-12 22:00:{end},{length}000"),
        ended("completed,response_time", "2024-03-12 22:00:{end},{length}000ms"),
        ended("End|Elapsed", "2024-03-12T22:00:{end}|0-00:00:{length:02}"),
    ],
)
def test_end_times_beside_a_duration(follow, lines):
    assert follow(lines, "--duration-column", slot=10).arrivals == ARRIVALS


def test_durations_beside_dates_take_the_time_unit(read):
    lines = ended("time,took", "2024-03-12 22:00:{end},{length}000")
    assert read(lines, slot=10).notices == ()
    assert "--time-unit" in read(lines, duration_column="took").notices[0]
    assert read(lines, slot=10, duration_column="took", time_unit="ms").arrivals == ARRIVALS


def test_a_duration_is_subtracted_from_ends_only(read, refusal):
    both = ended("start_time,end_time,duration", "{start},{end},{length}")
    assert read(both, slot=10, duration_column="duration").arrivals == ARRIVALS
    starts = ended("start_time,duration", "{start},{length}")
    assert "not ends" in refusal(starts, duration_column="duration")
    assert "does not apply" in refusal(starts, duration_column="1", time_column="1")


@pytest.mark.parametrize("bad", ["", "-1", "long"])
def test_a_bad_duration_is_a_bad_row(follow, bad):
    lines = [*ended("end_time,duration", "{end},{length}"), f"20,{bad}"]
    assert follow(lines, "Line 8", slot=10, duration_column="duration").arrivals == ARRIVALS


def test_arrival_times_that_start_late_beat_the_ends(follow):
    lines = [
        "name,creation_time,deletion_time",
        *["a,,900"] * 400,
        *(f"a,{s},900" for s in SECONDS),
    ]
    assert follow(lines, "--skip-bad-rows", slot=10).arrivals == ARRIVALS
