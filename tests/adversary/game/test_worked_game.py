"""The worked example of docs/design.md has the numbers that `design` gives."""

import re
from fractions import Fraction

import pytest

import adversary
from adversary.saved.certificate_files import read_strategy
from tests import naive
from tests.support import ROOT

MODEL = adversary.Model(alpha=1)
PAGE = (ROOT / "docs" / "design.md").read_text()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The example's result, and the certificate that the page names."""
    out = tmp_path_factory.mktemp("design") / "tiny"
    result = adversary.design(MODEL, peak=1, out=out)
    return result, read_strategy(out / re.search(r"`runs/tiny/(\S+)`", PAGE)[1])


def table_under(heading):
    section = PAGE.partition(f"### {heading}\n")[2].partition("\n#")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in row] for row in rows[2:]]


def numbers(text):
    return [int(number) for number in re.findall(r"-?\d+", text)]


def test_the_ratio_is_the_best_possible_and_full_attains_it(run):
    result, strategy = run
    assert result.lower == result.upper == adversary.prove("full", MODEL, peak=1).upper
    assert f"best possible ratio of {result.lower}," in PAGE
    assert f"`{strategy['positions']}`" in PAGE


def test_the_work_functions_are_those_of_the_certificate(run):
    functions = run[1]["work_functions"]
    rows = table_under("The work functions")
    assert [int(row[0]) for row in rows] == list(range(len(functions)))
    for u, (_, arrivals, costs, optimum, stored, rise) in enumerate(rows):
        entries = functions[u]["entries"]
        assert int(optimum) == naive.offline_cost(numbers(arrivals) or [1], MODEL)
        assert numbers(stored) == [cost for _, _, cost in entries]
        assert costs == "; ".join(f"({s}, {n}): {cost + int(optimum)}" for s, n, cost in entries)
        if u:
            assert functions[u - 1]["moves"] == [[numbers(arrivals)[-1], u, int(rise)]]


def test_the_moves_are_the_strategy_against_every_answer(run):
    result, strategy = run
    positions = {(u, s, left): (jobs, debt) for u, s, left, jobs, debt in strategy["positions"]}
    p, q = result.lower.as_integer_ratio()

    def rows_from(u, s, backlog, arrivals, paid):
        jobs, debt = positions[u, s, backlog]
        assert debt == p * naive.offline_cost(arrivals or [1], MODEL) - q * paid
        ((_, following, _),) = strategy["work_functions"][u]["moves"]
        n, sent = backlog + jobs, [*arrivals, jobs]
        for answer in range(n + 1):
            cost, left = paid + naive.slot_cost(MODEL, n, answer, s), n - answer
            row = [str(cell) for cell in (u, (s, backlog), debt, jobs, answer, cost)]
            if (following, answer, left) in positions:
                yield [*row, "goes on", ""]
                yield from rows_from(following, answer, left, sent, cost)
            else:
                # At most one job is left, and the cheapest finish serves it at once.
                cost += naive.slot_cost(MODEL, left, left, answer)
                cost += naive.slot_cost(MODEL, 0, 0, left)
                yield [*row, "stops", str(Fraction(cost) / naive.offline_cost(sent, MODEL))]

    assert table_under("The adversary's moves") == list(rows_from(0, 0, 0, [], 0))
