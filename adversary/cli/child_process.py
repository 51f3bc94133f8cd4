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

from adversary.cli.closed_pipes import pipe_safe_stream

CHECK_FAILED, BAD_INPUT, CRASHED, INTERRUPTED = 1, 2, 3, 130

_status_pipe: int | None = None  # in the child, the descriptor to write its exit status to
_result_stream: TextIO | None = None


class CheckFailed(SystemExit):
    """The exit for a failed gate or `verify`. Nothing else may exit with this status."""

    def __init__(self) -> None:
        super().__init__(CHECK_FAILED)


def run_in_child(command: Callable[[], object]) -> NoReturn:
    """Run a command that ends in SystemExit, in a child process if the system can fork.

    Exit with the command's status. A status that the command does not define becomes CRASHED.
    """
    global _status_pipe
    if hasattr(os, "fork"):
        sys.stdout, sys.stderr = (
            pipe_safe_stream(stream.fileno(), stream.encoding) if stream else open(os.devnull, "w")  # noqa: SIM115
            for stream in (sys.stdout, sys.stderr)
        )
        status_reader, _status_pipe = os.pipe()
        lifeline_reader, lifeline_writer = os.pipe()  # never written: it closes with the parent
        if child := os.fork():
            os.close(_status_pipe)
            _exit_with_child(child, status_reader)
        os.close(lifeline_writer)
        threading.Thread(target=_exit_with_parent, args=(lifeline_reader,), daemon=True).start()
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
        report_status(status)
    sys.exit(status)


def is_child() -> bool:
    """Return True in the child of `run_in_child`, where the command has the process to itself."""
    return _status_pipe is not None


def report_status(status: int) -> None:
    """Send the command's exit status to the parent, if there is one."""
    if _status_pipe is not None:
        os.write(_status_pipe, bytes([status % 256]))


def _exit_with_parent(lifeline_reader: int) -> None:
    """Wait until the parent has died, and then end this process too."""
    os.read(lifeline_reader, 1)  # returns only once the parent is gone, as after kill -9
    os._exit(CRASHED)


def _exit_with_child(child: int, status_reader: int) -> NoReturn:
    """Forward signals to the child, wait for it, and exit with the status that it reported.

    If it reported none, die of the same signal as it did, or else exit with BAD_INPUT.
    """
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, lambda number, _: os.kill(child, number))
    exit_code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os.set_blocking(status_reader, False)
    with contextlib.suppress(BlockingIOError):
        if status := os.read(status_reader, 1):
            os._exit(status[0])
    if exit_code < 0:
        if -exit_code != signal.SIGKILL:
            signal.signal(-exit_code, signal.SIG_DFL)
        os.kill(os.getpid(), -exit_code)
    print(
        f"Error: The process was ended with status {exit_code} before the command finished, "
        "probably by a policy that calls os._exit.",
        file=sys.stderr,
    )
    sys.exit(BAD_INPUT)


def result_stream() -> TextIO:
    """Return the stream for results: the private copy of standard output, once there is one."""
    return _result_stream or sys.stdout


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send whatever is printed in the block to standard error.

    In the child, the file descriptor is redirected too. That covers workers, and lasts beyond the
    block.
    """
    global _result_stream
    if _status_pipe is not None and _result_stream is None:
        sys.stdout.flush()
        _result_stream = pipe_safe_stream(os.dup(1), sys.stdout.encoding)
        os.dup2(2, 1)
    with contextlib.redirect_stdout(sys.stderr):
        yield
