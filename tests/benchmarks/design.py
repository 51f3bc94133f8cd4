"""`design` on the rows of an independent solver, and at higher alphas and peaks.

Each starts from nothing, without the floors that come with the package.
"""

import json
import tempfile
from fractions import Fraction
from pathlib import Path

from adversary.compute.machine import make_machine
from adversary.game.design_bounds import initial_bounds
from adversary.game.synthesis import synthesise
from sim import clock
from sim.model import Model
from tests.benchmarks.measure import command, row, verdict
from tests.support import model_of, vectors


def play(model, peak, seconds=60):
    """The result, and the seconds until the bounds met or the time ran out."""
    began, met = clock.now(), []

    def found(best):
        if best.lower == best.upper:
            met.append(clock.now())

    best = synthesise(model, peak, initial_bounds(model, peak), seconds, make_machine(), found)
    return best, [*met, clock.now()][0] - began


def whole_command(alpha, seconds, run):
    """Alphas with no precomputed lower bound, as a user runs them, and the check of the result."""
    ask = "--alpha", alpha, "--peak", 2, "--time", seconds, "--out", run
    output, took, megabytes = command("design", *ask, "--json")
    lower, upper = (Fraction(json.loads(output)[key]) for key in ("lower", "upper"))
    size = sum(file.stat().st_size for file in Path(run).glob("certificates/*")) / 1e6
    row(f"alpha {alpha}", lower, upper, f"{took:.0f} s", f"{megabytes:.0f} MB")
    row(f"  {size:.1f} MB of certificates", f"verify {command('verify', run)[1]:.0f} s")
    verdict("gap", float(upper / lower - 1), 0.2, at_most=True)


# alpha, switching, peak, and the widest gap that is wanted after a minute
LARGER = [(16, "linear", 2, 0), (32, "linear", 2, 0.02), (64, "linear", 2, 0.1)]
LARGER += [(16, "quadratic", 2, 0.02), (32, "quadratic", 2, 0.02), (64, "quadratic", 2, 0.1)]
LARGER += [(16, "linear", 4, 0.1), (16, "linear", 8, 0.4)]
LARGEST = {128: 1200, 200: 600, 256: 1200}  # alpha and seconds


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
    for alpha, switching, peak, gap in LARGER:
        best, took = play(Model(alpha, switching), peak)
        row(alpha, switching, peak, best.lower, best.upper, float(best.simple.ratio), took)
        verdict("gap", float(best.upper / best.lower - 1), gap, at_most=True)
    for alpha, seconds in LARGEST.items():
        with tempfile.TemporaryDirectory() as run:
            whole_command(alpha, seconds, run)
