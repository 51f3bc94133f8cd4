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
from adversary.game.state_grid import Grid, MoveCosts, Table, back_up
from adversary.game.work_functions import ABSENT, WorkFunctions
from sim.errors import TooLarge
from sim.jit import Ints, bare_kernel
from sim.model import weights

# The ceiling, above stopping, in first debts. Strategies were seen to need up to 1.1 of them.
_LEAD = 1.5


class _GameRules(NamedTuple):
    """The tables that come in pairs hold before the first job, and after it."""

    prices: MoveCosts
    ending: Table
    ceiling: Table
    leaving: Table  # the policy's cheapest slot and ending with more servers than the grid has
    started: Ints
    target: Ints
    charge: Table
    resting: Ints  # with fewer servers than this and no job, an empty slot would get nowhere


class Values:
    """`loaded[u, s, n]` is the value when the arrivals are in, and the policy is to answer."""

    def __init__(self, functions: WorkFunctions, grid: Grid, ratio: Fraction) -> None:
        self.functions, self.grid, self.ratio = functions, grid, ratio
        (levels, width), (p, q) = grid.shape, ratio.as_integer_ratio()
        self.wide = wide = grid._replace(servers=max(width, levels), backlog=grid.backlog + 1)
        self.finishing = wide.finishing()
        ending = q * np.stack([self.finishing[:, 1:], self.finishing[:, :-1]])
        slot, switch, _ = wide.prices(q)
        beyond = slot[:, :width] + np.take_along_axis(ending, wide.left()[None, :, :width], 2)
        leaving = (switch[:levels, levels:, None] + beyond[:, None, levels:]).min(axis=2)
        ending = ending[:, :levels]

        self.opening = p * functions.grid.finishing()[0, 1]  # the optimum that function 0 omits
        lead = int(_LEAD * self.opening)
        largest = 2 * (lead + ending.max() + switch[0, levels]) + p * np.abs(functions.rise).max()
        if largest >= 2**53:
            raise TooLarge("The exact costs are too large. Round --alpha and --energy.")
        kind: Any = np.float32 if largest < 2**24 else np.float64
        ceiling = ending + lead * (np.arange(width) <= grid.backlog)
        free = levels if grid.model.idling and not weights(grid.model).energy else 1
        self.rules = _GameRules(
            grid.prices(q, kind),
            ending.astype(kind).reshape(2, -1),
            ceiling.astype(kind).reshape(2, -1),
            leaving.astype(kind).reshape(2, -1),
            functions.started,
            functions.target,
            (p * functions.rise).astype(kind),
            (free * _on_quiet_cycle(functions.target[:, 0])).astype(np.int32),
        )
        self.loaded: Table = np.empty((len(functions.target), grid.size), kind)

    def offers(self, u: int, s: int, backlog: int) -> list[float]:
        """The value of sending each number of jobs."""
        rules, at = self.rules, s * self.grid.shape[1] + backlog
        return [
            -np.inf
            if to == ABSENT or (a == backlog == 0 and s < rules.resting[u])
            else float(self.loaded[to, at + a] - rules.charge[u, a])
            for a, to in enumerate(rules.target[u].tolist())
        ]

    def wins(self, budget: Budget, sweeps: int) -> bool:
        """Whether the adversary is found to win. If so, it can keep every value."""
        for at_rest in islice(self._sweeps(budget, np.inf), sweeps):
            if not self._is_winning():
                return False
            if at_rest:
                return True
        # Values fall slowly along a cycle that just loses. A clear win shows sooner from below.
        for at_rest in islice(self._sweeps(budget, -np.inf), sweeps):
            if self._is_winning() or at_rest:
                break
        return self._is_winning()

    def _is_winning(self) -> bool:
        return bool(max(self.offers(0, 0, 0)) >= self.opening)

    def assured(self, budget: Budget, sweeps: int) -> Table:
        """Raise the values from stopping at once. Returns what is sure, by position and then u."""
        any(islice(self._sweeps(budget, -np.inf), sweeps))
        rules = self.rules
        value = rules.ending[rules.started]
        for a, (to, charge) in enumerate(zip(rules.target.T, rules.charge.T, strict=True)):
            known, end = np.flatnonzero(to != ABSENT), self.grid.size - a
            offer = self.loaded[to[known], a:] - charge[known, None]
            value[known, :end] = np.maximum(value[known, :end], offer)
        return np.ascontiguousarray(value.T)

    def _sweeps(self, budget: Budget, start: float) -> Iterator[bool]:
        """Sweep for ever, and say each time whether the values are at rest."""
        self.loaded[:] = start
        changed = np.zeros(len(self.loaded), np.int32)
        scratch = np.zeros((3, *self.grid.shape), self.loaded.dtype)
        for sweep in count(1):
            done = _sweep(self.rules, self.loaded, changed, sweep, scratch, scratch.reshape(3, -1))
            budget.spend(done * self.grid.size * 6 + 10 * len(changed) + 20_000)
            yield not done


def _on_quiet_cycle(target: Ints) -> Ints:
    """Mark the work functions to which empty slots lead back."""
    far = np.append(target, ABSENT)  # ABSENT indexes the last, which leads to itself
    for _ in range(len(far).bit_length()):
        far = far[far]
    return np.isin(np.arange(len(target)), far).astype(np.int32)


@bare_kernel
def _sweep(
    rules: _GameRules, loaded: Table, changed: Ints, sweep: int, scratch: Table, flat: Table
) -> int:
    """Update, last first, each work function with a successor that changed. Returns how many."""
    width, choices, visited = scratch.shape[2], rules.target.shape[1], 0
    value, result = flat[0], flat[2]
    for u in range(len(loaded) - 1, -1, -1):
        due = sweep == 1
        for to in rules.target[u]:
            due = due or (to != ABSENT and changed[to] >= sweep - (to <= u))
        if not due:
            continue
        visited += 1
        ending, ceiling = rules.ending[rules.started[u]], rules.ceiling[rules.started[u]]
        for k in range(len(value)):
            value[k] = ending[k]
        for a in range(choices):
            if rules.target[u, a] != ABSENT:
                onward, charge = loaded[rules.target[u, a], a:], rules.charge[u, a]
                for k in range(len(onward)):
                    offer = onward[k] - charge
                    value[k] = offer if offer > value[k] else value[k]
            if a == 0:
                for s in range(rules.resting[u]):
                    value[s * width] = ending[s * width]
        for k in range(len(value)):
            value[k] = ceiling[k] if ceiling[k] < value[k] else value[k]
        back_up(rules.prices, scratch[0], scratch[1], scratch[2])
        leaving, old, moved = rules.leaving[rules.started[u]], loaded[u], False
        for k in range(len(old)):
            new = leaving[k] if leaving[k] < result[k] else result[k]
            moved |= new != old[k]
            old[k] = new
        if moved:
            changed[u] = sweep
    return visited
