"""`design` on the rows of an independent solver, and at higher alphas and peaks.

Each starts from nothing, without the floors that come with the package.
"""

from fractions import Fraction

from adversary.compute.machine import make_machine
from adversary.game.synthesis import initial_bounds, synthesise
from sim import clock
from sim.model import Model
from tests.benchmarks.measure import row, verdict
from tests.support import model_of, vectors


def play(model, peak, seconds=60):
    """The result, and the seconds until the bounds met or the time ran out."""
    began, met = clock.now(), []

    def found(best):
        if best.lower == best.upper:
            met.append(clock.now())

    best = synthesise(model, peak, initial_bounds(model, peak), seconds, make_machine(), found)
    return best, [*met, clock.now()][0] - began


# alpha, peak, seconds, and the widest gap that is wanted
LARGER = [(16, 2, 60, 0), (32, 2, 60, 0.02), (64, 2, 60, 0.1), (16, 4, 60, 0.1), (16, 8, 60, 0.4)]
LARGER += [(128, 2, 200, 0.2), (256, 2, 1200, 0.2)]


def main():
    row("alpha", "switching", "idling", "energy", "peak", "lower", "upper", "simple", "seconds")
    known, met, proved = vectors("best_possible"), 0, 0
    for each in known:
        best, seconds = play(model_of(each), each["peak"])
        row(*list(each.values())[:5], best.lower, best.upper, best.simple.ratio, seconds)
        met += best.lower >= each["above"] and best.upper <= Fraction(each["at_most"])
        proved += best.lower == best.upper
    verdict("rows met", met, len(known))
    verdict("rows proved", proved, len(known))
    for alpha, peak, seconds, gap in LARGER:
        best, took = play(Model(alpha), peak, seconds)
        row(f"alpha {alpha}, peak {peak}", best.lower, best.upper, float(best.simple.ratio), took)
        verdict("gap", float(best.upper / best.lower - 1), gap, at_most=True)
