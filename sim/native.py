"""The compiled simulator. It ranks candidates quickly; `simulate` has the last word on them.

A state is a row of integers: the counts of jobs with 1, 2, ... units left, the servers of the
last slot, and the policy's memory. The policy is a C function `double(n, s, memory *)` given by
its address, so that one cached kernel serves every policy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sim.jit import Ints, inlined, inner
from sim.model import GUARD, MAX_SERVERS, Model, is_quadratic

# What a kernel shares with the thread that waits for it.
CALLS, INSIDE, ASKED_N, ASKED_S, STOP, WORK = range(6)

_PATIENCE = 100_000
_LONGEST_DRAIN = 4_000_000


class Native(NamedTuple):
    address: int
    size: int
    alpha: float
    energy: float
    quadratic: bool
    idling: bool
    # Answers already given, a row each: n + 1, s, memory, servers, next memory. May have no rows.
    answers: Ints
    pulse: Ints


def native(address: int, model: Model, memory: int, remembered: int = 0) -> Native:
    return Native(
        address,
        model.job_size,
        model.alpha,
        model.energy,
        is_quadratic(model),
        model.idling,
        np.zeros((remembered, 3 + 2 * memory), np.int64),
        np.zeros(16, np.int64),
    )


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing: Any, address: Any, n: Any, s: Any, state: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        function = ir.FunctionType(ir.DoubleType(), [word, word, word.as_pointer()])
        row = context.make_array(state)(context, builder, arguments[3]).data
        cells = builder.gep(row, [arguments[4]])
        return builder.call(
            builder.inttoptr(arguments[0], function.as_pointer()), [*arguments[1:3], cells]
        )

    return types.float64(types.int64, types.int64, types.int64, state, types.int64), generate


@inlined
def ask(policy: Native, n: int, state: Ints) -> int:
    """The policy's servers, or -1 for no usable answer. Updates the memory in `state`."""
    if len(policy.answers):
        return _recall(policy, n, state)
    return _consult(policy, n, state)


@inlined
def _consult(policy: Native, n: int, state: Ints) -> int:
    s, pulse = state[policy.size], policy.pulse
    pulse[CALLS] += 1
    pulse[INSIDE], pulse[ASKED_N], pulse[ASKED_S] = 1, n, s
    answer: float = _call(policy.address, n, s, state, policy.size + 1)
    pulse[INSIDE] = 0
    if answer >= n and not policy.idling:
        return n
    if answer <= MAX_SERVERS:
        return math.ceil(max(answer - GUARD, 0.0))
    return -1


@inner
def _recall(policy: Native, n: int, state: Ints) -> int:
    asked, answers = state[policy.size :], policy.answers  # the servers, then the memory
    width, key = len(asked), n * 0x1B873593CC9E2D51
    for value in asked:
        key = (key + value) * 0x2545F4914F6CDD1D
    row = answers[(key >> 40) & (len(answers) - 1)]
    misses = abs(row[0] - n - 1)
    for k in range(width):
        misses |= row[1 + k] ^ asked[k]
        row[1 + k] = asked[k]
    if misses:
        policy.pulse[WORK] += 50  # a call into Python
        row[0], row[1 + width] = n + 1, _consult(policy, n, state)
        for k in range(1, width):
            row[1 + width + k] = asked[k]
    for k in range(1, width):
        asked[k] = row[1 + width + k]
    return int(row[1 + width])


@inlined
def admit(policy: Native, state: Ints, jobs: int) -> int:
    """Add the arrivals, and return the backlog."""
    state[policy.size - 1] += jobs
    n = state[0]
    for k in range(1, policy.size):
        n += state[k]
    return int(n)


@inlined
def serve(policy: Native, state: Ints, n: int, servers: int) -> float:
    """One slot of SRPT. Returns its cost."""
    change = float(abs(servers - state[policy.size]))
    state[policy.size] = servers
    free = servers - min(servers, state[0])
    state[0] -= servers - free
    for k in range(1, policy.size):
        served = min(free, state[k])
        state[k] -= served
        state[k - 1] += served
        free -= served
    switching = change * change if policy.quadratic else change
    return n + policy.alpha * switching + policy.energy * servers


@inner
def drain(policy: Native, state: Ints) -> float:
    """The cost from the last arrival on. NaN if the policy fails or seems never to finish."""
    cost, stalled = 0.0, 0
    for _ in range(_LONGEST_DRAIN):
        n = admit(policy, state, 0)
        if n == 0:
            return cost + serve(policy, state, 0, 0)
        servers = ask(policy, n, state)
        stalled = 0 if servers else stalled + 1
        if servers < 0 or stalled > _PATIENCE:
            break
        cost += serve(policy, state, n, servers)
        policy.pulse[WORK] += 1
    return math.nan
