"""The check of the adversary's strategy, which proves a lower bound for every online policy.

The strategy must win against every answer of the policy. It lists work functions, whose entries are
offline states with their costs, and positions: a work function with the policy's servers and
backlog, the jobs to send there, and a debt. For a ratio p / q, the debt is the least that
q * policy cost - p * offline cost will still gain from that position. At any other position the
adversary stops. No state is capped or merged. docs/design.md gives the argument.

With a lookahead, the jobs that are sent join the work function's window, and the first of that
window reach the policy.
"""

import functools
import graphlib
import itertools
from fractions import Fraction

from adversary.checker.model import CheckerModel, Discrepancy, require
from adversary.saved.documents import OpeningMove, StrategyJson, WorkFunctionJson

Position = tuple[int, int, int]  # work function, servers, backlog

_MAX_COUNT = 2000  # servers or jobs. The limit only keeps a damaged file from taking hours


def check_strategy(saved: StrategyJson) -> None:
    """Raise Discrepancy unless the strategy proves its ratio.

    The claim is that no deterministic online policy has a lower ratio, in the saved model and peak.
    """
    model = CheckerModel(saved["model"])
    ratio = Fraction(saved["ratio"])
    peak = saved["peak"]
    is_basic_model = (model.size, model.capacity, model.startup, model.initial) == (1, 1, 0, 0)
    require(is_basic_model, "The bound is only defined for jobs of size 1, and without a fleet.")
    require(ratio > 0, "The bound is not above 0.")
    p, q = ratio.as_integer_ratio()
    scale = saved.get("scale", 1)
    require(scale > 0, "The scale is not above 0.")
    finish = _FinishCost(model)
    offline = _WorkFunctionCheck(saved["work_functions"], peak, model, finish, scale)
    rows = _require_rows(saved["positions"], 5, "The positions")
    _check_counts([row[1:3] for row in rows])
    positions = {(u, s, backlog): (a, debt) for u, s, backlog, a, debt in rows}
    require(len(positions) == len(rows), "A position is listed twice.")
    require((0, 0, 0) in positions, "The strategy has no first move.")
    require(
        positions[0, 0, 0][1] >= -p * offline.start, "The strategy starts with too small a debt."
    )

    max_servers = max(s for _, s, _ in positions)
    zero_cost_edges: dict[Position, list[Position]] = {}
    for (u, s, backlog), (a, debt) in positions.items():
        require((u, a) in offline.moves, f"Work function {u} has no move for {a} arrivals.")
        n = backlog + (*offline.windows[u], a)[0]
        moves = [
            (to, rise, offline.windows[to] + (1,) * offline.final_jobs[to])
            for to, rise in offline.moves[u, a]
        ]
        most = n + max(sum(coming) for *_, coming in moves)
        # With still more servers the position is not listed, and both costs can only grow.
        for servers in range((max(most, s, max_servers + 1) if model.idling else n) + 1):
            cost = scale * model.slot_cost(n, s, servers, min(n, servers))
            left = max(n - servers, 0)
            for to, rise, coming in moves:  # the adversary may take any that covers the debt
                if is_listed := (to, servers, left) in positions:
                    ahead = positions[to, servers, left][1]
                else:
                    ahead = (
                        q * scale * finish.after(servers, left, coming) - p * offline.optimum[to]
                    )
                if q * cost - p * rise + ahead >= debt:
                    if is_listed and not cost:
                        zero_cost_edges.setdefault((u, s, backlog), []).append((to, servers, left))
                    break
            else:
                raise Discrepancy(
                    f"The strategy fails at work function {u}, if a policy with {s} servers and "
                    f"{n} jobs answers {servers}."
                )
    try:
        graphlib.TopologicalSorter(zero_cost_edges).prepare()
    except graphlib.CycleError:
        raise Discrepancy("The strategy can go on for ever at no cost to the policy.") from None


def check_opening(opening: list[OpeningMove], saved: StrategyJson | None) -> None:
    """Raise Discrepancy unless a design's `opening` follows the strategy from its start.

    `saved` is None if the design has no strategy, or a lookahead. The opening must then be empty.
    """
    require(bool(opening) == bool(saved), "opening does not go with lower and the lookahead.")
    if not saved:
        return
    arrivals_at = {(u, s, backlog): a for u, s, backlog, a, _ in saved["positions"]}
    position = (0, 0, 0)
    max_servers = max(s for _, s, _ in arrivals_at)
    for move in opening:
        require(
            arrivals_at.get(position) == move["jobs"], "opening sends other jobs than the strategy."
        )
        u, _, backlog = position
        sent = arrivals_at[position]
        targets = [to for a, to, _ in saved["work_functions"][u]["moves"] if a == sent]
        n = backlog + sent
        answers = range((max(n, max_servers) if saved["model"]["idling"] else n) + 1)
        listed = {
            s: after
            for s, to in itertools.product(answers, targets)
            if (after := (to, s, max(n - s, 0))) in arrivals_at
        }
        replies = [arrivals_at[listed[s]] if s in listed else None for s in answers]
        agrees = move["replies"] == replies and move["backlog"] == n
        require(agrees, "opening has other replies than the strategy.")
        require(move["servers"] in answers, "opening has a server count that is out of range.")
        position = listed.get(move["servers"], (-1, 0, 0))


class _FinishCost:
    """The least cost of ending a run from s servers, with n jobs in the next slot and no more."""

    def __init__(self, model: CheckerModel) -> None:
        self.model = model
        self.cache: dict[tuple[int, int], int] = {}
        # The costs from no servers are cached up to this many jobs. Filling them in ascending order
        # keeps the recursion shallow.
        self.cached_up_to = 0
        self.after = functools.cache(self._after)

    def _after(self, s: int, left: int, coming: tuple[int, ...]) -> int:
        """Return the least cost of ending a run with jobs `left`, and known arrivals `coming`."""
        if not coming:
            return self(s, left)
        n = left + coming[0]
        most = max(left + sum(coming), s) if self.model.idling else n
        return min(
            self.model.slot_cost(n, s, to, min(n, to)) + self.after(to, max(n - to, 0), coming[1:])
            for to in range(most + 1)
        )

    def __call__(self, s: int, n: int) -> int:
        if not n:
            return self.model.switch_cost(s, 0)
        if (s, n) not in self.cache:
            while self.cached_up_to < n - 1:
                self.cached_up_to += 1
                self(0, self.cached_up_to)
            # More than max(n, s) servers do no more work. Staying at none changes nothing.
            fewest = 1 if s == 0 else 0
            choices = range(fewest, (max(n, s) if self.model.idling else n) + 1)
            self.cache[s, n] = min(
                self.model.slot_cost(n, s, to, min(n, to)) + self(to, max(n - to, 0))
                for to in choices
            )
        return self.cache[s, n]


class _WorkFunctionCheck:
    """The work functions of a strategy, checked on construction.

    The check shows that some schedule reaches each entry, for at most the entry's cost, plus the
    rises of the moves so far, less `start`.

    `moves[u, a]` lists the next work functions, with their rises, when a jobs arrive at u.
    `optimum[u]` is the offline side's least cost if the adversary stops at u. To stop, the
    adversary sends `final_jobs[u]` more jobs: 1 if no job has come yet, since a run without jobs
    has no ratio, and otherwise 0.
    """

    def __init__(
        self,
        saved: list[WorkFunctionJson],
        peak: int,
        model: CheckerModel,
        finish: _FinishCost,
        scale: int,
    ) -> None:
        entries = [_require_rows(each["entries"], 3, "A work function's entries") for each in saved]
        require(entries and all(entries), "A work function is empty.")
        _check_counts([entry[:2] for listed in entries for entry in listed])
        self.final_jobs = [0 if each["started"] else 1 for each in saved]
        self.windows = [tuple(each.get("window", ())) for each in saved]
        require(self.windows[0] == (0,) * model.lookahead, "The first window is not empty.")
        fit = (len(w) == model.lookahead and all(0 <= a <= peak for a in w) for w in self.windows)
        require(all(fit), "A window does not fit the lookahead and the peak.")
        (servers, backlog, self.start), *others = entries[0]
        is_start = self.final_jobs[0] and not (servers or backlog or others)
        require(is_start and peak >= 1, "The first work function is not the start.")
        self.moves: dict[tuple[int, int], list[tuple[int, int]]] = {}
        slot_cost = functools.cache(model.slot_cost)
        for u, each in enumerate(saved):
            for a, to, rise in _require_rows(each["moves"], 3, "A work function's moves"):
                require(0 <= a <= peak, f"The strategy sends {a} jobs, but the peak is {peak}.")
                require(0 <= to < len(saved), f"Work function {to} is not listed.")
                follows = self.windows[to] == (*self.windows[u], a)[1:]
                require(follows, f"The window of work function {to} is not the one that follows.")
                assumes_job = self.final_jobs[u] and not a and not self.final_jobs[to]
                require(
                    not assumes_job, f"Work function {to} counts on a job that need not have come."
                )
                for servers, left, cost in entries[to]:
                    reached = any(
                        before + scale * slot_cost(backlog + a, s, servers, backlog + a - left)
                        <= cost + rise
                        for s, backlog, before in entries[u]
                        if left == max(backlog + a - servers, 0)
                        and (model.idling or servers <= backlog + a)
                    )
                    require(reached, f"No schedule attains an entry of work function {to}.")
                self.moves.setdefault((u, a), []).append((to, rise))
        # This comes last, since the finishing cost of a damaged entry can take minutes.
        self.optimum = [
            min(cost + scale * finish(s, backlog + final_jobs) for s, backlog, cost in listed)
            for listed, final_jobs in zip(entries, self.final_jobs, strict=True)
        ]


def _require_rows(saved: list[list[int]], width: int, name: str) -> list[list[int]]:
    """Return the rows, or raise Discrepancy unless each holds `width` integers."""
    is_valid = all(len(row) == width and all(type(x) is int for x in row) for row in saved)
    require(is_valid, f"{name} are not rows of {width} whole numbers.")
    return list(saved)


def _check_counts(pairs: list[list[int]]) -> None:
    """Raise Discrepancy unless each (servers, backlog) pair lies from 0 to `_MAX_COUNT`."""
    is_valid = all(0 <= count <= _MAX_COUNT for pair in pairs for count in pair)
    require(is_valid, "A count of servers or jobs in the strategy is out of range.")
