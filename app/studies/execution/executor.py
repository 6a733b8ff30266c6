"""The one way in which a study runs its tasks."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Generic, Self, TypeVar

from hedgespec.schemas.errors import spec_error
from hedgespec.studies.execution.cluster import ClusterPool
from hedgespec.studies.execution.journal import Journal, fingerprint
from hedgespec.studies.execution.local import LocalPool, available_cores
from hedgespec.studies.execution.worker import Failure
from hedgespec.studies.progress import Bar, note

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class Executor(Generic[Task, Answer]):
    """Applies `job` to tasks, on `workers` local processes (one a core by default) or on the cluster at `scheduler`.

        with Executor(job, "Solving", total=len(tasks), output=path, identity=[spec, data]) as executor:
            write(executor.map(tasks), path)

    `job` is a picklable callable that holds all that the tasks share. Each process unpickles it once, so it may cache
    what it builds. Its answer must depend on the task alone: equal tasks are run once.

    With `output`, answers are kept in a journal beside it until the block ends well. They must then be plain JSON
    data, and `identity` must hold everything, apart from the task, on which they depend.
    """

    def __init__(
        self,
        job: Callable[[Task], Answer],
        title: str,
        total: int,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        output: str | Path | None = None,
        identity: object = None,
    ) -> None:
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise spec_error(f"--workers is {workers!r}.", "Give a whole number, 1 or more.")
        if workers is not None and scheduler is not None:
            raise spec_error(
                "--workers and --scheduler are both given.", "A cluster has its own workers: drop one flag."
            )
        self._job, self._scheduler = job, scheduler
        self._size = min(workers or available_cores(), max(total, 1))
        self._journal = None if output is None else Journal(output, identity)
        self._answers: dict[str, Answer | Failure] = {}
        self._bar = Bar(title, total)
        self._open = ExitStack()

    def __enter__(self) -> Self:
        if self._journal:
            self._answers = self._journal.read()
        if self._journal and self._answers:
            note(f"Resuming: {len(self._answers):,} finished runs are taken from {self._journal.path.name}.")
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._open.close()
        if self._journal and kind is None:
            self._journal.remove()
        elif self._journal and self._journal.path.exists():
            note(f"The finished runs are kept in {self._journal.path.name}. Repeat the command to go on.")

    def map(self, tasks: Iterable[Task]) -> list[Answer | Failure]:
        """The answers in the order of the tasks. A failure is not journalled, so a resumed study tries it again."""
        keyed = [(fingerprint(task), task) for task in tasks]
        copies = Counter(key for key, _ in keyed)
        pending = {key: task for key, task in keyed if key not in self._answers}
        self._bar.advance(sum(count for key, count in copies.items() if key not in pending))
        for key, answer in self._pool.answers(pending) if pending else ():
            self._answers[key] = answer
            if self._journal and not isinstance(answer, Failure):
                self._journal.add(key, answer)
            self._bar.advance(copies[key])
        return [self._answers[key] for key, _ in keyed]

    @cached_property
    def _pool(self) -> LocalPool | ClusterPool:
        job = pickle.dumps(self._job)
        pool = LocalPool(job, self._size) if self._scheduler is None else ClusterPool(job, self._scheduler)
        self._open.callback(pool.close)
        self._open.enter_context(self._bar)
        return pool
