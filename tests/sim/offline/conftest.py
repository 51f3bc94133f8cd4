import numpy as np
import pytest

from sim.offline import dense_dp, duals
from sim.offline.relaxation import RelaxedPlan, relax


@pytest.fixture
def no_grid(monkeypatch):
    """The grid takes every input that a twin can check, and would hide the other solvers."""
    monkeypatch.setattr(dense_dp, "solve", lambda *args: dense_dp.GridResult(0, None))


@pytest.fixture
def noisy_relaxation(seed, monkeypatch):
    def noisy(*args):
        rng = np.random.default_rng(seed)
        return RelaxedPlan(*(part + rng.normal(0, 1.5, part.shape) for part in relax(*args)))

    monkeypatch.setattr(duals, "relax", noisy)
