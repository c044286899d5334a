"""The command line: argument parsing and printing only."""

from vestan.cli.commands import main

__all__ = ["main"]
