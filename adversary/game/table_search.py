"""Tables for ever lower ratios, each grown with a solved game as its guide."""

import math
from collections.abc import Callable
from fractions import Fraction

from adversary.compute.budget import STEPS_PER_SECOND, Budget, OutOfBudget
from adversary.game.lower_bound_search import fractions_between
from adversary.game.table_policy import PolicyTable, SolvedGuide, TableBuilder

_FIRST_STEPS = 3e9  # of the kernel, for the first attempt at a table
_GUIDE_PER_SECOND = 250  # work functions in a guide, for each second of the budget


def build_tables(
    builder: TableBuilder,
    turn: int,
    known_bounds: Callable[[], tuple[Fraction, Fraction | None]],
    prove: Callable[[PolicyTable, Budget], Fraction],
    budget: Budget,
) -> None:
    """Build and prove tables for ever lower ratios. `turn` chooses the guide's first pruning.

    It returns if a table's proved ratio is above its target, which shows that the offline grid is
    too small. Otherwise it ends by raising OutOfBudget.

    A table either closes soon or keeps growing. So an attempt gets few steps, and after a failure
    the next has more steps, a target nearer the upper bound and another guide.
    """
    size = max(6000, int(_GUIDE_PER_SECOND * budget.total / STEPS_PER_SECOND))
    guides: dict[int, SolvedGuide] = {}
    ruled_out = Fraction(0)
    unfinished = Fraction(0)
    stride = 0.4
    steps = _FIRST_STEPS
    while True:
        lower, upper = known_bounds()
        turn %= 3
        guide = guides.get(turn)
        if not guide or lower > guide.ratio * (1 if guide.exact else 1.05):
            guide = guides[turn] = builder.solve_guide(lower, size, turn, budget)
        # Far above the lower bound, a higher ratio is hardly easier.
        high = min(upper or math.inf, max(lower, unfinished) * Fraction(3, 2))
        target = _next_target(max(lower, ruled_out), Fraction(high), stride)
        if ruled_out < lower and (guide.exact or not target):
            target = lower
        if not target:
            raise OutOfBudget
        try:
            with budget.part(0.85) as part:
                table, share = builder.build(target, guide, steps, part)
        except OutOfBudget:
            table, share = None, 1.0
        budget.spend(0)
        if table:
            stride = min(0.4, stride * (1.2 if share < 0.3 else 0.7))
            if prove(table, budget) > target:
                return
        elif share < 1 or target == lower:
            ruled_out = target
        else:
            unfinished = target
            stride = 0.7 * stride
            steps = 1.5 * steps
            if not guide.exact:
                turn += 1


def _next_target(low: Fraction, high: Fraction, stride: float) -> Fraction | None:
    """Return a fraction with a small denominator, about `stride` of the way from `high` to `low`.

    Returns None if no fraction with a denominator up to 60 lies between them.
    """
    step = (high - low) * Fraction(stride)
    near = fractions_between(max(low, high - step * 9 / 8), high - step * 7 / 8, 60)
    return min(
        near or fractions_between(low, high, 60)[-1:], key=lambda r: r.denominator, default=None
    )
