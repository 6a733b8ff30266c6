"""Ctrl-C, SIGTERM and SIGHUP in a command's own process: each raises KeyboardInterrupt, at a point where that is safe.

This is imported before a handler is in place, so it imports next to nothing.
"""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
REPEAT_SECONDS = 0.5  # `timeout` and other launchers send one request twice: to the process, and to its group
RETRY_SECONDS = 0.005
CAN_POSTPONE = hasattr(signal, "setitimer")  # not on Windows

_arrivals: list[float] = []
_starting = False  # whether a signal is only recorded
_postponing: list[None] = []  # one item for each open `postponed` block, in any thread


@contextmanager
def handled() -> Iterator[None]:
    """Handle the signals. They wait for `begin`, and after the block they are ignored, as the process tidies up."""
    global _starting
    _starting = True
    taken = [number for number in SIGNALS if signal.getsignal(number) != signal.SIG_IGN]  # `nohup` still holds
    if CAN_POSTPONE:
        signal.signal(signal.SIGALRM, _raise_if_safe)
        sys.unraisablehook = _on_unraisable
    for number in taken:
        signal.signal(number, _on_signal)
    try:
        yield
    finally:
        if CAN_POSTPONE:
            signal.signal(signal.SIGALRM, signal.SIG_IGN)
        for number in taken:
            signal.signal(number, signal.SIG_IGN)


def begin() -> None:
    """To be called once the command can report an interrupt. One that came during start-up is raised now."""
    global _starting
    _starting = False
    raise_if_received()


@contextmanager
def postponed() -> Iterator[None]:
    """For a short step that must not be left half done. An interrupt is raised soon after it."""
    _postponing.append(None)
    try:
        yield
    finally:
        _postponing.pop()


def raise_if_received() -> None:
    """A solve takes an interrupt as its time limit, and returns. This keeps its caller from starting another."""
    if _arrivals:
        raise KeyboardInterrupt


def _on_signal(number: int, frame: FrameType | None) -> None:
    if not _arrivals or time.monotonic() - _arrivals[-1] > REPEAT_SECONDS:
        _arrivals.append(time.monotonic())
        if not _starting:
            _raise_if_safe(number, frame)


def _raise_if_safe(number: int, frame: FrameType | None) -> None:
    if CAN_POSTPONE and (_postponing or _is_importing(frame)):
        signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)
    else:
        raise KeyboardInterrupt


def _is_importing(frame: FrameType | None) -> bool:
    """A library that is interrupted while it loads may swallow that, report a broken install, or crash."""
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _on_unraisable(report: "sys.UnraisableHookArgs") -> None:
    """An interrupt that lands in a finaliser would be printed and lost. One that cuts a library short upsets others."""
    if report.exc_type is KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)
    elif not _arrivals:
        sys.__unraisablehook__(report)
