"""The paper's six figures: the bars as printed, beside the cost per slot on Poisson arrivals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adversary.problem.evaluator import Evaluator
from adversary.saved.documents import Bar
from policies.loading.specs import load
from sim.model import Model

SLOTS = 30_000
TOLERANCE = 0.05


class Figure(NamedTuple):
    """A figure of the paper. `printed` has each policy's bar heights, one for each rate."""

    number: int
    model: Model
    rates: tuple[int, ...]
    printed: dict[str, tuple[float, ...]]


FIGURES = (
    Figure(
        1,
        Model(1, "linear"),
        (5, 10, 15, 20),
        {
            "full": (7.5, 13.5661, 19.43, 25.21),
            "balance-step": (7.57, 13.7, 19.56, 25.16),
            "fraction:share=0.5": (10.6, 20.98, 31.6, 41.84),
        },
    ),
    Figure(
        2,
        Model(2, "linear"),
        (5, 10, 15, 20),
        {
            "balance-level": (11.751, 22.67, 33.39, 44.12),
            "balance-step": (9.89, 17.08, 23.64, 30.13),
            "lg": (9.3, 15.78, 21.6, 27.36),
        },
    ),
    Figure(
        3,
        Model(4, "linear"),
        (5, 10, 15, 20),
        {
            "balance-level": (20.89, 41.64, 63.22, 82.7),
            "balance-step": (13.51, 22.6, 30.72, 38.35),
            "lg": (11.28, 18.05, 24.63, 31.39),
        },
    ),
    Figure(
        4,
        Model(1, "quadratic"),
        (5, 10, 15, 20),
        {
            "quad:beta=1": (21.55, 91.99, 210.62, 376.63),
            "quad:beta=1.7320508075688772": (8.64, 31.09, 70.9, 127.3831),
            "quad:beta=2": (8.87, 24.63, 53.83, 96.53),
            "quad:beta=4": (11.28, 29.18, 32.6, 30.08),
            "quad-balance": (12.08, 23.55, 35.34, 46.69),
        },
    ),
    Figure(
        5,
        Model(2, "quadratic"),
        (5, 10, 15, 20),
        {
            "quad:beta=1": (41.04, 178.33, 411.16, 732.84),
            "quad:beta=1.7320508075688772": (14.77, 63.06, 142, 252),
            "quad:beta=2": (11.5, 46.7, 106, 192),
            "quad:beta=4": (23.13, 20.49, 30.6, 52),
            "quad-balance": (16.75, 32.3, 48.47, 63.07),
        },
    ),
    Figure(
        6,
        Model(2, "quadratic"),
        (1000,),
        {
            "quad:beta=1.7320508075688772": (153710,),
            "quad:beta=2": (130590,),
            "quad:beta=4": (58463,),
            "quad-balance": (35549,),
        },
    ),
)


def figures(advance: Callable[[float], None]) -> list[Bar]:
    """Return every printed bar beside its measured cost. `advance` gets the fraction done."""
    bars: list[Bar] = []
    for figure in FIGURES:
        for column, rate in enumerate(figure.rates):
            arrivals = np.random.default_rng(rate).poisson(rate, SLOTS).tolist()
            for policy, printed in figure.printed.items():
                played = Evaluator(load(policy), figure.model).play(arrivals)[1]
                assert played, "the paper's policies always finish"
                measured = float(played.cost / SLOTS)
                bars.append(
                    {
                        "figure": figure.number,
                        "policy": policy,
                        "alpha": figure.model.alpha,
                        "switching": figure.model.switching,
                        "rate": rate,
                        "printed": printed[column],
                        "measured": measured,
                        "matches": abs(measured / printed[column] - 1) <= TOLERANCE,
                    }
                )
        advance(figure.number / len(FIGURES))
    return bars
