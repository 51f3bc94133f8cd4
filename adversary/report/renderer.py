"""A process that loads matplotlib while the solver runs, and then draws the report on every core.

Loading matplotlib and its fonts takes as long as a small search. Without this process, or if it
fails, the caller draws the report itself.
"""

import contextlib
import os
import pickle
import signal
import sys
from typing import IO, NoReturn

from adversary.saved.documents import RunJson

_pipes: tuple[IO[bytes], IO[bytes]] | None = None


def start_renderer() -> None:
    """Fork the renderer, on Linux with at least two cores.

    Call this early: a fork is safe only before the solvers start threads.
    """
    global _pipes
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    with contextlib.suppress(OSError):
        (run_reader, run_writer), (files_reader, files_writer) = os.pipe(), os.pipe()
        if not os.fork():
            os.close(run_writer)
            _serve(run_reader, files_writer)
        os.close(run_reader)
        os.close(files_writer)
        _pipes = os.fdopen(run_writer, "wb"), os.fdopen(files_reader, "rb")


def render_in_background(run: RunJson) -> dict[str, bytes] | None:
    """Return the files of a run's report from the renderer, which serves one run only.

    Return None if no renderer is waiting, or if it fails.
    """
    global _pipes
    pipes, _pipes = _pipes, None
    with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
        if pipes:
            with pipes[0] as run_writer:
                pickle.dump(run, run_writer)
            with pipes[1] as files_reader:
                return dict(pickle.load(files_reader))
    return None


def _serve(run_reader: int, files_writer: int) -> NoReturn:
    """In the forked process: read one run from a pipe, write its report's files back, and exit."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it exits when the parent closes the pipe
        for stream in range(3):  # or a reader of the command's output would wait for this process
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        import multiprocessing

        from adversary.report import html_report
        from adversary.report.outline import outline

        html_report.warm_up()
        run = pickle.load(os.fdopen(run_reader, "rb"))
        count = min(len(html_report.drawings(outline(run))), len(os.sched_getaffinity(0)))
        if count > 1:
            with multiprocessing.get_context("fork").Pool(count) as pool:
                files = html_report.report_files(run, None, pool.imap)
        else:
            files = html_report.report_files(run, None)
        with os.fdopen(files_writer, "wb") as pipe:
            pickle.dump(files, pipe)
    finally:
        os._exit(0)
