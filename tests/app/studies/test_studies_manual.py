"""Runs the examples of docs/guides/studies.md."""

import re
import shlex
from pathlib import Path

import pytest

from hedgespec.commands import main

MANUAL = (Path(__file__).parents[3] / "docs" / "guides/studies.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def run(block):
    for line in block.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(blocks("sh")[0])


def test_the_commands_run_and_the_spec_reads_their_tables():
    for block in blocks("sh")[1:]:
        run(block)
    Path("model.toml").write_text(blocks("toml")[0])
    assert main(["check", "model.toml"]) == 0


def test_the_python_runs():
    names = {}
    exec(blocks("python")[0], names)
    assert [run.status for run in names["study"].runs] == ["optimal"] * 4
    assert len(names["weeks"].probabilities) == 5
