import contextlib
import copy
import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import adversary
from adversary import Model
from adversary.checker.adversary_strategy import check_strategy
from adversary.checker.model import Discrepancy
from adversary.compute.budget import Budget, OutOfBudget
from adversary.compute.machine import Machine
from adversary.game import closed_strategy, point_iteration, point_search, policy_source, synthesis
from adversary.game.point_player import ADVERSARY, POLICY, PointPlayer
from adversary.game.point_search import closed_strategies
from adversary.game.threshold_rule import RuleTuner
from sim.jit import bare_kernel
from tests import naive
from tests.support import model_of, random_arrivals, random_model, vectors

MEMORY = 1e8


def learn(model, peak, low, high, seconds=0.15):
    """The adversary's certificates, and then the upper bounds of the tables that it guides."""
    bounds, floors, uppers, mentor = [low, high], [], [], None
    for sign in (ADVERSARY, POLICY):
        player, budget = PointPlayer(model, peak, sign, MEMORY), Budget(seconds, timed=False)
        player.mentor = lambda mentor=mentor: mentor
        with contextlib.suppress(OutOfBudget):
            trials = closed_strategies(player, lambda: bounds, budget)
            for nodes in filter(None, itertools.islice(trials, 12)):
                if sign == ADVERSARY:
                    floors.append(closed_strategy.certificate(player, nodes, budget))
                    bounds[0], mentor = Fraction(floors[-1]["ratio"]), player.as_mentor()
                else:
                    levels = RuleTuner(model, peak).initial_guess
                    table = closed_strategy.table(player, nodes)
                    designed = policy_source.function("designed", levels, table)
                    bounds[1] = adversary.prove(designed, model, peak=peak).upper
                    uppers.append(bounds[1])
                if bounds[0] >= bounds[1]:
                    break
    return floors, uppers


@pytest.fixture(scope="module")
def floor():
    return learn(Model(8), 2, Fraction(22, 10), Fraction(5, 2))[0][-1]


@bare_kernel
def look_ahead(rules, store, ahead, place, credit):
    return point_iteration.look_ahead(rules, store, ahead, place, credit)


def test_looking_ahead_agrees_with_plain_loops():
    rng, stored = random.Random(4), 0
    for sign in (ADVERSARY, POLICY) * 4:
        model, peak = random_model(rng), rng.choice([1, 2])
        if not model.alpha:
            continue
        player = PointPlayer(model, peak, sign, MEMORY)
        player.retarget(1.7, 0.01)
        list(itertools.islice(player.margins(Budget(9, timed=False)), 20))
        rules, store, ahead = player.rules, player.store, player.ahead
        stored += store.length.sum()
        width, unit = player.offline.shape[1], naive.slot_cost(model, 0, 0, 1)
        work = {(0, 0): 0}
        for a in random_arrivals(rng, 4, peak):
            credit = np.full(player.offline.size, point_iteration.BARRED)
            for (s, left), cost in work.items():
                credit[s * width + left] = 1.7 * cost / unit
            place = rng.choice(np.flatnonzero(store.length[: 3 * player.online.shape[1]]).tolist())
            look_ahead(rules, store, ahead, place, credit)
            earlier, work = work, {}
            for ((before, left), cost), s in itertools.product(earlier.items(), range(peak + 1)):
                n = left + a
                if (model.idling or s <= n) and n - s <= player.offline.backlog:
                    total, state = cost + naive.slot_cost(model, n, s, before), (s, max(n - s, 0))
                    work[state] = min(work.get(state, math.inf), total)
            after = ahead.credit[a]
            found = {divmod(y, width): after[y] for y in np.flatnonzero(after < 1e8).tolist()}
            assert found == pytest.approx({k: float(1.7 * v / unit) for k, v in work.items()})

            values = []
            for s in np.flatnonzero(rules.cost[place, a] < 1e8):
                to = rules.place[place, a, s]
                stop = rules.ending[to] - (after + rules.finishing).min()
                listed = store.vectors[store.row[to, : store.length[to]]]
                bounds = (listed - sign * after).min(axis=1).tolist()
                if sign == ADVERSARY or not bounds:
                    bounds.append(stop if sign == ADVERSARY else -stop - rules.unexplored[to])
                values.append(rules.cost[place, a, s] + sign * max(bounds))
            assert ahead.value[a] == pytest.approx(min(values, default=-1e9), abs=1e-3)
    assert stored > 200


def test_the_least_ratio_is_that_of_every_simple_path_and_cycle():
    rng = random.Random(2)
    for _ in range(60):
        end = rng.randint(2, 5)
        pairs = [(k, k + 1) for k in range(end)]
        pairs += [(rng.randrange(end), rng.randint(1, end)) for _ in range(5)]
        edges = [(*pair, rng.randint(1, 9), rng.randint(1, 9)) for pair in pairs]

        def ratios(path, costs, edges=edges, end=end):
            for _, to, *cost in (edge for edge in edges if edge[0] == path[-1]):
                if to == end or to in path:
                    first = path.index(to) if to in path else 0
                    yield Fraction(*np.sum([*costs[first:], cost], axis=0).tolist())
                else:
                    yield from ratios([*path, to], [*costs, cost])

        columns = np.transpose(edges)
        graph = closed_strategy._Edges(*columns[:2].astype(int), *columns[2:].astype(float))
        found = closed_strategy._least_ratio(graph, end + 1, Fraction(10), Budget(9, timed=False))
        assert found[0] == min(ratios([0], []))


@pytest.mark.parametrize(
    "row", [row for row in vectors("best_possible") if row["peak"] == 2][::2], ids=str
)
def test_both_players_come_near_an_independent_solver(row):
    best = Fraction(row["at_most"])
    floors, uppers = learn(model_of(row), 2, best * Fraction(9, 10), best * Fraction(11, 10))
    for each in floors:
        check_strategy(each)
    # It makes no move that is free to the policy, which some small games need.
    assert 0.93 * best <= max(Fraction(each["ratio"]) for each in floors) <= best
    assert row["above"] <= min(uppers) <= 1.04 * best


def test_a_large_game_goes_on_from_the_labels_of_its_last_strategy(monkeypatch):
    sizes, keep = [], point_search.keep_only_labels

    def record(player, nodes):
        before = player.store.length.sum()
        keep(player, nodes)
        sizes.append((player.sign, before, player.store.length.sum(), nodes.size[0]))

    monkeypatch.setattr(point_search, "_MANY", 0)
    monkeypatch.setattr(point_search, "keep_only_labels", record)
    floors, uppers = learn(Model(8), 2, Fraction(2), Fraction(3), seconds=0.6)
    assert {sign for sign, *_ in sizes} == {ADVERSARY, POLICY}
    assert all(0 < after < min(before, count) for _, before, after, count in sizes)
    check_strategy(floors[-1])
    assert 2.2 < Fraction(floors[-1]["ratio"]) <= Fraction(95, 41) <= min(uppers) < 2.6


def test_a_learned_strategy_proves_no_more_than_it_says(floor):
    check_strategy(floor)
    ratio = Fraction(floor["ratio"])
    assert Fraction(9, 4) < ratio <= Fraction(95, 41)
    higher = ratio * Fraction(21, 20)
    forgeries = [floor | {"ratio": str(higher)}, floor | {"scale": 0}]
    forgeries.append(floor | {"scale": floor["scale"] + 1})
    for u in range(0, len(floor["positions"]), 7):
        forgeries.append(copy.deepcopy(floor))
        del forgeries[-1]["work_functions"][u]["moves"][0]
    for forged in forgeries:
        with pytest.raises(Discrepancy):
            check_strategy(forged)


def test_a_stopped_budget_ends_its_parts():
    budget = synthesis._StoppableBudget(60, Machine())
    with budget.part(0.5) as part, pytest.raises(OutOfBudget):
        budget.stopped.set()
        part.spend(0)
