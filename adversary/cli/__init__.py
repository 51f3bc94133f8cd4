"""The `adversary` command. It handles arguments only, and imports the rest when a command runs."""

from adversary.cli.commands import main

__all__ = ["main"]
