"""Keeping the exit status and standard output out of a policy's reach.

A policy is the user's code in our process. It can end that process with status 0, which would pass
any gate, or print after the JSON. So the command runs in a child, which reports its status to a
parent that runs nothing else, and results go to a private copy of standard output.
"""

import contextlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn, TextIO

from adversary.cli.closed_pipes import tolerant

CHECK_FAILED, BAD_INPUT, CRASHED, INTERRUPTED = 1, 2, 3, 130

_report: int | None = None  # the child's end of the pipe
_results: TextIO | None = None


class CheckFailed(SystemExit):
    """A gate or `verify` said no. Nothing else may end the command with this status."""

    def __init__(self) -> None:
        super().__init__(CHECK_FAILED)


def run_guarded(command: Callable[[], object]) -> NoReturn:
    """Run a command that ends in SystemExit, and exit with its status and no other."""
    global _report
    if hasattr(os, "fork"):
        sys.stdout, sys.stderr = (
            tolerant(stream.fileno(), stream.encoding) if stream else open(os.devnull, "w")  # noqa: SIM115
            for stream in (sys.stdout, sys.stderr)
        )
        (heard, _report), (lifeline, held) = os.pipe(), os.pipe()
        if child := os.fork():
            os.close(_report)
            _await(child, heard)
        os.close(held)
        threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    status = CRASHED
    try:
        command()
    except SystemExit as end:
        if isinstance(end, CheckFailed) or end.code in (None, 0, BAD_INPUT, INTERRUPTED):
            status = int(end.code or 0)
    except OSError as error:  # such as a full disk under standard output
        status = BAD_INPUT
        print(f"Error: {error}", file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        report(status)
    sys.exit(status)


def is_guarded() -> bool:
    """Whether the command has this process to itself."""
    return _report is not None


def report(status: int) -> None:
    """Tell the parent how the command ended."""
    if _report is not None:
        os.write(_report, bytes([status % 256]))


def _end_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)  # returns only once the parent is gone, as after kill -9
    os._exit(CRASHED)


def _await(child: int, heard: int) -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda number, _: os.kill(child, number))
    ending = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os.set_blocking(heard, False)
    with contextlib.suppress(BlockingIOError):
        if status := os.read(heard, 1):
            os._exit(status[0])
    if ending < 0:
        if -ending != signal.SIGKILL:
            signal.signal(-ending, signal.SIG_DFL)
        os.kill(os.getpid(), -ending)
    print(
        f"Error: The process was ended with status {ending} before the command finished, "
        "probably by a policy that calls os._exit.",
        file=sys.stderr,
    )
    sys.exit(BAD_INPUT)


def results() -> TextIO:
    """The stream that results are printed to."""
    return _results or sys.stdout


@contextlib.contextmanager
def diverted() -> Iterator[None]:
    """Send what is printed, here or in a worker, to standard error: for good, if guarded."""
    global _results
    if _report is not None and _results is None:
        sys.stdout.flush()
        _results = tolerant(os.dup(1), sys.stdout.encoding)
        os.dup2(2, 1)
    with contextlib.redirect_stdout(sys.stderr):
        yield
