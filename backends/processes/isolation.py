"""Run a job in a child process, where it can crash, hang or print without harm to its caller.

Starting a child takes far longer than solving a small program, so small jobs share one. A large job gets a child of its
own, which returns its memory when it ends and, where a fork is safe, reads the job without a copy.
"""

import atexit
import io
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from typing import Any

from hedgespec.backends.processes.child import Aborted, Child, Job, Send, fork_is_safe

__all__ = ["Aborted", "Send", "isolated", "reusing_children", "silenced"]

SMALL_JOB_BYTES = 2**21

# The idle children of the current `reusing_children` block: those that were forked, and those for `fresh` jobs.
_idle_in_block: ContextVar[tuple[list[Child], list[Child]]] = ContextVar("idle_in_block")
# The idle interpreters that stand in for forks. Each takes half a second to start, so they are kept until exit.
_idle_until_exit: list[Child] = []


def isolated(job: Job, listen: Send, deadline: float | None = None, fresh: bool = False) -> Any:
    """Give the job's result, and pass its messages to `listen`. Raise TimeoutError at `deadline`, by `time.monotonic`.

    A `fresh` job never runs in a fork, which would lose the threads that its libraries keep. A child is never used
    again after an error, a timeout or Ctrl-C.
    """
    fork, pickled = not fresh and fork_is_safe(), _pickled_if_small(job)
    if pickled is None:
        request = b"" if fork else pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
        child = Child(job if fork else None)
        try:
            return child.run(request, listen, deadline)
        finally:
            child.stop()
    with reusing_children():
        idle_forks, idle_fresh = _idle_in_block.get()
        idle = idle_fresh if fresh else idle_forks if fork else _idle_until_exit
        child = _take_living(idle) or Child(job if fork else None)
        try:
            result = child.run(pickled, listen, deadline)
        except BaseException:
            child.stop()
            raise
        idle.append(child)
        return result


@contextmanager
def reusing_children() -> Iterator[None]:
    """Let the small jobs within this block share a child. It is stopped at the end of the outermost block."""
    if _idle_in_block.get(None):
        yield
        return
    token = _idle_in_block.set(([], []))
    try:
        yield
    finally:
        idle_forks, idle_fresh = _idle_in_block.get()
        _idle_in_block.reset(token)
        _stop_all(idle_forks + idle_fresh)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what this process prints to standard output, even from C: some solvers announce their licence."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(saved, 1)
            os.close(saved)


class _SmallBuffer(io.BytesIO):
    """A buffer that ends the pickling of a large job before its arrays are copied."""

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > SMALL_JOB_BYTES:
            raise OverflowError
        return super().write(data)


def _pickled_if_small(job: Job) -> bytes | None:
    with _SmallBuffer() as buffer, suppress(OverflowError):
        pickle.dump(job, buffer, pickle.HIGHEST_PROTOCOL)
        return buffer.getvalue()
    return None


def _take_living(idle: list[Child]) -> Child | None:
    with suppress(IndexError):
        while not (child := idle.pop()).is_alive:
            child.stop()
        return child
    return None


def _stop_all(children: list[Child]) -> None:
    for child in children:
        child.stop()


atexit.register(_stop_all, _idle_until_exit)
if hasattr(os, "register_at_fork"):  # A fork of this process must not talk to this process's children.
    os.register_at_fork(after_in_child=_idle_until_exit.clear)
