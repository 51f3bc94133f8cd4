"""Simulated annealing for the longest wait, on the trail of `anneal` and with its moves.

A slot's entry in the trail is the age of the oldest job that it leaves unserved, plus the share of
that job's slot that still waits. Rounded up, the largest age is the longest wait.
Moves are judged by a high norm of the ages, which unlike the maximum has a slope everywhere, and
most are made just before the worst slot.
"""

import math

import numpy as np

from adversary.heuristic.anneal import KEPT, TRIED, adopt, copy_slots
from adversary.heuristic.moves import ARRIVALS, MoveLimits, any_scale, mutate, uniform
from sim.compiled_simulator import STOP, WORK, Native, admit, ask, serve
from sim.jit import Floats, Ints, bare_kernel, inner

_NORM = 16
_PATIENCE = 1_000_000  # slots after the last arrival


def anneal_waits(
    policy: Native,
    start: Ints,
    plan: Ints,
    bounds: MoveLimits,
    temperature: float,
    work: int,
    seed: int,
) -> float:
    """Do as `anneal`, for one more than the largest age in place of the ratio."""
    slots = len(bounds.low)
    states = np.zeros((2, slots + 2, len(start)), np.int64)
    states[KEPT, 0] = start
    plans, ages = np.stack([plan, plan]), np.zeros((2, slots + 1))
    return _run(policy, plan, plans, states, ages, bounds, np.array([seed]), temperature, work)


@bare_kernel
def _run(
    policy: Native,
    best: Ints,
    plans: Ints,
    states: Ints,
    ages: Floats,
    bounds: MoveLimits,
    rng: Ints,
    temperature: float,
    work: int,
) -> float:
    slots, length, shared_flags = len(bounds.low), best.shape[1], policy.shared_flags
    kept, tried, began = plans[KEPT], plans[TRIED], shared_flags[WORK]
    total, record, worst = 0.0, 0.0, 0
    start, stop, first = 0, length, True  # the first round prices the plan as it came
    while True:
        shared_flags[WORK] += 12 + (stop - start) // 4
        same = not first
        for t in range(start, min(stop, slots)):
            same = same and tried[ARRIVALS, t] == kept[ARRIVALS, t]
        end = start if same else _replay(policy, tried, states, ages, start, stop)
        if end < 0:
            copy_slots(tried, best, 0, length)
            return math.inf
        more = 0.0
        for t in range(start, end):
            more += ages[TRIED, t] ** _NORM - ages[KEPT, t] ** _NORM
        cooling = max(0.0, 1 - (shared_flags[WORK] - began) / (work + 1))
        if not same and total + more >= total * (1 - uniform(rng)) ** (
            _NORM * temperature * cooling**2
        ):
            adopt(states, ages, start, end)
            copy_slots(tried, kept, start, stop)
            total = max(total + more, 0.0)
            before = record
            for t in range(start, end):
                if ages[KEPT, t] > record:
                    record, worst = ages[KEPT, t], t
            if record > before:
                copy_slots(kept, best, 0, length)
        else:
            copy_slots(kept, tried, start, stop)
        if shared_flags[WORK] - began >= work or shared_flags[STOP]:
            return 1 + record
        last = min(worst + 1, slots)
        span = min(last, int(record) + any_scale(rng, 512))
        if record == 0 or uniform(rng) < 0.01:
            last = span = slots
        (start, stop), first = mutate(tried, bounds, rng, last - span, span), False


@inner
def _replay(policy: Native, plan: Ints, states: Ints, ages: Floats, start: int, stop: int) -> int:
    """Play from `start` into the TRIED trail. Returns where it ends, or -1 if the policy fails."""
    slots: int = ages.shape[1] - 1
    state = states[TRIED, slots + 1]
    for k in range(len(state)):
        state[k] = states[KEPT, start, k]
    ages[TRIED, slots] = 0
    for t in range(start, slots + _PATIENCE):
        if t >= slots and state[policy.size - 1] == 0:
            return slots + 1
        arrived = plan[ARRIVALS, t] if t < slots else 0
        n = admit(policy, state, arrived)
        servers = ask(policy, n, arrived, state)
        if servers < 0:
            break
        serve(policy, state, n, servers)
        waiting, since = state[policy.size - 1], min(t, slots - 1)
        while waiting > plan[ARRIVALS, since]:
            waiting, since = waiting - plan[ARRIVALS, since], since - 1
        age = t - since + waiting / plan[ARRIVALS, since] if waiting else 0.0
        policy.shared_flags[WORK] += 1 + (min(t, slots) - since) // 16
        if t >= slots:  # all slots after the last arrival share an entry
            ages[TRIED, slots] = max(ages[TRIED, slots], age)
            continue
        ages[TRIED, t], differs = age, 0
        for k in range(len(state)):
            states[TRIED, t + 1, k] = state[k]
            differs |= state[k] ^ states[KEPT, t + 1, k]
        if since + (waiting == 0) >= stop and not differs:
            return t + 1
    return -1
