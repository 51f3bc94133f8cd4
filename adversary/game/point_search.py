"""Ever better ratios for one player, by point-based value iteration."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

from adversary.compute.budget import Budget
from adversary.game.closure import Strategy, close, keep_only_labels
from adversary.game.point_player import ADVERSARY, PLAYS_PER_MARGIN, PointPlayer

# A stride is the share by which a trial ratio lies beyond the player's best.
_SHORTEST, _STEADY, _LONGEST = 0.002, 0.025, 0.12
_MANY = 8000  # vectors at one place, from which on a game counts as large
_FAR = 1.7  # times the lower bound: beyond it, no ratio is easier for the policy
# In alphas, at a stride of 1 to 2.5%: the margin to reach, and how far all estimates first fall.
_GOAL, _FALL = 0.12, 0.3


def closed_strategies(
    player: PointPlayer,
    known_bounds: Callable[[], tuple[Fraction, Fraction | None]],
    budget: Budget,
) -> Iterator[Strategy | None]:
    """Yield strategies for ever better ratios, until the budget or `known_bounds` ends it.

    A trial whose margin stops rising may be beyond what is possible. The next then has half the
    stride, and more patience. It yields None for such a trial.
    """
    trials = _Trials(player, budget)
    stride = _LONGEST if player.sign == ADVERSARY else _LONGEST / 3
    while True:
        lower, upper = known_bounds()
        high = min(upper or math.inf, _FAR * lower)
        best = lower if player.sign == ADVERSARY else high
        stride = min(max(stride, _SHORTEST), _LONGEST, 0.6 * float((high - lower) / best))
        nodes, plays = trials.run(float(best) * (1 + player.sign * stride), stride)
        if not nodes:
            stride, trials.patience = stride / 2, 1.3 * trials.patience
        elif trials.is_large:  # a trial that goes too far now wastes minutes
            shorter = 0.55 * stride if player.sign == ADVERSARY else 0
            stride = max(shorter, min(1.5 * stride, _STEADY))
        elif plays < 2 * trials.patience:
            stride *= 1.5
        else:
            trials.patience = max(trials.patience, plays / 3)
        yield nodes


class _Trials:
    """One player's trials. `patience` is the number of plays for which a margin may stall."""

    def __init__(self, player: PointPlayer, budget: Budget) -> None:
        self._player, self._budget = player, budget
        self.patience = max(250.0, 2.5 * player.time_scale)
        self.is_large = False
        self._closed: tuple[Strategy, float] | None = None  # by the last trial, with spare margin
        self._closing_work = 1e8  # of the last strategy
        self._caution = 1.0  # multiplies each fall, and rises when a strategy fails to close

    def run(self, ratio: float, stride: float) -> tuple[Strategy | None, int]:
        """Return a strategy for the ratio, or None if the margin stalls; and the plays it took."""
        player = self._player
        scale = min(max(100 * stride, 0.2), 1)
        goal, fall = _GOAL * scale, _FALL * max(scale, 40 * stride)
        rise = ratio / player.rules.ratio - 1
        if self._closed:
            last, surplus = self._closed
            if self.is_large:
                keep_only_labels(player, last)
            player.lower_estimates(surplus)
            self._closed = None
        player.retarget(ratio, stride)
        if player.sign * rise > 0:
            player.lower_estimates(self._caution * fall)

        plays, began, highest, deadline = 0, player.work, -math.inf, math.inf
        # Labels alone promise a win before the plays have tested them at this ratio.
        earliest = self.patience * self.is_large
        for margin in player.margins(self._budget):
            plays += PLAYS_PER_MARGIN
            if margin > highest + goal / 2:
                highest, deadline = margin, plays + self.patience
            is_late = plays > deadline
            if margin >= (0 if is_late else goal) and plays >= earliest:
                self.is_large |= bool(player.store.length.max() > _MANY)
                if nodes := self._close(min(margin, 2 * goal) / 2, stride / 10, began):
                    self._closed = nodes, margin - goal
                    return nodes, plays
                player.lower_estimates(margin + (0 if is_late else self._caution * fall - goal))
                began, highest = player.work, -math.inf
            if is_late:
                break
        return None, plays

    def _close(self, margin: float, tolerance: float, began: int) -> Strategy | None:
        """Close a strategy, within the work since `began` plus twice that of the last one."""
        player, work = self._player, self._player.work
        max_work = work + (work - began) + 2 * self._closing_work
        nodes = close(player, margin, tolerance, max_work, self._budget)
        self._caution = min(max(self._caution * (0.7 if nodes else 1.4), 1), 2)
        if nodes:
            self._closing_work = player.work - work
        return nodes
