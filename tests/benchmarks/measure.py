"""Timing, and the lines that the benchmarks print."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from tests.support import ROOT


def timed(call, repeats=1):
    """The result, and the median seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
    return result, statistics.median(seconds)


def command(*words, **environment):
    """Run `adversary` in an empty folder. Returns its output, seconds and peak megabytes."""
    env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        line = [sys.executable, "-m", "adversary", *map(str, words)]
        process = subprocess.Popen(
            line, cwd=folder, env=env, stdout=output, stderr=subprocess.DEVNULL
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        assert process.returncode == 0, line
        output.seek(0)
        return output.read(), seconds, usage.ru_maxrss / 1024


def row(*cells):
    print(
        " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells),
        flush=True,
    )


def verdict(what, value, target, at_most=False):
    met = value <= target if at_most else value >= target
    print(f"{'met ' if met else 'MISS'}  {what}: {value:.4g} (target {target:g})", flush=True)
