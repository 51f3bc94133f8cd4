"""Driving an autoscaler with a dictated backlog, as in a load test."""

import itertools
import random

from policies.loading.specs import load
from sim.inputs import Inputs
from sim.model import Model

IDLING = Model(idling=True, energy=1)


def states(spec, backlogs, servers=0, arrivals=None):
    """(servers, memory) after each slot. Unless told otherwise, every job is a new one."""
    decide, memory, _ = load(spec).rule(IDLING)
    for n, arrived in zip(backlogs, arrivals or backlogs, strict=True):
        servers, memory = decide(n, servers, memory, Inputs(arrived, servers))
        yield servers, memory


def answers(spec, backlogs, servers=0, arrivals=None):
    return [count for count, _ in states(spec, backlogs, servers, arrivals)]


def runs(spec, backlogs, servers=0):
    """The answers as (servers, for how many slots)."""
    return [(k, len(list(run))) for k, run in itertools.groupby(answers(spec, backlogs, servers))]


def bursts(seed, slots=300):
    rng = random.Random(seed)
    backlogs = []
    while len(backlogs) < slots:
        backlogs += [rng.choice([0, 0, 1, 2, 7, 40, 300])] * rng.choice([1, 1, 2, 5, 45])
    return backlogs
