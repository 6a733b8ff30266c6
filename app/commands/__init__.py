"""The command line. Nothing heavy is imported until a command needs it."""

from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    from hedgespec.commands import running  # not above, so that `process.run` can handle Ctrl-C before typer loads

    return running.main(arguments)
