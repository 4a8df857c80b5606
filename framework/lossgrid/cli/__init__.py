"""The command line. Results go to standard output, and all else to standard error."""

from lossgrid.cli.commands import main

__all__ = ["main"]
