"""Start-up, as whole commands."""

import statistics
import tempfile

from tests.benchmarks.measure import command, verdict


def main():
    for words, target in ((["--help"], 0.3), (["eval", "lg", "--arrivals", "3,0,0,3"], 1.5)):
        seconds = statistics.median(command(*words)[1] for _ in range(7))
        verdict(f"seconds for {words[0]}", seconds, target, at_most=True)
    for options in ([], ["--method", "heuristic", "--trials", 8]):
        with tempfile.TemporaryDirectory() as empty:
            _, seconds, _ = command("search", "lg", *options, NUMBA_CACHE_DIR=empty)
        verdict(f"seconds for the very first search {options}", seconds, 30, at_most=True)
