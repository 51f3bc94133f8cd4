"""How wide the offline range is where the optimum is not exact, over families of inputs."""

import random
import statistics

import numpy as np

from sim.model import Model
from sim.offline import optimum
from tests.benchmarks.measure import row, timed, verdict

SHAPES = ("Poisson", "wave", "uniform", "bursts")
ALPHAS = (1, 4, 16, 64, 256)
CASES = 40

# slots, mean, model
LONG = [
    (100_000, 10, Model(256)),
    (100_000, 10, Model(256, "quadratic")),
    (100_000, 50, Model(256)),
    (100_000, 200, Model(256)),
    (5_000, 200, Model(16)),
    (100_000, 600, Model(16)),
    (20_000, 10, Model(16, job_size=4)),
]


def load(shape, slots, mean, seed):
    rng = np.random.default_rng(seed)
    if shape == "uniform":
        return rng.integers(0, 2 * mean + 1, slots).tolist()
    rates = {
        "Poisson": np.ones(slots),
        "wave": 1 + 0.8 * np.sin(np.arange(slots) / 40),
        "bursts": 5 * (rng.random(slots // 5 + 1) < 0.2).repeat(5)[:slots],
    }
    return rng.poisson(mean * rates[shape]).tolist()


def with_job_sizes(rng):
    switching, idling = rng.choice([("linear", False), ("linear", True), ("quadratic", False)])
    size, energy = rng.choice([2, 3, 5, 10, 20, 50]), idling * rng.choice([0, 0.25, 1])
    return Model(rng.choice(ALPHAS), switching, size, idling, energy), [0.5, 2, 10, 100, 5000]


def quadratic_with_idling(rng):
    initial, energy = rng.choice([0, 0, 0, 1000]), rng.choice([0, 0, 0.25, 1])
    model = Model(rng.choice(ALPHAS), "quadratic", 1, True, energy, initial=initial)
    return model, [2, 30, 300, 5000, 100_000]


def with_all_three(rng):
    size, energy = rng.choice([2, 3, 5, 10, 20]), rng.choice([0, 0, 0.25, 1])
    return Model(rng.choice(ALPHAS), "quadratic", size, True, energy), [0.5, 2, 10, 100, 5000]


def width(arrivals, model):
    """The range's width in per cent, and the seconds."""
    found, seconds = timed(lambda: optimum(arrivals, model))
    return 100 * float(found.schedule.cost / found.lower_bound - 1), seconds


def family(draw, name=""):
    rng = random.Random(draw.__name__ + name)
    for seed in range(CASES):
        model, means = draw(rng)
        shape, slots, mean = rng.choice(SHAPES), rng.choice([10, 50, 300, 1500]), rng.choice(means)
        # How a run ends matters most under quadratic cost with idling.
        arrivals = [1, *load(shape, slots, mean, seed), *[0] * rng.choice([0, 0, 3, 30])]
        per_cent, seconds = width(arrivals, model)
        if per_cent > 2:
            row(shape, slots, mean, model, per_cent)
        yield per_cent, seconds


def main():
    for model in (Model(), Model(job_size=2)):  # to compile
        optimum([1000, 0, 2000], model)
    row("Poisson: slots", "mean", "alpha", "switching", "job size", "per cent", "seconds")
    results = [width(load("Poisson", slots, mean, 0), model) for slots, mean, model in LONG]
    for (slots, mean, model), result in zip(LONG, results, strict=True):
        row(slots, mean, model.alpha, model.switching, model.job_size, *result)
    verdict("per cent on 100,000 slots of Poisson(10)", results[0][0], 0.5, at_most=True)

    for draw, goal in ((with_job_sizes, 2), (quadratic_with_idling, 2), (with_all_three, 5)):
        widths, seconds = zip(*family(draw), strict=True)
        row("inputs", "exact", "within 2%", "median per cent", "median seconds", "most seconds")
        within = sum(each <= 2 for each in widths)
        row(
            CASES, widths.count(0), within, *map(statistics.median, (widths, seconds)), max(seconds)
        )
        verdict(f"the widest, {draw.__name__.replace('_', ' ')}", max(widths), goal, at_most=True)
    widths = [each for name in "bcdefgh" for each, _ in family(with_all_three, name)]
    row("further inputs with all three", len(widths), "within 5%", sum(w <= 5 for w in widths))
    verdict("the widest of those", max(widths), 5, at_most=True)
