"""Prints made-up traffic as CSV: a shop's requests in each 15 s, about 820 a second on average.

python examples/make_traffic.py [DAYS] > day.csv
"""

import sys
from datetime import UTC, datetime, timedelta

import numpy as np

days = int(sys.argv[1]) if len(sys.argv) > 1 else 1
rng = np.random.default_rng(7)
hours = np.arange(days * 5760) / 240
rate = 810 - 480 * np.cos(2 * np.pi * (hours - 3) / 24)
for day in range(days):  # a newsletter goes out at 10:00, and a sale opens at 19:30
    for start, height in ((10, 700), (19.5, 1000)):
        since = np.maximum(hours - 24 * day - start, 0) * 60
        rate += height * (1 - np.exp(-since / 0.5)) * np.exp(-since / 9)

opening = datetime(2026, 3, 2, tzinfo=UTC)
print("time,requests")
for slot, count in enumerate(rng.poisson(15 * rate)):
    print(f"{opening + timedelta(seconds=15 * slot):%Y-%m-%dT%H:%M:%SZ},{count}")
