"""Bounds the best possible ratio from both sides: by adversary strategies, and proved policies."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from fractions import Fraction
from functools import partial

from adversary.compute.budget import STEPS_PER_SECOND, Budget, OutOfBudget
from adversary.compute.machine import Machine
from adversary.exact.any_length import RatioBounds, worst_of_any_length
from adversary.exact.automaton import int64_overflow
from adversary.game import closed_strategy, policy_source
from adversary.game.design_bounds import DesignBounds, ProvedUpperBound
from adversary.game.lower_bound_search import LowerBoundSearch
from adversary.game.point_iteration import Mentor
from adversary.game.point_player import ADVERSARY, POLICY, PointPlayer, suits_point_iteration
from adversary.game.point_search import closed_strategies
from adversary.game.table_policy import PolicyTable, TableBuilder, table_of
from adversary.game.table_search import build_tables
from adversary.game.threshold_rule import Levels, RuleTuner
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import make_limits
from adversary.saved.documents import PaperRatio, StrategyJson
from policies.loading.specs import PAPER, load
from policies.policy import Policy
from sim.errors import PolicyError, TooLarge
from sim.model import Model

_Task = Callable[[Budget], None]

_ANNEALING_MOVES = 2000  # for one proposed rule
_PATIENCE = 40  # times the peak: the proposals in a row that may bring no better rule


def synthesise(
    model: Model,
    peak: int,
    start: DesignBounds,
    seconds: float,
    machine: Machine,
    found: Callable[[DesignBounds], None] = lambda bounds: None,
) -> DesignBounds:
    """Improve the bounds of `start` until they meet, or the time or the searches run out.

    It uses up to two threads. `found` is called with the bounds after each new certificate or
    policy.
    """
    synthesis = _Synthesis(model, peak, start, found)
    machine_share, threads = machine.among(min(machine.cores, 2), repeatable=False)
    budget = _StoppableBudget(seconds, machine_share)
    with ThreadPoolExecutor(threads) as pool:

        def run_both(first: _Task, second: _Task, budget: Budget) -> None:
            if threads == 1:
                with budget.part(0.45) as part:
                    first(part)
                second(budget)
                return
            for task in as_completed([pool.submit(first, budget), pool.submit(second, budget)]):
                task.result()

        try:
            run_both(synthesis.find_first_bounds, synthesis.prove_first_rule, budget)
            # Enumerating work functions settles a small game at once, and a large one never.
            is_suited = suits_point_iteration(model, peak, machine_share.memory)
            with budget.part(min(0.1, 10 / seconds) if is_suited else 1) as part:
                first = synthesis.improve_both_bounds if is_suited else synthesis.improve_large_game
                run_both(first, synthesis.search_tables, part)
            with budget.part(0.03 if is_suited else 1) as part:
                synthesis.lower_bound_search.try_upper_bound(part)
            if is_suited:
                run_both(synthesis.learn_strategies, synthesis.learn_tables, budget)
        finally:
            budget.stopped.set()
    return synthesis.best


class _StoppableBudget(Budget):
    """A budget that another thread can end, with all its parts, as after an error or Ctrl-C."""

    def __init__(self, seconds: float, machine: Machine) -> None:
        super().__init__(seconds, timed=True, machine=machine)
        self.stopped = threading.Event()

    @property
    def left(self) -> float:
        return -1.0 if self.stopped.is_set() else super().left


class _RuleRefuted(Exception):
    """Ends a rule's proof early: a sequence shows that the rule is no better than the best."""


class _Synthesis:
    """The tasks of `synthesise`, and the best bounds, which its threads share."""

    def __init__(
        self, model: Model, peak: int, start: DesignBounds, found: Callable[[DesignBounds], None]
    ) -> None:
        self.model, self.peak, self.best, self._found = model, peak, start, found
        self._lock = threading.Lock()
        self.lower_bound_search = LowerBoundSearch(
            model, peak, self._open_bounds, self._raise_lower_bound
        )
        self._tuner = RuleTuner(model, peak)
        self._tried = list[Levels]()
        self._mentor: Mentor | None = None

    def _open_bounds(self) -> tuple[Fraction, Fraction | None]:
        """Return the lower and upper bound. Raise OutOfBudget if they meet, to end the search."""
        if self.best.lower == self.best.upper:
            raise OutOfBudget
        return self.best.lower, self.best.upper

    def _update_best(self, change: Callable[[DesignBounds], DesignBounds]) -> None:
        """Apply `change` to the best bounds under the lock, and report the result."""
        with self._lock:
            self.best = change(self.best)
            self._found(self.best)

    def _raise_lower_bound(self, strategy: StrategyJson) -> None:
        self._update_best(lambda best: best.raised_by(strategy))

    def _prove(
        self, policy: Policy, budget: Budget, found: Callable[[RatioBounds], None] = lambda _: None
    ) -> RatioBounds | None:
        """Return the bounds on a policy's competitive ratio, or None if the proof gave up."""
        policy = replace(policy, generated=True)
        problem = Problem(Evaluator(policy, self.model), make_limits(1, self.peak, 0, None))
        try:
            bounds = worst_of_any_length(problem, budget, found)
            reason = bounds.reason
        except (OutOfBudget, TooLarge, PolicyError, _RuleRefuted) as error:
            bounds, reason = None, str(error)
        if reason == str(int64_overflow()):
            with self._lock:
                self.best = replace(self.best, has_overflowed=True)
        return bounds

    def find_first_bounds(self, budget: Budget) -> None:
        """Find a lower bound quickly, on the smallest automata, and try `buffered` as a table."""
        with budget.part(0.06) as part:
            self.lower_bound_search.run(part, size_count=2)
        if not (self.best.table or self.model.lookahead):
            with contextlib.suppress(OutOfBudget), budget.part(0.15) as part:
                self._try_table(table_of(load("buffered"), self.model, self.peak, part), part)

    def prove_first_rule(self, budget: Budget) -> None:
        """Prove the starting rule, unless a rule has been proved already."""
        if not self.best.simple:
            with budget.part(0.6) as part:
                self._try_rule(self.best.levels, part)

    def improve_both_bounds(self, budget: Budget, *raisers: tuple[_Task, float]) -> None:
        """Bound the paper's policies, tune the rule, raise the lower bound, then build tables.

        `raisers` are the tasks for the lower bound, each with its share of the time that is left.
        """
        raisers = raisers or ((self.lower_bound_search.run, 0.6),)
        for task, share in ((self._bound_paper_policies, 0.1), (self._tune_rules, 0.3), *raisers):
            with budget.part(share) as part:
                task(part)
        self.search_tables(budget, turn=1)

    def improve_large_game(self, budget: Budget) -> None:
        """Improve both bounds where point iteration can serve only for a peak of 2."""
        learn = partial(self._learn_strategy, min(self.peak, 2))
        self.improve_both_bounds(budget, (self.lower_bound_search.run, 0.3), (learn, 0.5))

    def _bound_paper_policies(self, budget: Budget) -> None:
        """Bound the paper's policies, for comparison."""
        settled = {k for k, row in self.best.paper.items() if row["proved"] or row["unbounded"]}
        names = [name for name in PAPER if name not in settled]
        for done, name in enumerate(names):
            with budget.part(min(1.0, 2 / (len(names) - done))) as part:
                bounds = self._prove(load(name), part)
            if bounds:
                upper = bounds.certificate and bounds.certificate.ratio
                row: PaperRatio = {
                    "policy": name,
                    "lower": str(bounds.lower) if bounds.lower else None,
                    "upper": str(upper) if upper else None,
                    "proved": bool(upper and upper == bounds.lower),
                    "unbounded": bounds.lower is None,
                }
                with self._lock:
                    self.best = replace(self.best, paper=self.best.paper | {name: row})

    def _tune_rules(self, budget: Budget) -> None:
        """Propose and prove threshold rules, until many in a row bring no improvement."""

        def start() -> Levels:
            return (
                self._tuner.initial_guess
                if self.best.levels == self._tuner.proportional
                else self.best.levels
            )

        levels = start()
        failures = 0
        self._try_rule(levels, budget)  # even if proved already: its worst sequences start the pool
        while self._tuner.has_pool and budget.left > 0 and failures < _PATIENCE * self.peak:
            known = self.best.simple
            if known and known.ratio == self.best.lower:
                return
            levels, pool_ratio = self._tuner.propose(
                levels if failures % 4 else start(), _ANNEALING_MOVES
            )
            if levels not in self._tried and not (known and pool_ratio > known.ratio - 1e-6):
                self._try_rule(levels, budget)
            failures = failures + 1 if self.best.simple is known else 0

    def _try_rule(self, levels: Levels, budget: Budget) -> None:
        """Prove a rule, and keep it if it is the best. Its bad sequences join the tuner's pool."""
        known = self.best.simple

        def learn(bounds: RatioBounds) -> None:
            if bounds.lower and not bounds.certificate:
                self._tuner.add_sequence(levels, bounds.lead_in, bounds.cycle, bounds.lower)
                if known and bounds.lower >= known.ratio:
                    raise _RuleRefuted

        self._tried.append(levels)
        bounds = self._prove(load(policy_source.function("simple", levels)), budget, learn)
        if (
            bounds
            and bounds.certificate
            and not (known and bounds.certificate.ratio >= known.ratio)
        ):
            proved = ProvedUpperBound(bounds.certificate.ratio, bounds)
            self._update_best(lambda best: best.lowered_by(levels=levels, simple=proved))

    def search_tables(self, budget: Budget, turn: int = 0) -> None:
        """Build ever better tables, and widen the offline grid whenever it proves too small.

        Two threads pass a different `turn`, so that they try different guides.
        """
        with contextlib.suppress(OutOfBudget, TooLarge):
            for extra in range(4):
                self._open_bounds()  # raises if nothing is left to gain
                builder = TableBuilder(self.model, self.peak, budget, extra)
                build_tables(builder, turn, self._open_bounds, self._try_table, budget)

    def learn_strategies(self, budget: Budget) -> None:
        """Finish bounding the paper's policies, then raise the lower bound by point iteration.

        A peak of 2 comes first, since it gives most of the bound far sooner.
        """
        with budget.part(0.1) as part:
            self._bound_paper_policies(part)
        if self.peak > 2:
            with budget.part(0.3) as part:
                self._learn_strategy(2, part)
        self._learn_strategy(self.peak, budget)

    def _learn_strategy(self, peak: int, budget: Budget) -> None:
        if budget.left <= 0 or not suits_point_iteration(self.model, peak, budget.machine.memory):
            return
        with contextlib.suppress(OutOfBudget, TooLarge):
            self._open_bounds()  # raises if nothing is left to gain
            player = PointPlayer(self.model, peak, ADVERSARY, budget.machine.memory)
            for nodes in closed_strategies(player, self._open_bounds, budget):
                if peak == self.peak:
                    self._mentor = player.as_mentor()
                if nodes:
                    self._raise_lower_bound(closed_strategy.certificate(player, nodes, budget))

    def learn_tables(self, budget: Budget) -> None:
        """Tune the rule further, then build tables by point iteration."""
        with contextlib.suppress(OutOfBudget, TooLarge):
            self._open_bounds()
            with budget.part(min(0.15, 30 * STEPS_PER_SECOND / budget.total)) as part:
                self._tune_rules(part)
            player = PointPlayer(self.model, self.peak, POLICY, budget.machine.memory)
            player.mentor = lambda: self._mentor
            with budget.part(0.96) as part:  # the last table must still be proved
                for nodes in filter(None, closed_strategies(player, self._open_bounds, part)):
                    self._try_table(closed_strategy.table(player, nodes), budget)

    def _try_table(self, table: PolicyTable, budget: Budget) -> Fraction:
        """Prove a table, keep it if it is the best policy, and return its proved ratio.

        Raises OutOfBudget if no proof is found.
        """
        bounds = self._prove(
            load(policy_source.function("designed", self.best.levels, table, self.model.lookahead)),
            budget,
        )
        if not (bounds and bounds.certificate):
            raise OutOfBudget
        proved = ProvedUpperBound(bounds.certificate.ratio, bounds)
        if self.best.upper is None or proved.ratio < self.best.upper:
            self._update_best(lambda best: best.lowered_by(table=table, designed=proved))
        return proved.ratio
