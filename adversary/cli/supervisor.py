"""Runs a call on a thread of its own, so that the main thread can always answer Ctrl-C.

Whatever the call is doing, even compiling, its best result so far is already on disk and here.
"""

import signal
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console

from adversary.cli import guard
from adversary.problem.number_text import ratio_text
from adversary.report.terminal import text
from adversary.saved.documents import RunJson
from adversary.saved.progress import Progress
from sim import clock

if TYPE_CHECKING:
    import rich.progress

Result = TypeVar("Result")
Call = Callable[[Callable[[Progress], None]], Result]

_QUIET_SECONDS, _LINE_SECONDS = 2.0, 5.0


class Interrupted(BaseException):
    def __init__(self, partial: RunJson | None) -> None:
        self.partial = partial


def supervise(call: Call[Result]) -> Result:
    display = _Display(Console(stderr=True, highlight=False))
    results: list[Result] = []
    failures: list[BaseException] = []
    done = threading.Event()

    def work() -> None:
        try:
            results.append(call(display.hear))
        except BaseException as error:
            failures.append(error)
        done.set()

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's & leaves it ignored
    clock.on_first_compile = display.compiling
    try:
        with guard.diverted():
            threading.Thread(target=work, daemon=True).start()
            while not done.wait(0.1):
                display.refresh()
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        display.stopped = True
        time.sleep(0.1)  # lets a result that is being saved arrive
        raise Interrupted(display.partial) from None
    finally:
        display.close()
    if failures:
        raise failures[0]
    return results[0]


class _Display:
    """A live bar on a terminal. Elsewhere, a line now and then once the wait is long."""

    def __init__(self, console: Console) -> None:
        self.console, self.stopped = console, False
        self.partial: RunJson | None = None
        self._stage = "starting"
        self._fraction: float | None = None
        self._bar: rich.progress.Progress | None = None
        self._began = time.monotonic()
        self._next_line, self._last_stage = self._began + _QUIET_SECONDS, ""
        self._compiled = False

    def hear(self, news: Progress) -> None:
        self.partial = news.partial or self.partial
        if self.stopped:
            threading.Event().wait()  # nothing more may be saved than what is about to be shown
        if news.stage:
            self._stage, self._fraction = news.stage, None
        if news.fraction is not None:
            self._fraction = news.fraction
        if news.notice:
            self.console.print(text(news.notice, "yellow"), soft_wrap=True)

    def compiling(self, can_be_kept: bool) -> None:
        if not self._compiled:
            self._compiled = True
            notice = "Compiling a solver on its first use. It takes up to 30 s."
            if not can_be_kept:
                notice += " Every run will, until NUMBA_CACHE_DIR names a folder to keep it in."
            self.hear(Progress(notice=notice))

    def refresh(self) -> None:
        label = self._stage
        if self.partial and self.partial["command"] in ("search", "prove", "tune"):
            label += f", best ratio so far {ratio_text(self.partial['ratio'])}"
        now = time.monotonic()
        if self.console.is_terminal:
            self._draw(label)
        elif now >= self._next_line or (self._last_stage not in ("", self._stage)):
            self._next_line, self._last_stage = (
                now + _LINE_SECONDS + (now - self._began) / 10,
                self._stage,
            )
            share = "" if self._fraction is None else f" ({self._fraction:.0%})"
            self.console.print(
                f"[{now - self._began:.0f} s] {label}{share}", markup=False, soft_wrap=True
            )

    def _draw(self, label: str) -> None:
        from rich import progress

        if self._bar is None:
            columns = progress.BarColumn(24), progress.TimeElapsedColumn(), "{task.description}"
            self._bar = progress.Progress(
                *columns,
                console=self.console,
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._bar.add_task(label, total=None)
            self._bar.start()
        task = self._bar.tasks[0]
        task.description, task.completed = label, self._fraction or 0
        task.total = None if self._fraction is None else 1.001  # a finished task stops its clock
        self._bar.refresh()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
