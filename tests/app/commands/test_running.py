"""What holds for every command: help, usage errors, faults and start-up."""

import json
import subprocess
import sys
import time
from importlib.metadata import version

import pytest

from hedgespec.backends.interface import Progress
from hedgespec.commands import progress

COMMANDS = ["check", "compile", "solve", "diff", "sweep", "evaluate", "search", "scenarios", "list", "new", "schema"]


def imported_by(*arguments):
    call = [sys.executable, "-X", "importtime", "-m", "hedgespec", *arguments]
    done = subprocess.run(call, capture_output=True, text=True, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_an_example(run, command):
    done = run(f"{command} --help")
    assert done.code == 0
    assert f"Example: hedgespec {command}" in " ".join(done.out.split())


def test_version(run):
    assert run("--version").out == f"hedgespec {version('hedgespec')}\n"


def test_help_imports_nothing_heavy():
    _, modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "pandas", "linopy", "xarray", "pydantic"}


def test_a_json_run_prints_one_document_and_does_without_rich(depot):
    printed, modules = imported_by("solve", "model.toml", "--json")
    assert json.loads(printed)["objective"] == pytest.approx(82)
    assert "rich" not in modules


def test_what_a_library_prints_stays_out_of_the_json():
    script = (
        "import os; from hedgespec.commands.terminal import *\n"
        "with only_json_on_stdout(): os.write(1, b'banner'); print('chatter'); print_json({'a': 1})"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr.strip()) == ('{"a": 1}\n', "bannerchatter")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve", "SPEC"),
        ("sovle model.toml", "solve"),
        ("solve model.toml --gpa 1", "--gap"),
        ("solve model.toml --gap wide", "--gap"),
        ("solve model.toml --gap -1", "--gap"),
        ("solve model.toml --time-limit nan", "--time-limit"),
        ("solve model.toml --threads 0", "--threads"),
        ("solve model.toml --set need", "need"),
        ("solve model.toml --roll site", "--window and --keep"),
        ("solve model.toml --fix absent.json", "absent.json"),
        ("solve modle.toml", "model.toml"),
    ],
)
def test_a_wrong_call_is_an_error_in_words_and_in_json(run, line, words):
    done = run(line)
    assert (done.code, done.out) == (2, "")
    assert words in done.err
    done = run(f"{line} --json")
    assert (done.code, done.json["status"]) == (2, "error")
    assert words in done.json["errors"][0]["message"]


@pytest.mark.parametrize("fault", [ZeroDivisionError("oops"), KeyboardInterrupt(), MemoryError()])
def test_a_fault_is_exit_4_without_a_traceback(run, monkeypatch, fault):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr("hedgespec.inputs.document_from", fail)
    monkeypatch.delenv("HEDGESPEC_DEBUG", raising=False)
    done = run("solve model.toml --json")
    assert (done.code, done.json["status"], done.err) == (4, "stopped", "")


def test_debugging_shows_the_traceback(run, monkeypatch):
    monkeypatch.setattr("hedgespec.inputs.document_from", None)
    monkeypatch.setenv("HEDGESPEC_DEBUG", "1")
    assert "Traceback" in run("check model.toml").err


def test_a_long_run_logs_its_progress_and_a_short_one_does_not(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 600)
    with progress.live_progress() as report:
        report("solving")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.01)
    logged, patience = "", time.monotonic() + 30
    with progress.live_progress() as report:
        report(Progress("solving", 200.0, 150.0))
        while "gap" not in logged and time.monotonic() < patience:
            time.sleep(0.01)
            logged += capsys.readouterr().err
    assert "solving, best 200, bound 150, gap 25.00%" in logged
    assert "\x1b" not in logged
