"""These functions print. Answers go to standard output, and everything else goes to standard error."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar

from hedgespec.commands.streams import TolerantStream
from hedgespec.reports.document import Report
from hedgespec.reports.renderers.escaping import printable

_json_stream: ContextVar[TolerantStream | None] = ContextVar("json_stream", default=None)


def say(text: str) -> None:
    """Print one line of the answer."""
    print(printable(text))


def show(report: Report, width: int | None = None) -> None:
    """Print a report as the answer. With a `width`, no line is longer."""
    from hedgespec.reports.renderers import text

    print(text.render(report, width, terminal=sys.stdout.isatty()))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def print_json(document: object) -> None:
    """Print the one JSON document of a run: plain data, or bytes that are JSON already."""
    sys.stdout.flush()
    stream = _json_stream.get() or sys.stdout.buffer
    stream.write(document if isinstance(document, bytes) else json.dumps(document, allow_nan=False).encode())
    stream.write(b"\n")
    stream.flush()


@contextmanager
def only_json_on_stdout() -> Iterator[TolerantStream]:
    """Send all output but that of `print_json` to standard error, even what a solver prints from C."""
    with ExitStack() as undo:
        stream = TolerantStream(sys.stdout.buffer)
        if sys.stdout is sys.__stdout__:
            stream = TolerantStream(undo.enter_context(os.fdopen(os.dup(1), "wb")))
            os.dup2(2, 1)  # This is never undone, since C's buffers are flushed only when the process ends.
        undo.callback(_json_stream.reset, _json_stream.set(stream))
        undo.enter_context(redirect_stdout(sys.stderr))
        yield stream
