"""The `adversary` command. It handles arguments only, and imports the rest when a command runs."""

from adversary.cli.commands import main
from adversary.cli.guard import run_guarded

__all__ = ["main", "run"]


def run() -> None:
    """Run the command as a process of its own."""
    run_guarded(main)
