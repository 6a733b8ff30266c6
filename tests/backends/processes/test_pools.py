"""Jobs that keep their state in local workers. The tests of studies cover the other pools, and the cluster."""

import os
import resource
import signal
import time

import pytest
from study_jobs import RunningTotal, burn_cpu_in_a_solve, has_ended, starts

from hedgespec.backends.processes.pools import StatefulPool


@pytest.fixture
def pool(tmp_path):
    with StatefulPool({name: RunningTotal(tmp_path, name) for name in "abcd"}, workers=2) as opened:
        yield opened


def totals(answers):
    return {name: total for name, (total, *_) in answers.items()}


def test_a_job_is_sent_once_to_one_worker_and_keeps_its_state(pool, tmp_path):
    first = pool.map({"a": 1, "b": 2, "c": 3, "d": 4})
    assert list(totals(pool.map({"d": 10, "a": 10})).items()) == [("d", 14), ("a", 11)]
    assert sorted(name for name, *_ in starts(tmp_path)) == list("abcd")
    processes = [pid for _, pid, _ in first.values()]
    assert [processes.count(pid) for pid in processes] == [2] * 4


def test_the_jobs_of_a_killed_worker_start_afresh_and_the_others_go_on(pool):
    first = pool.map(dict.fromkeys("abcd", 1))
    killed = first["a"][1]
    os.kill(killed, signal.SIGKILL)
    expected = {name: 10 if pid == killed else 11 for name, (_, pid, _) in first.items()}
    assert totals(pool.map(dict.fromkeys("abcd", 10))) == expected


def test_a_task_that_fails_leaves_the_others_their_answers(pool):
    answers = pool.map({"a": "die", "b": None, "c": 3, "d": 4})
    assert "code 7" in str(answers.pop("a"))
    assert "TypeError" in str(answers.pop("b"))
    assert totals(answers) == {"c": 3, "d": 4}


def test_a_deadline_stops_the_workers(pool):
    first = pool.map(dict.fromkeys("abcd", 1))
    with pytest.raises(TimeoutError):
        pool.map(dict.fromkeys("abcd", "wait"), deadline=time.monotonic() + 0.1)
    assert all(has_ended(pid) for _, pid, _ in first.values())


def test_the_cpu_time_of_a_workers_solve_counts_as_the_parents():
    def of_children():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = of_children()
    with StatefulPool({"only": burn_cpu_in_a_solve}) as pool:
        pool.map({"only": 0.6})
    assert of_children() - before >= 0.59
