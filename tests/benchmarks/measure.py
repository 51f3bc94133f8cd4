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


# A child's peak memory starts at its parent's, so the parent must be a small process.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL, check=True)
kilobytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - began, kilobytes / 1024, file=sys.stderr)
"""


def command(*words, **environment):
    """Run `adversary` in an empty folder. Returns its output, seconds and peak megabytes."""
    env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    line = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "adversary", *map(str, words)]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(line, cwd=folder, env=env, capture_output=True, text=True, check=True)
    return done.stdout, *map(float, done.stderr.split())


def row(*cells):
    print(
        " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells),
        flush=True,
    )


def verdict(what, value, target, at_most=False):
    met = value <= target if at_most else value >= target
    print(f"{'met ' if met else 'MISS'}  {what}: {value:.4g} (target {target:g})", flush=True)
