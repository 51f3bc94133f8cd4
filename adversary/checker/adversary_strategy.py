"""The check of a floor: the adversary's strategy wins against every answer of the policy.

The strategy lists work functions, whose entries are offline states with their costs, and positions:
a work function with the policy's servers and backlog, the jobs to send there, and a debt. At any
other position the adversary stops. No state is capped or merged. docs/design.md gives the argument.
"""

import graphlib
from fractions import Fraction

from adversary.checker.model import CheckerModel, Discrepancy, require
from adversary.saved.documents import FloorJson, OpeningMove, WorkFunctionJson

Position = tuple[int, int, int]  # work function, servers, backlog

_LARGEST = 2000  # servers or jobs. It only keeps a damaged file from taking hours


def check_strategy(saved: FloorJson) -> None:
    """Confirm that no deterministic online policy is below the ratio, in this model and peak."""
    rules, ratio, peak = CheckerModel(saved["model"]), Fraction(saved["ratio"]), saved["peak"]
    plain = (rules.size, rules.capacity, rules.startup, rules.initial) == (1, 1, 0, 0)
    require(plain, "A floor is only defined for jobs of size 1, and without a fleet.")
    require(ratio > 0, "The floor is not above 0.")
    p, q = ratio.as_integer_ratio()
    finish = _Finish(rules)
    offline = _WorkFunctionCheck(saved["work_functions"], peak, rules, finish)
    rows = _rows(saved["positions"], 5, "The positions")
    _check_counts([row[1:3] for row in rows])
    plays = {(u, s, backlog): (a, debt) for u, s, backlog, a, debt in rows}
    require(len(plays) == len(rows), "A position is listed twice.")
    require((0, 0, 0) in plays, "The strategy has no first move.")
    require(plays[0, 0, 0][1] >= -p * offline.start, "The strategy starts with too small a debt.")

    most = max(s for _, s, _ in plays)
    free: dict[Position, list[Position]] = {}
    for (u, s, backlog), (a, debt) in plays.items():
        require((u, a) in offline.moves, f"Work function {u} has no move for {a} arrivals.")
        (to, rise), n = offline.moves[u, a], backlog + a
        # With still more servers the position is not listed, and both costs can only grow.
        for servers in range((max(n, s, most + 1) if rules.idling else n) + 1):
            cost, left = rules.slot(n, s, servers), max(n - servers, 0)
            if (to, servers, left) in plays:
                ahead = plays[to, servers, left][1]
                if not cost:
                    free.setdefault((u, s, backlog), []).append((to, servers, left))
            else:
                ahead = q * finish(servers, left + offline.last[to]) - p * offline.optimum[to]
            if q * cost - p * rise + ahead < debt:
                raise Discrepancy(
                    f"The strategy fails at work function {u}, if a policy with {s} servers and "
                    f"{n} jobs answers {servers}."
                )
    try:
        graphlib.TopologicalSorter(free).prepare()
    except graphlib.CycleError:
        raise Discrepancy("The strategy can go on for ever at no cost to the policy.") from None


def check_opening(opening: list[OpeningMove], saved: FloorJson | None) -> None:
    """Confirm that these are moves of the strategy, from its start."""
    require(bool(opening) == bool(saved), "opening does not go with the floor.")
    if not saved:
        return
    sends = {(u, s, backlog): a for u, s, backlog, a, _ in saved["positions"]}
    at, most = (0, 0, 0), max(s for _, s, _ in sends)
    for move in opening:
        require(sends.get(at) == move["jobs"], "opening sends other jobs than the strategy.")
        to = next(to for a, to, _ in saved["work_functions"][at[0]]["moves"] if a == sends[at])
        n = at[2] + sends[at]
        open_to_it = range((max(n, most) if saved["model"]["idling"] else n) + 1)
        replies = [sends.get((to, s, max(n - s, 0))) for s in open_to_it]
        agrees = move["replies"] == replies and move["backlog"] == n
        require(agrees, "opening has other replies than the strategy.")
        require(move["servers"] in open_to_it, "opening has an answer that is not open.")
        at = to, move["servers"], max(n - move["servers"], 0)


class _Finish:
    """The least cost of ending a run from s servers, with n jobs in the next slot and no more."""

    def __init__(self, rules: CheckerModel) -> None:
        self.rules, self.known = rules, dict[tuple[int, int], int]()
        self.solved = 0  # with no servers, up to this many jobs: it keeps the recursion shallow

    def __call__(self, s: int, n: int) -> int:
        if not n:
            return self.rules.switch(s, 0)
        if (s, n) not in self.known:
            while self.solved < n - 1:
                self.solved += 1
                self(0, self.solved)
            # More than max(n, s) servers do no more work. Staying at none changes nothing.
            choices = range(s == 0, (max(n, s) if self.rules.idling else n) + 1)
            self.known[s, n] = min(
                self.rules.slot(n, s, to) + self(to, max(n - to, 0)) for to in choices
            )
        return self.known[s, n]


class _WorkFunctionCheck:
    """Some schedule reaches each entry, for at most its cost, plus the rises, less `start`.

    Until a job has come, to stop is to send one `last` job, since a run with none has no ratio.
    """

    def __init__(
        self, saved: list[WorkFunctionJson], peak: int, rules: CheckerModel, finish: _Finish
    ) -> None:
        entries = [_rows(each["entries"], 3, "A work function's entries") for each in saved]
        require(entries and all(entries), "A work function is empty.")
        _check_counts([entry[:2] for listed in entries for entry in listed])
        self.last = [0 if each["started"] else 1 for each in saved]
        (servers, backlog, self.start), *others = entries[0]
        fresh = self.last[0] and not (servers or backlog or others)
        require(fresh and peak >= 1, "The first work function is not the start.")
        self.optimum = [
            min(cost + finish(s, backlog + last) for s, backlog, cost in listed)
            for listed, last in zip(entries, self.last, strict=True)
        ]
        self.moves: dict[tuple[int, int], tuple[int, int]] = {}
        for u, each in enumerate(saved):
            for a, to, rise in _rows(each["moves"], 3, "A work function's moves"):
                require(0 <= a <= peak, f"The strategy sends {a} jobs, but the peak is {peak}.")
                require(0 <= to < len(saved), f"Work function {to} is not listed.")
                jobless = self.last[u] and not a and not self.last[to]
                require(not jobless, f"Work function {to} counts on a job that need not have come.")
                for servers, left, cost in entries[to]:
                    reached = any(
                        before + rules.slot(backlog + a, s, servers) <= cost + rise
                        for s, backlog, before in entries[u]
                        if left == max(backlog + a - servers, 0)
                        and (rules.idling or servers <= backlog + a)
                    )
                    require(reached, f"No schedule attains an entry of work function {to}.")
                self.moves[u, a] = to, rise


def _rows(saved: list[list[int]], width: int, name: str) -> list[list[int]]:
    sound = all(len(row) == width and all(type(x) is int for x in row) for row in saved)
    require(sound, f"{name} are not rows of {width} whole numbers.")
    return list(saved)


def _check_counts(pairs: list[list[int]]) -> None:
    sound = all(0 <= count <= _LARGEST for pair in pairs for count in pair)
    require(sound, "A count of servers or jobs in the strategy is out of range.")
