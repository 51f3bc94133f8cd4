"""The cores and the memory that an exact method may use."""

import contextlib
import functools
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sim.errors import InputError, check_whole

MemoryLimit = int | float | str | None

_UNITS = "KMGT"
_MIN_LIMIT = 400 * 2**20
_RESERVE = 330 * 2**20  # for Python, the compiler and the report
_ASSUMED_MEMORY = 4 * 2**30  # if the system reports no size
# The least memory for each of several solvers that run at once.
_MIN_SHARE, _REPEATABLE_SHARE = 100 * 2**20, 2**30
_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


@functools.cache
def default_limit() -> int:
    """Return three quarters of what the machine, the container and `ulimit` allow."""
    return max(_MIN_LIMIT, min(_system_memory_limits(), default=_ASSUMED_MEMORY) * 3 // 4)


@dataclass(frozen=True)
class Machine:
    """The cores and memory of one solver.

    `given_limit` is the user's memory limit for the whole process, in bytes, or None.
    """

    cores: int = 1
    given_limit: int | None = None
    shares: int = 1  # the number of equal parts that the memory is split into

    @property
    def limit(self) -> int:
        """The memory limit of the whole process, in bytes."""
        return self.given_limit or default_limit()

    @property
    def memory(self) -> int:
        """The bytes for one solver's tables."""
        return (self.limit - _RESERVE) // self.shares

    def __str__(self) -> str:
        share = f"a share of 1/{self.shares} of " if self.shares > 1 else ""
        return f"{share}{self.limit / 2**30:.3g}G of memory"

    def among(self, workers: int, repeatable: bool) -> tuple["Machine", int]:
        """Split the machine among up to `workers` solvers that run at once.

        Return the machine of each, and how many the memory allows. If `repeatable`, the memory of
        each does not depend on `workers`.
        """
        shares = max(1, self.memory // (_REPEATABLE_SHARE if repeatable else _MIN_SHARE))
        workers = min(workers, shares)
        cores = max(1, self.cores // workers)
        return Machine(cores, self.given_limit, shares if repeatable else workers), workers


def make_machine(jobs: int | None = None, memory_limit: MemoryLimit = None) -> Machine:
    """Return the machine for `--jobs` and `--memory-limit`. Raise InputError for a bad value."""
    cores = (
        usable_cores()
        if jobs is None
        else min(check_whole("--jobs", jobs, least=1), usable_cores())
    )
    return Machine(cores, None if memory_limit is None else _parse_memory_limit(memory_limit))


def _parse_memory_limit(size: MemoryLimit) -> int:
    """Return the bytes in a size such as "8G". Raise InputError if it is malformed or too small."""
    text = f"{size:f}" if type(size) is float else str(size)
    match = re.fullmatch(r"(\d{1,20}\.?\d*|\.\d+) ?(?:([KMGT])I?)?B?", text.strip().upper())
    if not match:
        raise InputError(f"--memory-limit must be a size such as 8G or 512M, not {size!r}.")
    limit = int(float(match[1]) * 1024 ** (_UNITS.index(match[2]) + 1 if match[2] else 0))
    if limit < _MIN_LIMIT:
        raise InputError(
            f"--memory-limit {size} is below the {_MIN_LIMIT >> 20}M that the program itself "
            "needs. A number without a unit counts bytes: write 8G or 512M."
        )
    return limit


def usable_cores() -> int:
    """Return the cores that the affinity and the container's quota leave."""
    allowed = getattr(os, "sched_getaffinity", None)
    counts = [len(allowed(0)) if allowed else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        quota = _read_integers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2 and min(quota) > 0:
            counts.append(-(-quota[0] // quota[1]))
    return min(counts)


def _system_memory_limits() -> Iterator[int]:
    """Yield each known bound in bytes: physical memory, control groups and `ulimit`."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for folder in _cgroup_folders("memory"):
        yield from _read_integers(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
    if sys.platform != "win32":
        import resource

        # These limits also count pages that libraries map and never touch. That is far more than
        # _RESERVE, so subtract what is already mapped.
        pages = _read_integers(_PROC, "statm") or [0] * 6
        for kind, mapped in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
            if (soft_limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield soft_limit - mapped * resource.getpagesize()


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it, v2 and v1."""
    with contextlib.suppress(OSError, ValueError):
        for line in (_PROC / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / folder for folder in (own, *own.parents))


def _read_integers(folder: Path, *names: str) -> list[int]:
    """Return the integers in the named files of a folder. Missing files are skipped."""
    words: list[str] = []
    for name in names:
        with contextlib.suppress(OSError):
            words += (folder / name).read_text().split()
    return [int(word) for word in words if word.lstrip("-").isdigit()]
