"""Writes requests.csv: two hours of made-up traffic, a steady trickle with a batch now and then."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

rng = np.random.default_rng(7)
seconds = np.arange(7200)
rate = 0.12 * (1 + np.sin(2 * np.pi * seconds / 5000))
for start in rng.integers(0, 7000, 9):
    rate[start : start + rng.integers(20, 90)] += rng.uniform(0.3, 0.9)

opening = datetime(2026, 3, 2, 9, tzinfo=UTC)
arrivals = np.repeat(seconds, rng.poisson(rate)).tolist()
lines = [f"{opening + timedelta(seconds=second):%Y-%m-%dT%H:%M:%SZ}\n" for second in arrivals]
Path(__file__).with_name("requests.csv").write_text("timestamp\n" + "".join(lines))
