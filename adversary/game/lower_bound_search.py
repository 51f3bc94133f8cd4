"""The highest ratio at which the adversary is found to beat every online policy.

It tries ever larger automata of work functions. For each size and peak it takes the most exact one
that closes, since a cut one lacks the long cycles. A floor holds for every larger peak too.
"""

import bisect
import contextlib
import functools
from collections.abc import Callable, Iterator
from fractions import Fraction

from adversary.compute.budget import Budget, OutOfBudget
from adversary.game.adversary_strategy import extract_strategy
from adversary.game.game_values import GameValues
from adversary.game.state_grid import Grid, make_grids
from adversary.game.work_functions import (
    WorkFunctions,
    build_automaton,
    dominance_margins,
    fits_in_memory,
)
from adversary.saved.documents import FloorJson
from sim.errors import TooLarge
from sim.model import Model

_SIZES = (500, 3000, 12_000, 50_000, 200_000)  # of the automata
# In alphas. An automaton grows about fourfold from one to the next, near 1.
_SLACKS = (4, 3, 2.4, 2, 1.7, 1.5, 1.35, 1.25, 1.1, 1, 0.85, 0.7, 0.5, 0.25, 0)


def fractions_between(low: Fraction, high: Fraction, max_denominator: int) -> list[Fraction]:
    """Return the fractions strictly between two, with denominators up to `order`, in order."""
    whole = range(int(low), int(high) + 1)
    found = [k + part for k in whole for part in _farey_fractions(max_denominator)]
    return found[bisect.bisect(found, low) : bisect.bisect_left(found, high)]


@functools.cache
def _farey_fractions(max_denominator: int) -> list[Fraction]:
    return sorted({Fraction(p, q) for q in range(1, max_denominator + 1) for p in range(q)})


class LowerBoundSearch:
    """`known` gives the best floor and upper bound so far. `found` is told of each higher floor."""

    def __init__(
        self,
        model: Model,
        peak: int,
        known_bounds: Callable[[], tuple[Fraction, Fraction | None]],
        on_found: Callable[[FloorJson], None],
    ) -> None:
        self.model, self.peak, self.known_bounds, self.on_found = (
            model,
            peak,
            known_bounds,
            on_found,
        )
        self._slacks_done: dict[int, int] = {}  # for each peak, how many of the slacks
        self._exact_automaton: WorkFunctions | None = None  # of the highest peak
        self._done: set[tuple[int, int]] = set()  # peaks and sizes

    def run(self, budget: Budget, size_count: int = len(_SIZES)) -> None:
        """Go on from where the last call stopped, until the budget or the automata run out."""
        if not self.model.alpha:  # switching is free, so `full` has ratio 1
            return
        with contextlib.suppress(OutOfBudget, TooLarge):
            for level, size in enumerate(_SIZES[:size_count]):
                for peak in self._peaks():
                    offline, online = make_grids(self.model, peak)
                    if not fits_in_memory(offline, online, size, budget):
                        break
                    if not self._try_automaton(offline, online, size, budget) and peak > level + 1:
                        break

    def try_upper_bound(self, budget: Budget) -> None:
        """Try the upper bound itself, which may be no simple fraction."""
        with contextlib.suppress(OutOfBudget, TooLarge):
            if self._exact_automaton:
                self._bisect(
                    self._exact_automaton,
                    make_grids(self.model, self._exact_automaton.grid.peak)[1],
                    budget,
                    1,
                )

    def _peaks(self) -> Iterator[int]:
        peak = 1
        while peak < self.peak:
            yield peak
            peak += 1 + peak // 4
        yield self.peak

    def _try_automaton(self, offline: Grid, online: Grid, size: int, budget: Budget) -> bool:
        """Play on the best automaton of one peak and size. Returns whether it is exact."""
        peak = offline.peak
        slacks_done, best = self._slacks_done.get(peak, 0), None
        if slacks_done < len(_SLACKS) and (peak, size) not in self._done:
            margin_on = functools.cache(lambda grid: dominance_margins(grid, budget))
            for slack in _SLACKS[slacks_done:]:
                # Servers beyond the peak add many work functions, and matter only to the last bit.
                grid = offline._replace(servers=peak) if slack > 0.5 else offline
                functions = build_automaton(grid, margin_on(grid), slack, size, budget)
                if not functions.complete:
                    break
                slacks_done, best = slacks_done + 1, functions
            if best:
                self._bisect(best, online, budget)
                self._exact_automaton = (
                    best if slacks_done == len(_SLACKS) else self._exact_automaton
                )
            self._slacks_done[peak] = slacks_done
            self._done.add((peak, size))
        return slacks_done == len(_SLACKS)

    def _bisect(
        self, functions: WorkFunctions, online: Grid, budget: Budget, max_denominator: int = 0
    ) -> None:
        """Bisect among simple fractions. Most automata gain little, so a low one goes first."""
        lower, upper = self.known_bounds()
        max_denominator = max_denominator or (24 if len(functions.target) > _SIZES[1] else 60)
        trials = fractions_between(
            lower, min(upper or 2 * lower + 1, 2 * lower + 1), max_denominator
        )
        trials += [upper] if upper and upper > lower else []
        # A loss close to the answer shows only slowly, so a long game counts as one.
        sweeps, window = int(min(200 + 10 * self.model.alpha, 5000)), trials[2:8] or trials
        while trials:
            ratio = min(window, key=lambda trial: trial.denominator)
            values, index = GameValues(functions, online, ratio), trials.index(ratio)
            if values.adversary_wins(budget, sweeps):
                self.on_found(extract_strategy(values, budget))
                trials = trials[index + 1 :]
            else:
                trials = trials[:index]
            window = trials[len(trials) // 8 : len(trials) // 2 + 1]
