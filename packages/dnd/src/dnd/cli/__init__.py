"""The `dnd` command: its grammar, and what each of its commands starts."""

from dnd.cli.commands import main

__all__ = ["main"]
