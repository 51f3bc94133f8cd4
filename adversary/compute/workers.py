"""Where tasks run: on threads, in processes, or on a Dask cluster, all through joblib."""

import asyncio
import contextlib
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from sim.errors import InputError, whole

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 15
_LOST = {
    "BrokenProcessPool",
    "CancelledError",
    "ClosedClientError",
    "CommClosedError",
    "KilledWorker",
}


@dataclass(frozen=True)
class Workers:
    count: int = 1
    backend: Any = "threading"

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], ordered: bool = True
    ) -> Iterator[Result]:
        """The results as they come. An item is drawn only when a worker is free for it."""
        if self.count == 1 and isinstance(self.backend, str):
            return map(function, items)
        import joblib

        parallel = joblib.Parallel(
            self.count,
            self.backend,
            return_as="generator" if ordered else "generator_unordered",
            pre_dispatch="n_jobs",
            batch_size=1,
        )
        return _while_workers_last(parallel(joblib.delayed(function)(item) for item in items))

    def for_python(self, payload: object) -> "Workers":
        """Workers for interpreted code, on which threads would only take turns."""
        if self.backend != "threading":
            return self
        return Workers(self.count, "loky") if _can_travel(payload) else Workers()

    def check_reachable(self, payload: object, name: str) -> None:
        if not isinstance(self.backend, str) and not _can_travel(payload):
            raise InputError(f"Policy {name} cannot be sent to a cluster. Name it as FILE.py:NAME.")


def _while_workers_last(results: Iterator[Result]) -> Iterator[Result]:
    try:
        yield from results
    except (Exception, asyncio.CancelledError) as error:
        # By name, since each backend has classes of its own and may not be installed.
        if not {kind.__name__ for kind in type(error).__mro__} & _LOST:
            raise
        raise InputError(
            f"The workers were lost ({type(error).__name__}): the scheduler went away, or a task "
            "killed its process. The same command with the same --out goes on from here."
        ) from None


def _can_travel(payload: object) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(payload)
    except Exception:  # whatever the object's own pickling raises
        return False
    return True


@contextlib.contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers(_cores() if jobs is None else whole("--jobs", jobs, least=1))
        return
    if jobs is not None:
        raise InputError("--jobs counts local workers, so it cannot go with --scheduler.")
    try:
        import distributed
        from distributed.comm.addressing import resolve_address
        from joblib._dask import DaskDistributedBackend
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra: pip install ".[cluster]" in the checkout.'
        ) from None

    class Remote(DaskDistributedBackend):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int) -> int:
            # With one thread in all, joblib would run the tasks here and not on the cluster.
            return max(2, int(super().effective_n_jobs(n_jobs)))

    try:
        resolve_address(scheduler)  # a client that fails on this hangs at exit
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = "nothing answered" if isinstance(error, OSError) else error
        raise InputError(f"Cannot reach the Dask scheduler at {scheduler}: {cause}.") from None
    with _quiet("distributed.client"), contextlib.closing(client):
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {scheduler} has no workers.") from None
        try:
            client.run(exec, "import adversary")
        except ImportError as error:
            raise InputError(f"Install capacity-adversary on the Dask workers: {error}.") from None
        yield Workers(max(2, sum(client.nthreads().values())), Remote(client=client))


@contextlib.contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs a lost scheduler with tracebacks, where our one message says it."""
    logger = logging.getLogger(name)
    was, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was


def _cores() -> int:
    import joblib

    return int(joblib.cpu_count())


def stop_processes() -> None:
    """End the worker processes at once, before an exit that runs no clean-up."""
    loky = sys.modules.get("joblib.externals.loky.reusable_executor")
    if loky and loky._executor:
        loky._executor.terminate(kill_workers=True)
