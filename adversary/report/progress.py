"""The progress of a call: a live bar on a terminal or in a notebook, and plain lines elsewhere."""

import contextlib
import contextvars
import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from rich.console import Console

from adversary.problem.number_text import ratio_text
from adversary.report.section import wait_text
from adversary.report.terminal import safe_text
from adversary.saved.documents import RunJson
from adversary.saved.progress_updates import Progress

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS, _LINE_SECONDS = 2.0, 5.0


class ProgressDisplay:
    """Shows progress on stderr or in a notebook's cell.

    `hear` records each update, and `refresh` shows the latest. `partial` is the result so far.
    Plain lines begin only after a delay, so that a quick call prints none.
    """

    def __init__(self) -> None:
        self.console = Console(stderr=True, highlight=False, force_jupyter=False)
        self.partial: RunJson | None = None
        self._stage = "starting"
        self._fraction: float | None = None
        self._bar: rich.progress.Progress | None = None
        self._began = time.monotonic()
        self._next_line = self._began + _QUIET_SECONDS
        self._last_stage = ""  # the stage of the last plain line
        self._compiled = False
        self._cell: Any = None
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        if hasattr(shell, "kernel"):
            self._cell = sys.modules["IPython.display"].display({}, raw=True, display_id=True)

    def hear(self, update: Progress) -> None:
        """Record a progress update, and print its notice at once if it has one."""
        self.partial = update.partial or self.partial
        if update.stage:
            self._stage, self._fraction = update.stage, None
        if update.fraction is not None:
            self._fraction = update.fraction
        if update.notice:
            self.console.print(safe_text(update.notice, "yellow"), soft_wrap=True)

    def compiling(self, can_be_kept: bool) -> None:
        """Say, once only, that numba is compiling. `can_be_kept` is False if it has no cache."""
        if not self._compiled:
            self._compiled = True
            notice = "Compiling a solver on its first use. It takes up to 30 s."
            if not can_be_kept:
                notice += " Every run will do so, until NUMBA_CACHE_DIR names a writable folder."
            self.hear(Progress(notice=notice))

    def refresh(self) -> None:
        """Show the current stage and the result so far."""
        label = self._stage
        if self.partial and self.partial["command"] == "search" and "objective" in self.partial:
            if service := self.partial["service"]["policy"]:
                wait = wait_text(service["longest_wait"], self.partial.get("trace"))
                label += f", longest wait so far {wait}"
        elif self.partial and self.partial["command"] in ("search", "prove"):
            label += f", worst ratio so far {ratio_text(self.partial['ratio'])}"
        elif self.partial and self.partial["command"] == "tune":
            label += f", best setting so far has ratio {ratio_text(self.partial['ratio'])}"
        if self.partial and self.partial["command"] == "design":
            lower, upper = self.partial["lower"], self.partial["upper"]
            label += f", lower bound for any online policy {ratio_text(Fraction(lower))}"
            label += f", best policy so far {ratio_text(Fraction(upper), up=True)}" if upper else ""
        now = time.monotonic()
        if self._cell:
            value = "" if self._fraction is None else f' value="{self._fraction:.3f}"'
            bar = f"<progress{value}></progress> {now - self._began:.0f} s, {html.escape(label)}"
            self._cell.update({"text/html": bar, "text/plain": label}, raw=True)
        elif self.console.is_terminal:
            self._draw(label)
        elif now >= self._next_line or (self._last_stage not in ("", self._stage)):
            self._next_line = now + _LINE_SECONDS + (now - self._began) / 10
            self._last_stage = self._stage
            share = "" if self._fraction is None else f" ({self._fraction:.0%})"
            self.console.print(
                f"[{now - self._began:.0f} s] {label}{share}", markup=False, soft_wrap=True
            )

    def _draw(self, label: str) -> None:
        """Update the terminal's bar, and start it on the first call."""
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
        """Remove the bar."""
        if self._bar:
            self._bar.stop()
        if self._cell:
            self._cell.update({"text/html": "", "text/plain": ""}, raw=True)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """Show a bar while the block runs, and yield the function that takes progress updates."""
    display, done = ProgressDisplay(), threading.Event()

    def keep_refreshing() -> None:
        while not done.wait(0.25):
            display.refresh()

    # In a copy of the context, so that a notebook knows which cell the output belongs to.
    thread = threading.Thread(target=contextvars.copy_context().run, args=(keep_refreshing,))
    display.refresh()
    thread.start()
    try:
        yield display.hear
    finally:
        done.set()
        thread.join()
        display.close()
