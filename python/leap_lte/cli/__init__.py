"""The `leap` command. Each subcommand is a thin call of the library, which it imports only when run."""

from .app import main

__all__ = ["main"]
