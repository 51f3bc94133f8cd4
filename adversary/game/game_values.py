"""The game between the adversary and every online policy, at a trial ratio r = p / q.

    value[u, s, b] = the most `q * policy cost - p * offline cost` that can still be forced

from work function u, when the policy has s servers and a backlog of b. The adversary sends jobs or
stops, and the policy answers with any number of servers. Off the grid the adversary stops, so a
small grid only weakens it.

The values fall from a ceiling to the greatest fixed point. That counts endless play as a win if it
loses no more than a constant, so it reaches ratios that no finite sequence attains.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.game.state_grid import FloatArray, Grid, MoveCosts, bellman_update
from adversary.game.work_functions import ABSENT, WorkFunctions
from sim.errors import TooLarge
from sim.jit import Ints, bare_kernel
from sim.model import weights

# The ceiling, above stopping, in first debts. Strategies were seen to need up to 1.1 of them.
_HEADROOM = 1.5


class _GameRules(NamedTuple):
    """The tables that come in pairs hold before the first job, and after it."""

    move_costs: MoveCosts
    stop_value: FloatArray
    ceiling: FloatArray
    off_grid_value: (
        FloatArray  # the policy's cheapest slot and ending with more servers than the grid has
    )
    started: Ints
    target: Ints
    offline_cost: FloatArray
    stall_below: Ints  # with fewer servers than this and no job, an empty slot would get nowhere


class GameValues:
    """`loaded[u, s, n]` is the value when the arrivals are in, and the policy is to answer."""

    def __init__(self, functions: WorkFunctions, grid: Grid, ratio: Fraction) -> None:
        self.functions, self.grid, self.ratio = functions, grid, ratio
        (levels, width), (p, q) = grid.shape, ratio.as_integer_ratio()
        self.wide_grid = wide_grid = grid._replace(
            servers=max(width, levels), backlog=grid.backlog + 1
        )
        self.finishing = wide_grid.finishing_costs()
        stop_value = q * np.stack([self.finishing[:, 1:], self.finishing[:, :-1]])
        slot, switch, _ = wide_grid.move_costs(q)
        beyond = slot[:, :width] + np.take_along_axis(
            stop_value, wide_grid.jobs_left()[None, :, :width], 2
        )
        off_grid_value = (switch[:levels, levels:, None] + beyond[:, None, levels:]).min(axis=2)
        stop_value = stop_value[:, :levels]

        self.first_debt = (
            p * functions.grid.finishing_costs()[0, 1]
        )  # the optimum that function 0 omits
        headroom = int(_HEADROOM * self.first_debt)
        largest = (
            2 * (headroom + stop_value.max() + switch[0, levels]) + p * np.abs(functions.rise).max()
        )
        if largest >= 2**53:
            raise TooLarge("The exact costs are too large. Round --alpha and --energy.")
        dtype: Any = np.float32 if largest < 2**24 else np.float64
        ceiling = stop_value + headroom * (np.arange(width) <= grid.backlog)
        free_levels = levels if grid.model.idling and not weights(grid.model).energy else 1
        self.rules = _GameRules(
            grid.move_costs(q, dtype),
            stop_value.astype(dtype).reshape(2, -1),
            ceiling.astype(dtype).reshape(2, -1),
            off_grid_value.astype(dtype).reshape(2, -1),
            functions.started,
            functions.target,
            (p * functions.rise).astype(dtype),
            (free_levels * _on_empty_slot_cycle(functions.target[:, 0])).astype(np.int32),
        )
        self.after_arrivals: FloatArray = np.empty((len(functions.target), grid.size), dtype)

    def move_values(self, u: int, s: int, backlog: int) -> list[float]:
        """The value of sending each number of jobs."""
        rules, at = self.rules, s * self.grid.shape[1] + backlog
        return [
            -np.inf
            if to == ABSENT or (a == backlog == 0 and s < rules.stall_below[u])
            else float(self.after_arrivals[to, at + a] - rules.offline_cost[u, a])
            for a, to in enumerate(rules.target[u].tolist())
        ]

    def adversary_wins(self, budget: Budget, sweeps: int) -> bool:
        """Whether the adversary is found to win. If so, it can keep every value."""
        for converged in islice(self._sweeps(budget, np.inf), sweeps):
            if not self._is_winning():
                return False
            if converged:
                return True
        # Values fall slowly along a cycle that just loses. A clear win shows sooner from below.
        for converged in islice(self._sweeps(budget, -np.inf), sweeps):
            if self._is_winning() or converged:
                break
        return self._is_winning()

    def _is_winning(self) -> bool:
        return bool(max(self.move_values(0, 0, 0)) >= self.first_debt)

    def guaranteed_values(self, budget: Budget, sweeps: int) -> FloatArray:
        """Raise the values from stopping at once. Returns what is sure, by position and then u."""
        any(islice(self._sweeps(budget, -np.inf), sweeps))
        rules = self.rules
        value = rules.stop_value[rules.started]
        for a, (to, offline_cost) in enumerate(
            zip(rules.target.T, rules.offline_cost.T, strict=True)
        ):
            known, end = np.flatnonzero(to != ABSENT), self.grid.size - a
            candidate = self.after_arrivals[to[known], a:] - offline_cost[known, None]
            value[known, :end] = np.maximum(value[known, :end], candidate)
        return np.ascontiguousarray(value.T)

    def _sweeps(self, budget: Budget, start: float) -> Iterator[bool]:
        """Sweep for ever, and say each time whether the values are at rest."""
        self.after_arrivals[:] = start
        changed = np.zeros(len(self.after_arrivals), np.int32)
        scratch = np.zeros((3, *self.grid.shape), self.after_arrivals.dtype)
        for sweep in count(1):
            done = _sweep(
                self.rules, self.after_arrivals, changed, sweep, scratch, scratch.reshape(3, -1)
            )
            budget.spend(done * self.grid.size * 6 + 10 * len(changed) + 20_000)
            yield not done


def _on_empty_slot_cycle(target: Ints) -> Ints:
    """Mark the work functions to which empty slots lead back."""
    far = np.append(target, ABSENT)  # ABSENT indexes the last, which leads to itself
    for _ in range(len(far).bit_length()):
        far = far[far]
    return np.isin(np.arange(len(target)), far).astype(np.int32)


@bare_kernel
def _sweep(
    rules: _GameRules,
    after_arrivals: FloatArray,
    changed: Ints,
    sweep: int,
    scratch: FloatArray,
    flat: FloatArray,
) -> int:
    """Update, last first, each work function with a successor that changed. Returns how many."""
    width, choices, visited = scratch.shape[2], rules.target.shape[1], 0
    value, result = flat[0], flat[2]
    for u in range(len(after_arrivals) - 1, -1, -1):
        stale = sweep == 1
        for to in rules.target[u]:
            stale = stale or (to != ABSENT and changed[to] >= sweep - (to <= u))
        if not stale:
            continue
        visited += 1
        stop_value, ceiling = rules.stop_value[rules.started[u]], rules.ceiling[rules.started[u]]
        for k in range(len(value)):
            value[k] = stop_value[k]
        for a in range(choices):
            if rules.target[u, a] != ABSENT:
                onward, offline_cost = (
                    after_arrivals[rules.target[u, a], a:],
                    rules.offline_cost[u, a],
                )
                for k in range(len(onward)):
                    candidate = onward[k] - offline_cost
                    value[k] = candidate if candidate > value[k] else value[k]
            if a == 0:
                for s in range(rules.stall_below[u]):
                    value[s * width] = stop_value[s * width]
        for k in range(len(value)):
            value[k] = ceiling[k] if ceiling[k] < value[k] else value[k]
        bellman_update(rules.move_costs, scratch[0], scratch[1], scratch[2])
        off_grid_value, old, moved = (
            rules.off_grid_value[rules.started[u]],
            after_arrivals[u],
            False,
        )
        for k in range(len(old)):
            new = off_grid_value[k] if off_grid_value[k] < result[k] else result[k]
            moved |= new != old[k]
            old[k] = new
        if moved:
            changed[u] = sweep
    return visited
