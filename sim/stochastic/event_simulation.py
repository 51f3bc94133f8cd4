"""Event simulation, with a confidence interval by the regenerative method.

The system starts afresh whenever the backlog returns to `home`, so the cycles between returns are
independent and no warm-up is needed. The estimate is their total cost over their total length.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sim.errors import TooLarge
from sim.jit import Floats, kernel
from sim.model import Model
from sim.stochastic.service_rates import Gated, Service, exponent, stationary

CONFIDENCE = 0.99
PRECISION = 0.002  # the half-width to aim for, as a share of the cost
EVENTS_PER_ROUND = 4_000_000
MAX_EVENTS = 80_000_000
MIN_CYCLES = 300  # with fewer, the normal approximation gives too narrow an interval


@dataclass(frozen=True)
class Estimate:
    """A simulated long-run cost, its confidence interval, and the number of events simulated."""

    cost: float
    interval: tuple[float, float]
    events: int


class QueueSystem(NamedTuple):
    """The queue, its service rule and its prices, in a form that the kernel can take."""

    speeds: Floats  # by backlog; the last speed holds beyond the table
    threshold: int  # once off, the server stays off below this backlog
    home: int  # the backlog at which each cycle starts and ends
    rate: float
    alpha: float
    exponent: int
    energy: float


def simulate(
    service: Service, rate: float, model: Model, seed: int, max_events: int = MAX_EVENTS
) -> Estimate:
    """Return an estimate of the long-run cost. Raise TooLarge if too few cycles are completed.

    The simulation runs until the interval is narrow, or for about `max_events` arrivals and
    departures.
    """
    if isinstance(service, Gated):
        speeds = np.array([0, service.speed], float)
        threshold = service.threshold
        home = 0
    else:
        speeds = service.speeds
        threshold = 0
        home = int(np.argmax(stationary(speeds, rate) * (rate + speeds)))  # the shortest cycles
    system = QueueSystem(speeds, threshold, home, rate, model.alpha, exponent(model), model.energy)
    rng = np.random.default_rng(seed)
    moments = np.zeros((3, 3))
    events = 0
    while events < max_events:
        events += _run_cycles(system, rng, min(EVENTS_PER_ROUND, max_events), max_events, moments)
        if moments[0, 0] >= MIN_CYCLES:
            cost, error = _estimate(moments)
            if error <= PRECISION * cost or events >= max_events:
                return Estimate(cost, (max(cost - error, 0.0), cost + error), events)
    raise TooLarge(
        f"At rate {rate:g}, {events:,} simulated events hold only {moments[0, 0]:.0f} independent "
        f"cycles, and a confidence interval needs {MIN_CYCLES}. Lower the rate."
    )


def _estimate(moments: Floats) -> tuple[float, float]:
    """Return the cost per unit of time, and the half-width of its confidence interval."""
    cycles, time, paid = moments[0].tolist()
    cost = paid / time
    residual = np.array([0, -cost, 1])
    squares = max(float(residual @ moments @ residual), 0.0)
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return cost, z * math.sqrt(squares * cycles / (cycles - 1)) / time


@kernel
def _run_cycles(
    system: QueueSystem,
    rng: np.random.Generator,
    min_events: int,
    max_cycle_events: int,
    moments: Floats,
) -> int:
    """Run whole cycles for at least `min_events` events, and return the number of events used.

    Each cycle's outer product of (1, time, paid) is added to `moments`. A cycle that reaches
    `max_cycle_events` is discarded, and the function returns early.
    """
    speeds, threshold, home, rate, alpha, exponent, energy = system
    events = 0
    while events < min_events:
        n = home
        speed = speeds[home]
        time = 0.0
        paid = 0.0
        deadline = events + max_cycle_events
        while True:
            wait = rng.standard_exponential() / (rate + speed)
            time += wait
            paid += (n + energy * speed) * wait
            n += 1 if rng.random() * (rate + speed) < rate else -1
            if speed > 0 or n >= threshold:
                following = speeds[min(n, len(speeds) - 1)]
                jump = abs(following - speed)
                paid += alpha * (jump * jump if exponent == 2 else jump)
                speed = following
            events += 1
            if n == home:
                break
            if events == deadline:
                return events
        cycle = (1.0, time, paid)
        for i in range(3):
            for j in range(3):
                moments[i, j] += cycle[i] * cycle[j]
    return events
