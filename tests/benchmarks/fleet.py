"""A day and a week of real load on a fleet, from the trace file to the report."""

import json
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measure import command, row, verdict

SLOTS_A_DAY = 5760
FLEET = ("--slot", "15s", "--idling", "--capacity", "50/s", "--startup", "60s", "--initial", "auto")
# alpha and energy. A server does 750 jobs in a slot, so the last makes long queues worth while.
PRICES = [(16, 1), (3000, 750), (30_000, 7500)]


def traffic(days, bursts):
    """About 800 requests a second, with a daily wave, and with 12 surges a day or none."""
    rng, slots = np.random.default_rng(0), np.arange(days * SLOTS_A_DAY)
    mean = 800 * 15 * (1 + np.sin(2 * np.pi * slots / SLOTS_A_DAY) / 2)
    for start in rng.integers(0, len(slots), 12 * days * bursts):
        mean[start : start + rng.integers(2, 40)] *= rng.uniform(1.5, 4)
    return rng.poisson(mean)


def evaluated(path, alpha, energy):
    """The width of the optimum's range in per cent, the seconds and the megabytes."""
    prices = ("--alpha", alpha, "--energy", energy)
    words = ("eval", "hpa:target=450", "--trace", path, *FLEET, *prices, "--json")
    output, seconds, megabytes = command(*words)
    result = json.loads(output)
    return 100 * (result["offline_cost"] / result["offline_lower_bound"] - 1), seconds, megabytes


def main():
    row("days", "surges", "alpha", "energy", "range %", "seconds", "MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "requests.txt")
        np.savetxt(path, traffic(1, False), "%d")
        evaluated(path, *PRICES[0])  # compiles
        for days, name, limit in ((1, "day", 5), (7, "week", 30)):
            figures = []
            for bursts in (False, True):
                np.savetxt(path, traffic(days, bursts), "%d")
                for prices in PRICES:
                    figures.append(evaluated(path, *prices))
                    row(days, bursts, *prices, *figures[-1])
            width, seconds, megabytes = map(max, zip(*figures, strict=True))
            verdict(f"a {name}, slowest seconds", seconds, limit, at_most=True)
            verdict(f"a {name}, widest range in per cent", width, 0.5, at_most=True)
            verdict(f"a {name}, most MB", megabytes, 1000, at_most=True)
