"""`design` on the rows of an independent solver, and at alpha 16 and peak 4.

Each starts from nothing, without the floors that come with the package.
"""

from fractions import Fraction

from adversary.compute.machine import make_machine
from adversary.game.synthesis import initial_bounds, synthesise
from sim import clock
from sim.model import Model
from tests.benchmarks.measure import row, verdict
from tests.support import model_of, vectors


def play(model, peak):
    """The result, and the seconds until the bounds met or the time ran out."""
    began, met = clock.now(), []

    def found(best):
        if best.lower == best.upper:
            met.append(clock.now())

    best = synthesise(model, peak, initial_bounds(model, peak), 60, make_machine(), found)
    return best, [*met, clock.now()][0] - began


def main(larger=((16, 4), (16, 3), (16, 5), (12, 4), (20, 4))):
    row("alpha", "switching", "idling", "energy", "peak", "lower", "upper", "simple", "seconds")
    known, met, proved = vectors("best_possible"), 0, 0
    for each in known:
        best, seconds = play(model_of(each), each["peak"])
        row(*list(each.values())[:5], best.lower, best.upper, best.simple.ratio, seconds)
        met += best.lower >= each["above"] and best.upper <= Fraction(each["at_most"])
        proved += best.lower == best.upper
    verdict("rows met", met, len(known))
    verdict("rows proved", proved, len(known))
    for alpha, peak in larger:
        best, _ = play(Model(alpha), peak)
        row(f"alpha {alpha}, peak {peak}", best.lower, best.upper, float(best.simple.ratio))
        verdict("lower", float(best.lower), 2.25)
        verdict("upper", float(best.upper), 3.2, at_most=True)
