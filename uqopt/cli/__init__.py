"""The command line and its study files."""

from uqopt.cli.commands import main

__all__ = ["main"]
