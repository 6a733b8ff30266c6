"""Workers on a Dask cluster.

A Dask worker hands its tasks to processes of its own, one for each thread, as a local pool does. A task that crashes
then does not end the Dask worker, and Ctrl-C can end a solve, which Dask cannot do to a thread.

Every Dask worker must have the client's release. One that joins later with another release fails to unpickle the job,
and is found in that way.
"""

import pickle
import sys
import threading
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hedgespec.backends.processes.release import ForRelease, release
from hedgespec.backends.processes.workers import STOPPED, Failure, Worker
from hedgespec.schemas.errors import spec_error
from hedgespec.schemas.extras import require

CONNECT_SECONDS = 10
WATCH_SECONDS = 1.0  # How often the scheduler is asked which workers it has, while one is awaited.
RESTART = "Start it again. With -o, the same command goes on where it stopped."


class WorkerLost(Exception):
    """The Dask worker to which a task was bound has left the cluster."""


@dataclass(frozen=True)
class ClusterWorker:
    """One of the processes of the Dask worker at `address`."""

    pool: "ClusterPool"
    address: str
    number: int

    def answer(self, task: Any) -> Any:
        return self.pool.answer_on(self, task)


class ClusterPool:
    """A pool of the workers of a Dask cluster."""

    def __init__(self, pickled_job: bytes, address: str) -> None:
        self._dask = require("distributed", extra="cluster", purpose="--scheduler")
        self._address, self._release = address, release()
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            raise spec_error(f"Cannot reach a Dask scheduler at {address}: {error}.", remedy) from None
        if not self._client.nthreads():
            print(f"The scheduler at {address} has no workers yet. Waiting for one.", file=sys.stderr, flush=True)
        self._id = uuid.uuid4().hex
        self._pickled_job = pickle.dumps(ForRelease(pickled_job, self._release))
        self._futures: dict[Any, str] = {}
        self._submitting = threading.Lock()  # Only one thread at a time may change the filters of warnings.

    @cached_property
    def _job(self) -> Any:
        """This is the job on the cluster. It is sent only once the workers are known to be of this release."""
        self._check_releases()
        return self._submit(bytes, self._pickled_job, key=f"job-{self._id}")

    def workers(self) -> list[ClusterWorker]:
        """List a worker for each thread of the cluster, once it has any. The first threads of all machines lead."""
        while not (threads := self._client.nthreads()):
            time.sleep(WATCH_SECONDS)
        found = [ClusterWorker(self, address, number) for address, count in threads.items() for number in range(count)]
        return sorted(found, key=lambda worker: worker.number)

    def answers(self, tasks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        """Let Dask place each task. Yield the tasks' keys with their answers, as they finish."""
        pickled = [pickle.dumps(task) for task in tasks.values()]  # Dask would look for its own keys in a container.
        futures = self._client.map(_answer, pickled, job=self._job, pool=self._id, pure=False)
        self._futures = dict(zip(futures, tasks, strict=True))
        for future in self._dask.as_completed(futures, loop=self._client.loop):
            yield self._futures[future], self._result(future)

    def answer_on(self, worker: ClusterWorker, task: Any) -> Any:
        """Run a task on the given worker. Dask would wait for ever for one that has left, so this raises WorkerLost."""
        arguments = (pickle.dumps(task), self._job, self._id, worker.number)
        future = self._submit(_answer, *arguments, workers=[worker.address], pure=False)
        with ThreadPoolExecutor(1) as thread:
            result = thread.submit(self._result, future)
            while not wait([result], WATCH_SECONDS).done:
                if worker.address not in self._client.nthreads():
                    future.cancel()
                    raise WorkerLost
            return result.result()

    def close(self) -> None:
        with suppress(Exception):  # The cluster may be what went wrong.
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.run(_stop_processes, self._id, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        self._client.close(timeout=CONNECT_SECONDS)

    def _submit(self, *arguments: Any, **options: Any) -> Any:
        with self._submitting, warnings.catch_warnings():
            # Dask advises scattering large data, but scattered data is lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*arguments, **options)

    def _check_releases(self) -> None:
        try:
            releases = self._client.run(release, on_error="return")
        except OSError as error:
            raise spec_error(f"The scheduler at {self._address} does not answer: {error}.", RESTART) from None
        for worker, found in releases.items():
            # A worker that cannot be reached gives an OSError. Its runs go to the others.
            if found != self._release and not isinstance(found, OSError):
                has = f"hedgespec {found}" if isinstance(found, str) else "an older hedgespec, or none"
                raise spec_error(
                    f"The Dask worker at {worker} has {has}, and this is hedgespec {self._release}.",
                    "Install the same wheel or commit on every worker, and start them again.",
                )

    def _result(self, future: Any) -> Any:
        try:
            answer = pickle.loads(future.result())
        except CancelledError:
            raise spec_error(f"The scheduler at {self._address} has dropped the study.", RESTART) from None
        except Exception as error:
            answer = Failure.of(error)
        if isinstance(answer, Failure) and not answer.is_spec_error:
            self._check_releases()
        return answer


# The rest runs on a Dask worker. Each process fills a slot, and a task of another pool replaces it. So the processes of
# a client that was killed do not pile up.

_processes: dict[Hashable, tuple[str, Worker]] = {}  # By slot: the pool that the process serves, and the process.
_slot_locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)
_closed_pools: set[str] = set()
_lock = threading.Lock()


def _answer(task: bytes, job: bytes, pool: str, number: int | None = None) -> bytes:
    """Run a task in the process of that number, or by default in that of the calling thread."""
    slot = threading.current_thread() if number is None else number
    with _slot_locks[slot]:
        with _lock:
            if pool in _closed_pools:
                return STOPPED
            serving, worker = _processes.get(slot, (None, None))
            if worker is None or serving != pool:
                if worker is not None:
                    worker.stop()
                worker = Worker(job)
                _processes[slot] = pool, worker
        return worker.pickled_answer(task)


def _stop_processes(pool: str) -> None:
    with _lock:
        _closed_pools.add(pool)
        for slot, (serving, worker) in list(_processes.items()):
            if serving == pool:
                worker.stop()
                del _processes[slot]
