"""This package is the command line. Nothing heavy is imported until a command needs it."""

from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    from hedgespec.commands import running  # Imported late, so that Ctrl-C is handled before typer loads.

    return running.main(arguments)
