"""Standard output and standard error that cannot be written to."""

import json
import os
import subprocess
import sys

import pytest

from hedgespec.results import read_result

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")


def shell(line, unbuffered="", before="", **streams):
    call = ["sh", "-c", f'{before} "$0" -m hedgespec {line}', sys.executable]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(call, env={**os.environ, "PYTHONUNBUFFERED": unbuffered}, text=True, **streams)


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("line", ["--help", "list", "list --json", "schema", "solve --json"])
def test_a_full_standard_output_is_one_error(line, unbuffered):
    done = shell(f"{line} >/dev/full", unbuffered)
    assert done.returncode == 2
    assert done.stderr == "Cannot write to standard output: no space left on device.\nSend it to another place.\n"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_an_answer_that_fits_only_in_part_is_an_error(depot, unbuffered):
    done = shell("schema >cut.json", unbuffered, before="ulimit -f 1; PYTHONDONTWRITEBYTECODE=1")
    assert (done.returncode, done.stderr.splitlines()[0]) == (2, "Cannot write to standard output: file too large.")


def test_the_output_file_is_written_although_both_streams_are_full(depot):
    assert shell("solve model.toml -o plan.json >/dev/full 2>&1").returncode == 2
    assert read_result("plan.json").objective == pytest.approx(82)


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-", "<&- 2>&-"])
def test_notes_that_are_lost_do_not_cost_the_answer(depot, redirection):
    done = shell(f"schema -o schema.json --json {redirection}")
    assert (done.returncode, json.loads(done.stdout)) == (0, json.loads((depot / "schema.json").read_text()))


def test_a_reader_that_has_gone_changes_no_exit_code(depot):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        endings = [shell(line, stdout=pipe) for line in ("list", "list >&-", "solve --json")]
    assert [(done.returncode, done.stderr) for done in endings] == [(0, ""), (0, ""), (2, "")]
