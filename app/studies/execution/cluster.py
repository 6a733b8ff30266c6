"""Workers on a Dask cluster.

Each thread of a Dask worker hands its tasks to a process of its own, as a local study does. A run that crashes then
takes no Dask worker with it, and Ctrl-C can end a solve, which Dask cannot do to a thread.

A study is refused if a worker has another release. If it joins midway, it is found by failing to unpickle the job.
"""

import pickle
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cached_property
from typing import Any

from hedgespec.schemas.errors import spec_error
from hedgespec.studies.execution.release import ForRelease, release
from hedgespec.studies.execution.worker import Failure, Worker
from hedgespec.studies.extras import require
from hedgespec.studies.progress import note

CONNECT_SECONDS = 10
RESTART = "Start it again. With -o, the same command goes on where it stopped."


class ClusterPool:
    def __init__(self, job: bytes, address: str) -> None:
        self._dask = require("distributed", extra="cluster", purpose="--scheduler")
        self._address, self._release = address, release()
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            raise spec_error(f"Cannot reach a Dask scheduler at {address}: {error}.", remedy) from None
        if not self._client.nthreads():
            note(f"The scheduler at {address} has no workers yet. Waiting for one.")
        self._study = uuid.uuid4().hex
        self._packed = pickle.dumps(ForRelease(job, self._release))
        self._futures: dict[Any, str] = {}

    @cached_property
    def _job(self) -> Any:
        """The job on the cluster. It is sent only once the workers are known to be of this release."""
        self._check_releases()
        with warnings.catch_warnings():
            # Dask advises scattering large data, but scattered data is lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, self._packed, key=f"job-{self._study}")

    def answers(self, tasks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        packed = [pickle.dumps(task) for task in tasks.values()]  # Dask would look for its own keys in a container
        futures = self._client.map(_answer, packed, job=self._job, study=self._study, pure=False)
        self._futures = dict(zip(futures, tasks, strict=True))
        for future in self._dask.as_completed(futures, loop=self._client.loop):
            outcome = self._outcome(future)
            if isinstance(outcome, Failure) and not outcome.refused:
                self._check_releases()
            yield self._futures[future], outcome

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be what went wrong
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.run(_dismiss, self._study, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        self._client.close(timeout=CONNECT_SECONDS)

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

    def _outcome(self, future: Any) -> Any:
        try:
            return future.result()
        except CancelledError:
            raise spec_error(f"The scheduler at {self._address} has dropped the study.", RESTART) from None
        except Exception as error:
            return Failure.of(error)


# The rest runs on a Dask worker.

_processes: dict[int, tuple[str, Worker]] = {}  # by thread: the study that it serves, and its process
_dismissed: set[str] = set()
_lock = threading.Lock()


def _answer(task: bytes, job: bytes, study: str) -> Any:
    thread = threading.get_ident()
    with _lock:
        if study in _dismissed:
            return None
        serving, worker = _processes.get(thread, (None, None))
        if worker is None or serving != study:
            if worker is not None:
                worker.stop()
            worker = Worker(job)
            _processes[thread] = study, worker
    return worker.answer(pickle.loads(task))


def _dismiss(study: str) -> None:
    with _lock:
        _dismissed.add(study)
        for thread, (serving, worker) in list(_processes.items()):
            if serving == study:
                worker.stop()
                del _processes[thread]
