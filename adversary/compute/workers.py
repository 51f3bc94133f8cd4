"""Where tasks run: on threads or in processes, through joblib, or on a Dask cluster."""

import functools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

from adversary.compute.machine import Machine
from sim import clock
from sim.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_LOST_WORKER_ERRORS = {
    "BrokenProcessPool",
    "CancelledError",
    "ClosedClientError",
    "CommClosedError",
    "KilledWorker",
}


@dataclass(frozen=True)
class Workers:
    """Runs tasks on `count` workers of a joblib `backend`, or in the caller if `count` is 1."""

    count: int = 1
    backend: str = "threading"
    machine: Machine = field(default=Machine(), kw_only=True)  # for an exact method

    def sharing(self, tasks: int, repeatable: bool) -> "Workers":
        """Return the workers for this many exact solves, with the machine split among them.

        There may be fewer workers than before, if memory is short. See `Machine.among`.
        """
        machine, count = self.machine.among(max(1, min(self.count, tasks)), repeatable)
        return replace(self, count=count, machine=machine)

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], ordered: bool = True
    ) -> Iterator[Result]:
        """Yield `function(item)` for each item: in order, or as they finish if not `ordered`.

        Items may be taken from the iterable before a worker is free for them.
        """
        if self.count == 1:
            return map(function, items)
        import joblib

        parallel = joblib.Parallel(
            self.count,
            self.backend,
            return_as="generator" if ordered else "generator_unordered",
            pre_dispatch="n_jobs",
            batch_size=1,
        )
        return explain_lost_workers(parallel(joblib.delayed(function)(item) for item in items))

    def map_until(
        self, function: Callable[[Item, float], Result], items: Iterable[Item], deadline: float
    ) -> Iterator[Result]:
        """Yield the results of the first items in order, and start none after the deadline.

        The deadline is a time of `sim.clock`, which differs between processes. So the function
        gets, beside its item, the deadline on the clock of the process that runs it.
        """
        now = self.shared_clock()
        missed = False

        def tasks() -> Iterator[tuple[Item, float]]:
            for item in items:
                if missed or clock.now() >= deadline:
                    return
                yield item, now() + (deadline - clock.now())

        # Read to the end even after a miss: joblib kills its workers if results are abandoned.
        for results in self.map(functools.partial(_run_if_in_time, function, now), tasks()):
            missed = missed or not results
            if not missed:
                yield results[0]

    def shared_clock(self) -> Callable[[], float]:
        """Return a clock that shows the same time in this process and on every worker."""
        return clock.now if self.backend == "threading" or self.count == 1 else time.time

    def for_python(self, payload: object) -> "Workers":
        """Return workers for interpreted code, which the GIL keeps from running on threads at once.

        Threads are replaced by processes, or by a single worker if `payload` cannot be pickled.
        """
        if self.backend != "threading":
            return self
        return Workers(self.count, "loky") if is_picklable(payload) else Workers()

    def check_sendable(self, payload: object, name: str) -> None:
        """Raise InputError if `payload`, which holds policy `name`, cannot be sent to the workers.

        Local workers accept any payload.
        """


def _run_if_in_time(
    function: Callable[[Item, float], Result], now: Callable[[], float], task: tuple[Item, float]
) -> list[Result]:
    """Run a task on its worker. Return `[result]`, or `[]` if its deadline has passed.

    `function` gets the deadline converted from the clock `now` to this worker's `sim.clock`.
    """
    item, deadline = task
    left = deadline - now()
    return [function(item, clock.now() + left)] if left > 0 else []


def explain_lost_workers(results: Iterator[Result]) -> Iterator[Result]:
    """Yield the results, and turn a backend's error for lost workers into an InputError."""
    try:
        yield from results
    except BaseException as error:
        # By name, since each backend has classes of its own and may not be installed.
        if not {kind.__name__ for kind in type(error).__mro__} & _LOST_WORKER_ERRORS:
            raise
        raise InputError(
            f"The workers were lost ({type(error).__name__}): the scheduler went away, or a task "
            "killed its process. The same command with the same --out goes on from here."
        ) from None


def is_picklable(payload: object) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(payload)
    except Exception:  # whatever the object's own pickling raises
        return False
    return True


def stop_processes() -> None:
    """End the worker processes at once, before an exit that runs no clean-up."""
    loky = sys.modules.get("joblib.externals.loky.reusable_executor")
    if loky and loky._executor:
        loky._executor.terminate(kill_workers=True)
