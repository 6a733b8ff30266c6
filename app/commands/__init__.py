"""The command line. Nothing heavy is imported until a command needs it."""

from hedgespec.commands.running import main

__all__ = ["main"]
