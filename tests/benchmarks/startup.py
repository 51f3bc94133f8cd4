"""Whole commands, in units of the time of `python -c "import numba"`."""

import statistics
import subprocess
import sys
import tempfile

from tests.benchmarks.measure import command, row, timed, verdict
from tests.support import ROOT

MINE = f"{ROOT / 'examples' / 'mine.py'}:patient"


def main():
    unit = timed(lambda: subprocess.run([sys.executable, "-c", "import numba"], check=True), 9)[1]
    row("seconds in a unit", unit)
    for words, target in (
        (["--help"], 1),
        (["eval", "lg", "--arrivals", "3,0,0,3"], 5),
        (["search", MINE], 5),
        (["leaderboard"], 15),
    ):
        command(*words)
        seconds = statistics.median(command(*words)[1] for _ in range(7))
        verdict(f"units for {words[0]} ({seconds:.2f} s)", seconds / unit, target, at_most=True)
    for options, target in (([], 25), (["--method", "heuristic", "--trials", 8], 90)):
        with tempfile.TemporaryDirectory() as empty:
            _, seconds, _ = command("search", MINE, *options, NUMBA_CACHE_DIR=empty)
        what = f"units for the very first search {options} ({seconds:.1f} s)"
        verdict(what, seconds / unit, target, at_most=True)
