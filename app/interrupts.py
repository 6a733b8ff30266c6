"""In a command's own process, Ctrl-C, SIGTERM and SIGHUP each raise KeyboardInterrupt, at a point where that is safe.

This is imported before a handler is in place, so it imports as little as possible.
"""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
REPEAT_SECONDS = 0.5  # `timeout` and other launchers send one request twice: to the process, and to its group.
RETRY_SECONDS = 0.005
CAN_POSTPONE = hasattr(signal, "setitimer")  # Windows has no such timer.

_arrivals: list[float] = []
_starting = False  # During start-up, a signal is only recorded.
_postponing: list[None] = []  # This has one item for each open `postponed` block, in any thread.


@contextmanager
def handled() -> Iterator[None]:
    """Handle the signals within the block, from `begin` on. After it they are ignored, while the process cleans up."""
    global _starting
    _starting = True
    # A signal that is already ignored, as under `nohup`, stays ignored.
    taken = [number for number in SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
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
    """Start raising interrupts, now that the command can report them. One that came during start-up is raised now."""
    global _starting
    _starting = False
    raise_if_received()


@contextmanager
def postponed() -> Iterator[None]:
    """Postpone any interrupt until soon after the block, for a short step that must not be left half done."""
    _postponing.append(None)
    try:
        yield
    finally:
        _postponing.pop()


def raise_if_received() -> None:
    """Raise an earlier interrupt again. A solve treats one as its time limit, and its caller must not solve on."""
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
    """Say whether an import is under way. An interrupted import may hide the interrupt, fail or crash."""
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _on_unraisable(report: "sys.UnraisableHookArgs") -> None:
    """Retry an interrupt that a finaliser would lose, and hide the errors of finalisers that follow an interrupt."""
    if report.exc_type is KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)
    elif not _arrivals:
        sys.__unraisablehook__(report)
