"""The highest ratio at which the adversary is found to beat every online policy.

The search tries ever larger automata of work functions. For each size and peak it takes the closed
automaton with the least slack, since a truncated automaton lacks the long cycles. A lower bound for
one peak holds for every larger peak too.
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
from adversary.saved.documents import StrategyJson
from sim.errors import TooLarge
from sim.model import Model

_SIZES = (500, 3000, 12_000, 50_000, 200_000)  # of the automata, in work functions
# The slacks of `build_automaton`, in alphas. Near 1, each step makes it about four times as large.
_SLACKS = (4, 3, 2.4, 2, 1.7, 1.5, 1.35, 1.25, 1.1, 1, 0.85, 0.7, 0.5, 0.25, 0)


def fractions_between(low: Fraction, high: Fraction, max_denominator: int) -> list[Fraction]:
    """Return the fractions strictly between `low` and `high`, in increasing order."""
    whole = range(int(low), int(high) + 1)
    found = [k + part for k in whole for part in _farey_fractions(max_denominator)]
    return found[bisect.bisect(found, low) : bisect.bisect_left(found, high)]


@functools.cache
def _farey_fractions(max_denominator: int) -> list[Fraction]:
    """Return the fractions in [0, 1), in increasing order."""
    return sorted({Fraction(p, q) for q in range(1, max_denominator + 1) for p in range(q)})


class LowerBoundSearch:
    """A resumable search for a lower bound on the ratio of every online policy.

    `known_bounds()` returns the best lower and upper bound so far. `on_found` is called with the
    certificate of each higher lower bound.
    """

    def __init__(
        self,
        model: Model,
        peak: int,
        known_bounds: Callable[[], tuple[Fraction, Fraction | None]],
        on_found: Callable[[StrategyJson], None],
    ) -> None:
        self.model = model
        self.peak = peak
        self.known_bounds = known_bounds
        self.on_found = on_found
        self._slacks_done: dict[int, int] = {}  # for each peak, how many of _SLACKS have closed
        self._exact_automaton: WorkFunctions | None = None  # of the highest peak so far
        self._done: set[tuple[int, int]] = set()  # the (peak, size) pairs already tried

    def run(self, budget: Budget, size_count: int = len(_SIZES)) -> None:
        """Search the first `size_count` sizes of automaton, going on from the last call.

        It returns when those sizes or the budget are used up.
        """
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
        """Try the upper bound as the ratio, since bisection skips large denominators."""
        with contextlib.suppress(OutOfBudget, TooLarge):
            if self._exact_automaton:
                self._bisect(
                    self._exact_automaton,
                    make_grids(self.model, self._exact_automaton.grid.peak)[1],
                    budget,
                    1,
                )

    def _peaks(self) -> Iterator[int]:
        """Yield increasing peaks, from 1 to the peak that was asked for."""
        peak = 1
        while peak < self.peak:
            yield peak
            peak += 1 + peak // 4
        yield self.peak

    def _try_automaton(self, offline: Grid, online: Grid, size: int, budget: Budget) -> bool:
        """Solve the game on the closed automaton of least slack within `size` work functions.

        Returns True if this peak's exact automaton, with no slack, has now been solved.
        """
        peak = offline.peak
        slacks_done = self._slacks_done.get(peak, 0)
        best = None
        if slacks_done < len(_SLACKS) and (peak, size) not in self._done:
            margin_on = functools.cache(lambda grid: dominance_margins(grid, budget))
            for slack in _SLACKS[slacks_done:]:
                # Servers beyond the peak add many work functions, and raise the bound very little.
                grid = offline._replace(servers=peak) if slack > 0.5 else offline
                functions = build_automaton(grid, margin_on(grid), slack, size, budget)
                if not functions.complete:
                    break
                slacks_done += 1
                best = functions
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
        """Bisect on the ratio between the known bounds, and report each win to `on_found`.

        The trial ratios are the upper bound and fractions with small denominators. A
        `max_denominator` of 0 chooses the limit by the automaton's size. Most automata raise the
        bound only a little, so a low ratio is tried first.
        """
        lower, upper = self.known_bounds()
        max_denominator = max_denominator or (24 if len(functions.target) > _SIZES[1] else 60)
        trials = fractions_between(
            lower, min(upper or 2 * lower + 1, 2 * lower + 1), max_denominator
        )
        if upper and upper > lower:
            trials.append(upper)
        # Near the best ratio a loss takes many sweeps to show, so an undecided game counts as lost.
        sweeps = int(min(200 + 10 * self.model.alpha, 5000))
        window = trials[2:8] or trials
        while trials:
            ratio = min(window, key=lambda trial: trial.denominator)
            values = GameValues(functions, online, ratio)
            index = trials.index(ratio)
            if values.adversary_wins(budget, sweeps):
                self.on_found(extract_strategy(values, budget))
                trials = trials[index + 1 :]
            else:
                trials = trials[:index]
            window = trials[len(trials) // 8 : len(trials) // 2 + 1]
