"""Families of arrival sequences. Each gives `slots` counts from 0 to `height`."""

from collections.abc import Sequence

import numpy as np

from sim.jit import Ints


def sigma1(slots: int, height: int) -> Ints:
    """Return the paper's first input: one burst."""
    return on_off(slots, height, 1, slots)


def sigma2(slots: int, height: int) -> Ints:
    """Return the paper's second input: a constant load."""
    return np.full(slots, height)


def periodic(slots: int, pattern: Sequence[int] | Ints) -> Ints:
    """Return `pattern`, repeated and cut to `slots`."""
    return np.asarray(pattern)[np.arange(slots) % len(pattern)]


def on_off(slots: int, height: int, on: int, off: int, base: int = 0) -> Ints:
    """Return `on` slots of `height` jobs and `off` slots of `base` jobs, in turn."""
    return periodic(slots, np.repeat([height, base], [on, off]))


def ramp(slots: int, height: int, rise: int, fall: int) -> Ints:
    """Return a sawtooth that climbs for `rise` slots and comes down in `fall` slots."""
    up, down = np.arange(1, rise + 1) / rise, np.arange(fall)[::-1] / max(fall, 1)
    return periodic(slots, np.rint(height * np.concatenate([up, down])).astype(np.int64))


def poisson(slots: int, height: int, rate: float, rng: np.random.Generator) -> Ints:
    """Return Poisson arrivals with mean `rate`, capped at `height`."""
    return np.minimum(rng.poisson(rate, slots), height)


def concatenate(slots: int, parts: Sequence[Ints]) -> Ints:
    """Return the parts one after another, repeated to fill the slots."""
    return periodic(slots, np.concatenate(parts))
