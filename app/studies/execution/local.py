"""Workers on this machine."""

import os
import queue
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from hedgespec.studies.execution.worker import Worker


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """A process starts only when a task finds all the others busy."""

    def __init__(self, job: bytes, size: int) -> None:
        self._workers = [Worker(job) for _ in range(size)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def answers(self, tasks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        keys = {self._threads.submit(self._answer, task): key for key, task in tasks.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()

    def _answer(self, task: Any) -> Any:
        worker = self._idle.get()
        try:
            return worker.answer(task)
        finally:
            self._idle.put(worker)
