"""The check that a policy, run as Python, decides as a certificate's arrays do on every edge."""

import contextlib
import functools
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

import numpy as np

from adversary.checker.model import CheckerModel, Discrepancy, Player, require
from adversary.checker.policy_arrays import ArrayPolicy
from policies.policy import Policy
from sim.inputs import Inputs

_STATES_PER_BATCH = 20_000
_EDGES_FOR_TWO_PROCESSES = 1_000_000


class _SavedArrays(NamedTuple):
    """The arrays of an `ArrayPolicy`, which has checked that an earlier state leads to each."""

    servers: Any
    target: Any
    visible_index: Any
    seen: list[tuple[int, int, int]]  # the jobs, servers and ready servers of each visible state


def check_array_decisions(saved: ArrayPolicy, actual: Player) -> None:
    """Raise Discrepancy unless `actual` decides as the arrays do on every edge.

    All edges into a state must also leave the policy with the same memory.
    """
    require(actual.inputs == saved.inputs, "The policy reads other inputs than the saved ones.")
    seen = [
        (sum(v.jobs), v.servers, v.starting[-1] if v.starting else v.servers)
        for v in saved.visible_states
    ]
    table = _SavedArrays(saved.servers, saved.target, saved.visible_index, seen)
    # Only a built-in policy is sure to run in another process as it does here.
    if actual.policy and actual.policy.builtin and saved.target.size > _EDGES_FOR_TWO_PROCESSES:
        import joblib

        if joblib.cpu_count() > 1:
            task = functools.partial(joblib.delayed(_check_half), table, saved.model, actual.policy)
            with contextlib.suppress(BrokenExecutor, OSError):  # as when memory is short
                joblib.Parallel(2, "loky", max_nbytes=None)(map(task, (0, 1)))
                return
    _check_edges(table, actual, np.ones(len(table.target), bool))


def _check_half(table: _SavedArrays, model: CheckerModel, policy: Policy, parity: int) -> None:
    _check_edges(table, model.player(policy), np.arange(len(table.target)) % 2 == parity)


def _check_edges(table: _SavedArrays, actual: Player, is_wanted: Any) -> None:
    """Check the edges from the wanted states, and the first into each, which gives its memory."""
    memories = [actual.memory] * len(table.target)
    is_known = np.arange(len(table.target)) == 0
    inputs = functools.cache(Inputs)
    for start in range(0, len(table.target), _STATES_PER_BATCH):
        p, a = np.nonzero(table.target[start : start + _STATES_PER_BATCH] >= 0)
        p += start
        targets, first = np.unique(table.target[p, a], return_index=True)
        is_first = np.zeros(len(p), bool)
        is_first[first] = ~is_known[targets]
        is_known[targets] = True
        columns = p, a, table.visible_index[p], table.servers[p, a], table.target[p, a], is_first
        kept = is_first | is_wanted[p]
        for state, arrived, index, count, target, is_new in zip(
            *(column[kept].tolist() for column in columns), strict=True
        ):
            n, s, ready = table.seen[index]
            answer = actual.decide(n + arrived, s, memories[state], inputs(arrived, ready))
            if is_new:
                memories[target] = answer[1]
            if answer != (count, memories[target]):
                at = f"At n={n + arrived}, s={s}"
                raise Discrepancy(f"{at} the policy does not decide as the certificate says.")
