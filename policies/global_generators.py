"""Random generators that a policy might draw from, other than the `rng` that it is given."""

import random

import numpy as np

GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
USE_RNG = (
    "To randomise, give it a parameter `rng` with no default and draw from that: its ratio is then "
    "the expected one."
)


def global_generator_state() -> object:
    """Return the state of `random` and `numpy.random`, which changes with every draw."""
    state = np.random.get_state(legacy=False)["state"]
    return random.getstate(), state["pos"], state["key"].tobytes()
