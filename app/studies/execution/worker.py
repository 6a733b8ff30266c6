"""A process that holds one job and answers its tasks in turn.

It is a fresh interpreter, not a `multiprocessing` child. So it never imports the user's script again, inherits no
solver's threads, and may start a child for each solve even under a Dask worker. It has a session of its own: Ctrl-C
reaches only the study, and so no solve that was cut short can pass for an answer.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, cast

from hedgespec.schemas.errors import Problem, SpecError

ATTEMPTS = 2  # a process that is killed from outside should not cost a run


@dataclass(frozen=True)
class Failure:
    """Stands in for the answer of a task that raised an exception, or whose process died."""

    problems: tuple[Problem, ...]
    refused: bool = False  # whether the spec or its data is at fault

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, SpecError):
            return cls(error.problems, refused=True)
        return cls((Problem(f"The run failed with {type(error).__name__}: {error}"),))

    def __str__(self) -> str:
        return " ".join(str(problem.as_json()["message"]) for problem in self.problems)


class Worker:
    """The study's end of the process. One thread calls `answer`, and any thread may call `stop`."""

    def __init__(self, job: bytes) -> None:
        self._job = job
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self._lock = threading.Lock()

    def answer(self, task: Any) -> Any:
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._stopped:
                    return Failure((Problem("The study was stopped."),))
                fresh = self._process is None
                process = self._process = self._process or _start()
            requests, replies = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
            try:
                if fresh:
                    _send(requests, self._job)
                _send(requests, pickle.dumps(task))
                return pickle.loads(pickle.load(replies))
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                self._end_process()
        remedy = "If it ran out of memory, use fewer --workers."
        return Failure((Problem(f"The process of this run died, with code {process.returncode}.", remedy),))

    def stop(self) -> None:
        self._stopped = True
        self._end_process()

    def _end_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is not None:
                _kill_session(process.pid)
                with suppress(OSError), process:  # closes the pipes, and waits
                    pass


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _kill_session(pid: int) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)
        else:
            os.killpg(pid, signal.SIGKILL)


def _send(pipe: IO[bytes], message: bytes) -> None:
    # Pickled twice, so that a message that cannot be understood is still taken off the pipe whole.
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The other end: the first message is the job, and each later one a task."""
    requests, replies = _private_pipes()
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    packed, job = inbox.get(), None
    while True:
        task = inbox.get()
        try:
            job = pickle.loads(packed) if job is None else job
            reply = pickle.dumps(job(pickle.loads(task)))
        except Exception as error:
            reply = pickle.dumps(Failure.of(error))
        _send(replies, reply)


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Take over standard input and output, so that nothing a library prints is mistaken for an answer."""
    requests, replies, nothing = os.dup(0), os.dup(1), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):  # a solve's child that kept the pipe open would hide this process's death
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, replies))
    return os.fdopen(requests, "rb"), os.fdopen(replies, "wb")


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:  # the study has gone, however it ended
        _kill_session(os.getpid())
