"""Runs the examples of docs/guides/evaluate.md, and the studies that are shipped with the papers."""

import re
import shlex
from pathlib import Path

import pytest

import hedgespec
import hedgespec.specs
from hedgespec.commands import main

MANUAL = (Path(__file__).parents[4] / "docs" / "guides/evaluate.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    names = {}
    exec(blocks("python")[0], names)
    assert (names["share"], len(names["outcomes"])) == (1, 500)
    Path("samples.csv").write_text(blocks("csv")[0])
    Path("site/day.csv").write_text("t,price,load\n1,10,1\n2,20,1\n")
    plan = hedgespec.solve("site/model.toml@robust")
    assert hedgespec.evaluate("site/model.toml@robust", fix=plan, samples="samples.csv").violated["supply"] == 0.5


def test_the_replay_stays_in_the_safe_range_as_proposition_1_says():
    scenarios = Path(hedgespec.specs.__file__).parent / "papers" / "tang2024" / "scenarios.csv"
    rolling = {"recourse": "solve", "roll": "t", "window": 1, "keep": 1, "workers": 1, "set": {"hours": 6}}
    plan = hedgespec.solve("tang2024", set={"hours": 6})
    found = hedgespec.evaluate("tang2024/replay", fix=plan, samples=scenarios, **rolling)
    assert found.statuses == {"feasible": 6}
    assert min(found.expressions[name]["min"] for name in ("above_bottom", "below_top")) > -1e-6


def test_a_real_day_without_errors_costs_what_was_scheduled():
    plan = hedgespec.solve("ding2022@small,co", gap=1e-9)
    calm = {"uncertain.error.std": 0}
    found = hedgespec.evaluate("ding2022/real_time@small", fix=plan, draws=1, recourse="solve", set=calm)
    assert found.expressions["load_shed"]["max"] == pytest.approx(0, abs=1e-6)
    assert found.objective["mean"] <= 104092.948 * (1 + 1e-6)  # the schedule itself is one answer
