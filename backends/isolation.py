"""Run a job in a child process, which can crash, hang or print without harm to its caller."""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from typing import IO, Any, NoReturn

from hedgespec.schemas.errors import SpecError

Send = Callable[[Any], None]
Job = Callable[[Send], Any]  # picklable; it may send any number of messages before it returns

CAN_FORK = hasattr(os, "fork")
_FORKING = threading.Lock()  # a sibling that inherited the write end of a pipe would hide the end of its stream
# The child takes no lock that another thread may hold: the solvers are imported before it is forked.
warnings.filterwarnings("ignore", ".*use of fork.. may lead to deadlocks", DeprecationWarning, __name__)


class Aborted(Exception):
    """The child crashed, or its job raised an error."""


@dataclass(frozen=True)
class _End:
    result: Any = None
    error: Exception | None = None


def isolated(job: Job, listen: Send, deadline: float | None = None, fresh: bool = False) -> Any:
    """The job's result. Raises TimeoutError at `deadline`, by `time.monotonic`. The child never outlives the call.

    A `fresh` child is not forked, for jobs whose libraries keep threads that a fork would lose.
    """
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    child: AbstractContextManager[IO[bytes]] = _forked(job) if CAN_FORK and not fresh else _spawned(job)
    with child as stream:
        threading.Thread(target=_read, args=(stream, inbox), daemon=True).start()
        while deadline is None or time.monotonic() < deadline:
            try:
                message = inbox.get(timeout=0.05)  # not for ever: on Windows that would block Ctrl-C
            except queue.Empty:
                continue
            if not isinstance(message, _End):
                listen(message)
            elif message.error:
                raise message.error
            else:
                return message.result
    raise TimeoutError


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


def _read(stream: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    try:
        with stream, suppress(EOFError, pickle.UnpicklingError, OSError):
            while True:
                inbox.put(pickle.load(stream))
    finally:
        inbox.put(_End(error=Aborted("its process crashed or ran out of memory")))


@contextmanager
def _forked(job: Job) -> Iterator[IO[bytes]]:
    parent = os.getpid()
    with _FORKING:
        reading, writing = os.pipe()
        child = os.fork()
        if child == 0:
            try:
                _serve(job, writing, lambda: _wait_until_orphaned(parent))
            finally:
                os._exit(1)
        os.close(writing)
    try:
        yield os.fdopen(reading, "rb")
    finally:
        with suppress(ProcessLookupError, ChildProcessError):  # a host that ignores SIGCHLD has reaped it already
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _wait_until_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)


@contextmanager
def _spawned(job: Job) -> Iterator[IO[bytes]]:
    command = [sys.executable, "-P", "-c", f"import {__name__} as child; child.serve_spawned()"]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert child.stdin and child.stdout
    try:
        with suppress(OSError):  # a child that died at once shows as the end of its stream
            pickle.dump(job, child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
        yield child.stdout
    finally:
        child.kill()
        child.wait()
        with suppress(OSError):
            child.stdin.close()


def _serve(job: Job, channel: int, wait_for_parent_to_end: Callable[[], object]) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    signal.set_wakeup_fd(-1)
    gc.freeze()  # the parent's garbage is not ours to finalise
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    os.dup2(sys.stdout.fileno(), 1)
    os.dup2(sys.stdout.fileno(), 2)
    # HiGHS keeps a pool of workers for each calling thread, and a fork copies the pool without its workers.
    threading.stack_size(64 * 2**20)
    threading.Thread(target=_work, args=(job, os.fdopen(channel, "wb")), daemon=True).start()
    wait_for_parent_to_end()
    os._exit(1)


def _work(job: Job, stream: IO[bytes]) -> None:
    sending = threading.Lock()

    def send(message: Any) -> None:
        with sending:
            pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
            stream.flush()

    try:
        send(_End(job(send)))
    except SpecError as error:
        send(_End(error=error))
    except BaseException as error:  # a panic in Rust is no Exception
        send(_End(error=Aborted(str(error) or type(error).__name__)))
    finally:
        os._exit(0)


def serve_spawned() -> NoReturn:
    """The job comes on standard input, which then stays open for as long as the parent lives."""
    _serve(pickle.load(sys.stdin.buffer), os.dup(1), lambda: os.read(0, 1))
