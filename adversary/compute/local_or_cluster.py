"""Chooses between the local workers and a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from adversary.compute.machine import MemoryLimit, make_machine
from adversary.compute.workers import Workers
from sim.errors import InputError


@contextlib.contextmanager
def open_workers(
    jobs: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    memory_limit: MemoryLimit = None,
) -> Iterator[Workers]:
    """Open the local workers, or a cluster. `say` is told if the cluster loses its workers."""
    machine = make_machine(jobs, memory_limit)
    if scheduler is None:
        yield Workers(int(jobs or machine.cores), machine=machine)
        return
    if jobs is not None:
        raise InputError("--jobs counts local workers, so it cannot go with --scheduler.")
    from adversary.compute.cluster import connect

    with connect(scheduler, say) as cluster:
        yield replace(cluster, machine=machine)
