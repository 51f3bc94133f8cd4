import pytest

from adversary.traces import read_trace
from sim.errors import InputError

ROWS = "2024-01-01 10:00:01,3\n2024-01-01 10:00:04,2\n2024-01-01 10:00:34,2\n"


def test_the_number_of_a_worker_is_not_a_count(tmp_path):
    (tmp_path / "log.csv").write_text("enqueued_at,worker\n" + ROWS)
    assert sum(read_trace(tmp_path / "log.csv").arrivals) == 3


def test_times_that_fall_on_a_grid_by_chance_do_not_make_a_count(tmp_path):
    (tmp_path / "log.csv").write_text("enqueued_at,lane\n" + ROWS)
    with pytest.raises(InputError, match="--count-column"):
        read_trace(tmp_path / "log.csv")
