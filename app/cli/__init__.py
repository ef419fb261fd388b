"""The command line. Start at `commands`, which lists them."""

from ca3nony.cli.commands import application, main

__all__ = ["application", "main"]
