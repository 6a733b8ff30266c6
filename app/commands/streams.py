"""The standard streams may fail: on a full disk, after `head` has read enough, or once the terminal is closed."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import IO, Any


class TolerantStream:
    """This stream records a failure to write and drops all later output, so that the run still writes its files."""

    def __init__(self, stream: IO[Any], failures: list[OSError] | None = None) -> None:
        self._stream = stream
        self.failures = [] if failures is None else failures

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "TolerantStream":
        return TolerantStream(self._stream.buffer, self.failures)  # type: ignore[attr-defined]

    def write(self, content: str | bytes) -> int:
        with self._recording():
            written = self._stream.write(content)
            # An unbuffered stream takes what fits, and only the next write says why that was not all.
            while written < len(content):
                written += self._stream.write(content[written:])
        return len(content)

    def flush(self) -> None:
        with self._recording():
            self._stream.flush()

    @contextmanager
    def _recording(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failures.append(error)
            # What is still in the buffer would fail again when the stream is closed.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def tolerant_stdout() -> Iterator[TolerantStream]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with redirect_stdout(TolerantStream(sys.stdout)) as stream:
        yield stream


@contextmanager
def tolerant_stderr() -> Iterator[None]:
    with redirect_stderr(TolerantStream(sys.stderr)):
        yield


def open_closed_streams() -> None:
    """Open the null device for each closed standard stream, whose descriptor the next file would otherwise take."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, stream := open(os.devnull, mode))  # noqa: SIM115
            os.set_inheritable(stream.fileno(), True)
