"""Parquet files, workbooks and JMeter's XML."""

import gzip
import io
import sys
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from adversary.traces import read_trace
from sim.errors import TooLarge

FIRST = datetime(2024, 3, 12, 23, 58)
MINUTES = [FIRST + timedelta(minutes=minute) for minute in range(4)]
COUNTS = (3, 0, 1234, 7)
SECONDS = (10, 10, 12, 27, 34, 39)


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), file, row_group_size=3)
    return file.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


ROWS = list(zip(MINUTES, COUNTS, strict=True))
SAVED = {
    "parquet": lambda: parquet(time=MINUTES, count=COUNTS),
    "parquet with floats and gaps": lambda: parquet(time=MINUTES, y=[3, float("nan"), 1234, 7.0]),
    "parquet with epoch floats": lambda: parquet(ts=[t.timestamp() for t in MINUTES], count=COUNTS),
    "parquet with durations": lambda: parquet(time=[t - FIRST for t in MINUTES], count=COUNTS),
    "parquet, nested": lambda: parquet(
        point=[{"time": time, "count": count or None} for time, count in ROWS],
        tags=[[1], [], None, [2]],
        raw=[b"\xff"] * 4,
    ),
    "parquet in gzip": lambda: gzip.compress(parquet(time=MINUTES, count=COUNTS)),
    "workbook": lambda: workbook([("time", "count"), *ROWS]),
    "workbook with no header": lambda: workbook(ROWS),
    "workbook as typed": lambda: workbook(
        [("Traffic",), (), (None, "time", "count", "note")]
        + [(None, time, count or None) for time, count in ROWS]
    ),
    "workbook with a date and a clock": lambda: workbook(
        [("date", "time", "count"), *((t.date(), t.time(), count) for t, count in ROWS)]
    ),
    "workbook with a total": lambda: workbook([("time", "count"), *ROWS, ("Total", "=SUM(B2:B5)")]),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_counts_per_minute(read, save):
    trace = read(save())
    assert (trace.arrivals, trace.slot_seconds) == (COUNTS, 60)


def test_parquet_times_are_exact_instants(read):
    nanos = [1710280800 * 10**9 + offset for offset in (2, 10**9 + 1, 10**9 + 2)]
    times = pyarrow.array(nanos, pyarrow.timestamp("ns", "Asia/Tokyo"))
    trace = read(parquet(when=times, kind=pyarrow.array("aab").dictionary_encode()), slot=1)
    assert (trace.arrivals, trace.start) == ((2, 1), datetime(2024, 3, 12, 22, tzinfo=UTC))
    assert "--where kind=a" in trace.notices[0]


def test_durations_keep_their_unit(read):
    lengths = [timedelta(seconds=seconds) for seconds in (0, 60, 0, 61)]
    for saved in (
        parquet(end=MINUTES, took=lengths),
        workbook([("end", "took"), *zip(MINUTES, lengths, strict=True)]),
    ):
        assert read(saved, duration_column="took", slot="1m").arrivals == (2, 1, 1)


def test_other_sheets_are_named(read):
    trace = read(workbook(ROWS, [("notes",)]))
    assert read(workbook([("Report",), ("Made on", FIRST)], ROWS)).arrivals == COUNTS
    assert trace.arrivals == COUNTS and "'Sheet1' is read, not 'Sheet2'" in trace.notices[0]


@pytest.mark.parametrize(
    ("name", "module"), [("parquet", "pyarrow.parquet"), ("workbook", "openpyxl")]
)
def test_pipes_damage_and_a_missing_extra(refusal, monkeypatch, name, module):
    saved = SAVED[name]()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(saved)))
    assert read_trace("-").arrivals == COUNTS
    assert "damaged" in refusal(saved[:-30])
    monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install ".[tables]"' in refusal(saved)


def test_a_workbook_has_the_limit_on_expansion(refusal, monkeypatch):
    monkeypatch.setattr("adversary.traces.files.decompression.ALWAYS_UNPACKED", 1000)
    monkeypatch.setattr("adversary.traces.files.decompression.MAX_RATIO", 2)
    assert "expands" in refusal(SAVED["workbook"](), TooLarge)


def test_jmeter_xml(read, refusal):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<testResults version="1.2">']
    for second in SECONDS:
        sample = f'<httpSample t="40" ts="17102808{second}000" lb="page{second % 2}"'
        lines += [f"{sample}>", f"  {sample}/>", "</httpSample>"]
    trace = read([*lines, "</testResults>"], slot=10)
    assert (trace.arrivals, trace.notices) == ((3, 1, 2), ())
    assert read(lines, slot=10, where="lb=page0").arrivals == (3, 0, 1)
    assert "no end" in read(lines, slot=10).notices[0]
    assert "damaged" in refusal([*lines, "</other>"])
