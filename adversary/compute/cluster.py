"""Workers on a Dask cluster. If it loses them all, the work goes on in this process."""

import contextlib
import functools
import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from adversary.compute.workers import Item, Result, Workers, explain_lost_workers, is_picklable
from sim.errors import InputError

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 15
_RESTART_SECONDS = 2  # how long to wait for Dask's nanny to restart a lost worker


@dataclass(frozen=True)
class Cluster(Workers):
    """Workers behind a Dask client. `say` shows the user a notice if all of them are lost."""

    client: Any = field(kw_only=True)
    say: Callable[[str], None] = field(kw_only=True)
    skew: float = field(kw_only=True)  # seconds by which the scheduler's clock is ahead of ours

    def sharing(self, tasks: int, repeatable: bool) -> Workers:
        """Return the cluster with one core and the whole memory limit for each task."""
        return replace(self, machine=replace(self.machine, cores=1))

    def shared_clock(self) -> Callable[[], float]:
        return functools.partial(_scheduler_time, self.skew)

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], ordered: bool = True
    ) -> Iterator[Result]:
        return explain_lost_workers(self._map(function, iter(items), ordered))

    def _map(
        self, function: Callable[[Item], Result], items: Iterator[Item], ordered: bool
    ) -> Iterator[Result]:
        """Keep up to `count` tasks submitted, and finish here if the cluster loses its workers."""
        pending: dict[Any, Item] = {}  # the item of each future, oldest first
        task_finished = threading.Event()
        workers_seen_at = time.monotonic() if self._has_workers() else -math.inf
        while time.monotonic() - workers_seen_at < _RESTART_SECONDS:
            free = self.count - sum(not future.done() for future in pending)
            for item in itertools.islice(items, max(free, 0)):
                # In a partial, or Dask would take the item apart to look for futures.
                future = self.client.submit(functools.partial(function, item), pure=False)
                future.add_done_callback(lambda _: task_finished.set())
                pending[future] = item
            if not pending:
                return
            task_finished.wait(0.5)
            task_finished.clear()
            for future in list(pending):
                with contextlib.suppress(TimeoutError):  # its worker died with the result
                    if future.done():
                        result = future.result(_CONNECT_SECONDS)
                        del pending[future]
                        yield result
                if ordered and future in pending:
                    break
            if self._has_workers():
                workers_seen_at = time.monotonic()
        self.say("The cluster has no workers left. Until one is back, the work goes on here.")
        yield from Workers().map(function, itertools.chain(pending.values(), items))

    def _has_workers(self) -> bool:
        try:
            return bool(self.client.nthreads())
        except Exception:  # a lost scheduler shows in many ways
            return False

    def check_sendable(self, payload: object, name: str) -> None:
        if not is_picklable(payload):
            raise InputError(f"Policy {name} cannot be sent to a cluster. Name it as FILE.py:NAME.")


def _scheduler_time(client_skew: float) -> float:
    """Return the time on the scheduler's clock, since the clocks of a cluster's hosts differ."""
    import distributed

    try:
        skew: float = distributed.get_worker().scheduler_delay  # measured at each heartbeat
    except ValueError:  # not on a worker
        skew = client_skew
    return time.time() + skew


@contextlib.contextmanager
def connect(scheduler: str, say: Callable[[str], None]) -> Iterator[Cluster]:
    """Connect to the Dask scheduler at this address. Raise InputError if it cannot be used."""
    try:
        import distributed
        from distributed.comm.addressing import resolve_address
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra: pip install ".[cluster]" in the checkout.'
        ) from None
    try:
        resolve_address(scheduler)  # a client that fails on this hangs at exit
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = "nothing answered" if isinstance(error, OSError) else error
        raise InputError(f"Cannot reach the Dask scheduler at {scheduler}: {cause}.") from None
    with _muted_logger("distributed.client"), contextlib.closing(client):
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {scheduler} has no workers.") from None
        try:
            client.run(exec, "import adversary")
        except ImportError as error:
            raise InputError(f"Install capacity-adversary on the Dask workers: {error}.") from None
        count = max(2, sum(client.nthreads().values()))
        skew = client.run_on_scheduler(distributed.metrics.time) - time.time()
        yield Cluster(count, "dask", client=client, say=say, skew=skew)


@contextlib.contextmanager
def _muted_logger(name: str) -> Iterator[None]:
    """Mute a logger. Dask logs tracebacks for a lost scheduler, which we report in one line."""
    logger = logging.getLogger(name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
