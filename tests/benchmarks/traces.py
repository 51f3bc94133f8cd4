"""`eval --trace` at real sizes, as whole commands."""

import json
import tempfile
from pathlib import Path

import numpy as np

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
