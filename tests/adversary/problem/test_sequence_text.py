import random

import pytest

from adversary.problem.number_text import ratio_text
from adversary.problem.sequence_text import parse, short_form
from sim.errors import InputError


def test_repeats_are_written_from_their_highest_count():
    assert short_form([3, 0, 0] * 10) == "(3 0 0) x 10"
    assert short_form([1, 0] + [3, 0, 0] * 4 + [1]) == "1 0, (3 0 0) x 4, 1"
    assert short_form([2, 1, *[5, 0] * 123], width=14) == "2 1, (5 0) ..."


@pytest.mark.parametrize("seed", range(30))
def test_the_short_form_reads_back(seed):
    rng = random.Random(seed)
    blocks = ([rng.randint(0, 3) for _ in range(rng.randint(1, 4))] for _ in range(5))
    values = [value for block in blocks for value in block * rng.randint(1, 6)]
    assert parse(short_form(values)) == values


@pytest.mark.parametrize("text", ["1,-2", "1.5", "1,,2", "(1 0) x", "(1 0", "a", "(1) x 99999999"])
def test_bad_text_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


def test_a_ratio_is_never_rounded_up():
    assert [ratio_text(r, 2) for r in (7.729, 4.08, 2, 19.9999)] == ["7.72", "4.08", "2", "19.99"]
    assert ratio_text(7.721, 2, up=True) == "7.73"
