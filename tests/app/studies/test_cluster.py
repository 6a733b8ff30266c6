"""Against a real scheduler and two workers, each a process of its own, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from study_jobs import Squares, has_ended, starts, wait_for

from hedgespec.schemas.errors import SpecError
from hedgespec.studies.execution import Executor, cluster

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, and the workers' processes."""
    folder = tmp_path_factory.mktemp("cluster")
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2]), "DASK_TEMPORARY_DIRECTORY": str(folder)}

    def start(role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", "where", *LOOPBACK, *flags]
        return subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)

    scheduler = start("scheduler", "--port", "0")
    workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        where = folder / "where"
        wait_for(lambda: where.exists() and where.read_text().rstrip().endswith("}"))
        yield json.loads(where.read_text())["address"], workers
    finally:
        for process in [*workers, scheduler]:
            process.kill()
            process.wait()


def test_failures_are_answers_and_the_processes_end_with_the_study(dask, tmp_path):
    address, workers = dask
    with Executor(Squares(tmp_path), "Squaring", 4, scheduler=address) as executor:
        first, refused, died, last = executor.map([2, "refuse", "die", 3])
    assert (first, refused.refused, last) == (4, True, 9)
    assert "died" in str(died)
    assert all(has_ended(pid) for _, pid, _ in starts(tmp_path))
    assert all(worker.poll() is None for worker in workers)


def test_a_sweep_gives_its_closed_form(dask, shop, command):
    code, found = command("sweep", shop, "--vary", "price=4:7:4", "--scheduler", dask[0])
    assert (code, [run["objective"] for run in found["runs"]]) == (0, [10, 20, 30, 40])


def test_an_interruption_ends_the_runs_on_the_workers(dask, tmp_path):
    def interrupt():
        wait_for(lambda: starts(tmp_path))
        os.kill(os.getpid(), signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)  # a test runner may ignore SIGINT
    executor = Executor(Squares(tmp_path, held=tuple(range(6))), "Squaring", 6, scheduler=dask[0])
    with pytest.raises(KeyboardInterrupt), ThreadPoolExecutor() as thread, executor:
        thread.submit(interrupt)
        executor.map(range(6))
    signal.signal(signal.SIGUSR1, before)
    assert len(starts(tmp_path)) <= 2
    assert all(has_ended(pid) for _, pid, _ in starts(tmp_path))


def test_a_worker_killed_midway_changes_no_answer(dask, tmp_path):
    address, workers = dask
    job = Squares(tmp_path, held=tuple(range(4, 12)))
    with Executor(job, "Squaring", 12, scheduler=address) as executor, ThreadPoolExecutor() as thread:
        assert executor.map(range(4)) == [0, 1, 4, 9]
        answers = thread.submit(executor.map, range(4, 12))
        victim = workers[0].pid
        (task,) = wait_for(lambda: [task for task, _, parent in starts(tmp_path) if parent == victim and int(task) > 3])
        os.kill(victim, signal.SIGKILL)
        wait_for(lambda: all(has_ended(pid) for _, pid, parent in starts(tmp_path) if parent == victim))
        (tmp_path / "go").touch()
        assert answers.result() == [number**2 for number in range(4, 12)]
    assert {parent for name, _, parent in starts(tmp_path) if name == task} == {worker.pid for worker in workers}


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        executor = Executor(abs, "Trying", 1, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(SpecError, match="Cannot reach"), executor:
            executor.map([1])
