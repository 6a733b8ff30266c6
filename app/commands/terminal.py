"""Printing. Answers go to standard output and all else to standard error; a user's text is never markup."""

import json
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar

from hedgespec.commands.streams import Tolerant

# Control characters, and those that turn the direction of the text after them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_json_stream: ContextVar[Tolerant | None] = ContextVar("json_stream", default=None)


def printable(text: str) -> str:
    """The text with every character that a terminal would obey spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def say(text: str = "", style: str = "") -> None:
    """Print a part of the answer. `style` is rich's, such as "bold"."""
    if style and sys.stdout.isatty():
        from rich.console import Console
        from rich.text import Text

        Console().print(Text(printable(text), style), soft_wrap=True)
    else:
        print(printable(text))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def say_table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Collection[int] = ()) -> None:
    """Print aligned columns, those numbered in `right` flush right. Only a terminal's width wraps them."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=None, show_header=bool(header), header_style="dim", padding=(0, 0, 0, 2))
    for column in range(max(map(len, [header, *rows]))):
        title = Text(printable(header[column])) if column < len(header) else ""
        table.add_column(title, justify="right" if column in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip())


def print_json(document: object) -> None:
    """Print the one JSON document of a run: plain data, or bytes that are JSON already."""
    sys.stdout.flush()
    stream = _json_stream.get() or sys.stdout.buffer
    stream.write(document if isinstance(document, bytes) else json.dumps(document, allow_nan=False).encode())
    stream.write(b"\n")
    stream.flush()


@contextmanager
def only_json_on_stdout() -> Iterator[Tolerant]:
    """Send all but `print_json` to standard error, down to the banner that a solver prints from C."""
    with ExitStack() as undo:
        stream = Tolerant(sys.stdout.buffer)
        if sys.stdout is sys.__stdout__:
            stream = Tolerant(undo.enter_context(os.fdopen(os.dup(1), "wb")))
            os.dup2(2, 1)  # for good: C's buffers are flushed only when the process ends
        undo.callback(_json_stream.reset, _json_stream.set(stream))
        undo.enter_context(redirect_stdout(sys.stderr))
        yield stream
