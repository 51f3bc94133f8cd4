import pytest

from sim.offline import grid


@pytest.fixture
def no_grid(monkeypatch):
    """The grid takes every input that a twin can check, and would hide the other solvers."""
    monkeypatch.setattr(grid, "solve", lambda *args: grid.Solved(0, None))
