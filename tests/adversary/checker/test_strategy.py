"""A floor's certificate, damaged and forged."""

import copy
import random
from fractions import Fraction

import pytest

from adversary import Model
from adversary.checker.adversary_strategy import check_strategy
from adversary.checker.model import Discrepancy
from adversary.game.precomputed_lower_bounds import precomputed_lower_bound
from adversary.saved import encode

HONEST = precomputed_lower_bound(Model(2), 2)  # 7/4, which a policy attains


def scaled(floor, ratio):
    """The same strategy at another ratio, with the least first debt that it must show."""
    forged, factor = copy.deepcopy(floor), ratio.denominator / Fraction(floor["ratio"]).denominator
    for position in forged["positions"]:
        position[4] = round(position[4] * factor)
    forged["positions"][0][4] = -ratio.numerator * floor["work_functions"][0]["entries"][0][2]
    return forged | {"ratio": str(ratio)}


def one_position(model, ratio, jobs, debt, functions):
    keys = ("started", "entries", "moves")
    return HONEST | {
        "model": encode.model(model),
        "ratio": ratio,
        "work_functions": [dict(zip(keys, each, strict=True)) for each in functions],
        "positions": [[0, 0, 0, jobs, debt]],
    }


def test_no_change_of_a_few_numbers_shows_more_than_is_true():
    check_strategy(scaled(HONEST, Fraction(7, 4)))
    rng = random.Random(0)
    for _ in range(400):
        forged = scaled(HONEST, Fraction(rng.choice(["9/5", "16/9", "2"])))
        rows = [*forged["positions"]]
        rows += [r for each in forged["work_functions"] for r in each["entries"] + each["moves"]]
        for row in rng.sample(rows, rng.randint(0, 4)):
            row[rng.randrange(len(row))] += rng.choice([-5, -1, 1, 5])
        with pytest.raises(Discrepancy):
            check_strategy(forged)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda floor: floor.update(peak=1), "the peak is 1"),
        (lambda floor: floor.update(ratio="0"), "not above 0"),
        (lambda floor: floor["model"].update(capacity=2), "without a fleet"),
        (lambda floor: floor["model"].update(idling=True), "fails at"),
        (lambda floor: floor["positions"].pop(0), "no first move"),
        (lambda floor: floor["positions"].pop(1), "fails at"),
        (lambda floor: floor["positions"].append(floor["positions"][0]), "twice"),
        (lambda floor: floor["positions"][0].__setitem__(4, 0), "too small a debt"),
        (lambda floor: floor["positions"][1].__setitem__(2, -1), "out of range"),
        (lambda floor: floor["work_functions"][0].update(started=True), "not the start"),
        (lambda floor: floor["work_functions"][1]["entries"].append([0, 0, -99]), "No schedule"),
        (lambda floor: floor["work_functions"][1]["entries"].append([0, 1999, 0]), "No schedule"),
        (lambda floor: floor["work_functions"][1].update(entries=[]), "empty"),
    ],
)
def test_damage_is_named(change, said):
    floor = copy.deepcopy(HONEST)
    change(floor)
    with pytest.raises(Discrepancy, match=said):
        check_strategy(floor)


def test_an_adversary_cannot_win_by_never_sending_a_job():
    waiting = one_position(Model(2), "9", 0, 0, [(False, [[0, 0, 0]], [[0, 0, 0]])])
    with pytest.raises(Discrepancy, match="for ever at no cost"):
        check_strategy(waiting)
    functions = [(False, [[0, 0, 0]], [[0, 1, 0]]), (True, [[0, 0, 0]], [])]
    with pytest.raises(Discrepancy, match="need not have come"):
        check_strategy(one_position(Model(2), "9", 0, 0, functions))
