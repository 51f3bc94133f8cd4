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
