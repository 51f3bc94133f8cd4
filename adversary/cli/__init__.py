"""The `adversary` command. It handles arguments only, and imports the rest when a command runs."""

import atexit
import gc

from adversary.cli.child_process import run_in_child
from adversary.cli.commands import main

__all__ = ["main", "run"]


def run() -> None:
    """Run the command as a process of its own."""
    # Imports and tables of states make millions of objects that live to the end, so garbage
    # collection would only waste time.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    run_in_child(main)
