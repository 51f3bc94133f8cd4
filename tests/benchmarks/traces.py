"""`eval --trace` at real sizes, as whole commands, and the reader alone on each layout."""

import functools
import gzip
import json
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pytest

from adversary import TooLarge, read_trace
from tests.benchmarks.measure import command, row, verdict
from tests.support import TRACES

SUBJECTS = [["lg"], ["quad", "--switching", "quadratic", "--alpha", 4]]
PUBLIC = [
    ["azure_llm_code.csv", "--slot", "1s"],
    ["azure_llm_code.csv", "--slot", "15s"],
    ["vidur_splitwise_conv.csv", "--slot", "1s"],
    ["mooncake_conversation.jsonl", "--slot", "15s", "--time-unit", "ms"],
    ["nab_elb_request_count.csv"],
    ["nab_nyc_taxi.csv"],
    ["ms_ecommerce_api_rps.csv", "--per-second"],
]


def evaluate(subject, file, *options):
    output, seconds, megabytes = command("eval", *subject, "--trace", file, *options, "--json")
    result = json.loads(output)
    width = 100 * (result["offline_cost"] / result["offline_lower_bound"] - 1)
    row(Path(file).name, *options, subject[0], result["offline_cost"], width, seconds, megabytes)
    return seconds, megabytes, width


def generated(folder, slots):
    """Ten requests a slot with their times, and a file of larger counts."""
    rng = np.random.default_rng(0)
    times = np.datetime64("2026-01-01") + np.sort(rng.integers(0, 1000 * slots, 10 * slots)).astype(
        "m8[ms]"
    )
    requests, counts = (
        Path(folder, f"{10 * slots}-requests.csv"),
        Path(folder, f"{slots}-counts.csv"),
    )
    requests.write_text("time\n" + "\n".join(np.datetime_as_string(times)))
    rates = 500 * (1.2 + np.sin(np.arange(slots) / 230))
    counts.write_text("jobs\n" + "\n".join(map(str, rng.poisson(rates))))
    return [requests, "--slot", "1s"], [counts]


def layouts(rows):
    """For each layout, its lines and the options that read it. A wide row has 100 counts."""
    times = [1710280800 + at / 8 for at in range(rows)]
    dates = np.datetime_as_string((1000 * np.array(times)).astype("M8[ms]")).tolist()
    yield "CSV", ["time,path", *(f"{date},/a" for date in dates)], {}
    lines = (
        f'{date},"/a' + '"' * (at % 10 > 0) + f"\nsoon,{at}" * (at % 10 == 5)
        for at, date in enumerate(dates)
    )
    yield "CSV, a fifth damaged", ["time,path", *lines], {"skip_bad_rows": True}
    kinds = ("http_reqs", "http_req_duration", "vus")
    lines = (
        json.dumps({"metric": kinds[at % 3], "data": {"time": date}})
        for at, date in enumerate(dates)
    )
    yield "JSON Lines, --where", lines, {"where": "metric=http_reqs"}
    lines = (f"{end},{at % 7}" for at, end in enumerate(times))
    yield "--duration-column", ["end_time,duration", *lines], {"duration_column": "duration"}
    samples = [[1710280800 + 15 * at, str(7 * at % 5000)] for at in range(rows)]
    yield (
        "Prometheus, --counter",
        [json.dumps({"metric": {}, "values": samples})],
        {"counter": True},
    )
    header = "function," + ",".join(map(str, range(1, 101)))
    yield "wide", [header, *["f" + ",3,0" * 50] * (rows // 10)], {}


def reading(folder):
    """The reader's processor time at two sizes, and on a gzip that expands to 4 GB."""
    file, seconds = Path(folder, "trace"), {}
    for rows in (100_000, 1_000_000):
        for name, lines, options in layouts(rows):
            file.write_text("\n".join(lines))
            read = functools.partial(read_trace, file, **options)
            tries = timeit.repeat(read, "gc.enable()", time.process_time, repeat=3, number=1)
            seconds.setdefault(name, []).append(min(tries))
    row("layout", "seconds for 100,000 rows", "for 1,000,000")
    for name, both in seconds.items():
        row(name, *both)
    growth = max(large / small for small, large in seconds.values())
    verdict("most time to read ten times the rows, as a multiple", growth, 12, at_most=True)
    file.write_bytes(gzip.compress(b"2024-03-12T22:00:00,/a\n" * 435_000) * 400)
    start = time.process_time()
    with pytest.raises(TooLarge):
        read_trace(file)
    verdict("seconds to refuse a gzip of 4 GB", time.process_time() - start, 5, at_most=True)


def main():
    command("eval", "lg", "--arrivals", "1,2")
    row("file", "policy", "offline cost", "range %", "seconds", "megabytes")
    if TRACES.is_dir():
        found = [
            evaluate(s, TRACES / file, *options) for file, *options in PUBLIC for s in SUBJECTS
        ]
        verdict("most seconds on a public trace", max(each[0] for each in found), 10, at_most=True)
        verdict("widest range in per cent", max(each[2] for each in found), 0.5, at_most=True)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            [evaluate(subject, *file) for file in generated(folder, slots) for subject in SUBJECTS]
            for slots in (10_000, 100_000)
        )
    verdict("most seconds at full size", max(each[0] for each in large), 30, at_most=True)
    verdict("most megabytes at full size", max(each[1] for each in large), 1000, at_most=True)
    growth = max(big[0] / little[0] for big, little in zip(large, small, strict=True))
    verdict("most time for ten times the input, as a multiple", growth, 12, at_most=True)
    with tempfile.TemporaryDirectory() as folder:
        reading(folder)
