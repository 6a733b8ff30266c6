"""The examples of docs/reference/commands.md and docs/reference/results.md."""

import json
import re
from pathlib import Path

from hedgespec.results import read_result
from hedgespec.schemas.result import Result

DOCS = Path(__file__).parents[3] / "docs"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)[1]


def test_the_commands_run(run, depot):
    for line in example("reference/commands.md", "console").splitlines():
        done = run(line.removeprefix("$ hedgespec "))
        assert done.code == 0, done.err
    assert "check passed" in (depot / "report.html").read_text("utf-8")


def test_the_starters_report_draws(run, open_page):
    run("new site")
    run("solve site/model.toml -o report.html")
    open_page("report.html").assert_sound(charts=2)


def test_the_error_is_as_shown(run):
    assert run("solve --json").json == json.loads(example("reference/commands.md", "json"))


def test_the_result_shown_opens(tmp_path):
    (tmp_path / "shown.json").write_text(example("reference/results.md", "json"))
    assert read_result(tmp_path / "shown.json").expressions["made"].data.tolist() == [350, 550]


def test_every_key_of_a_result_is_documented():
    manual = (DOCS / "reference/results.md").read_text("utf-8")
    assert [key for key in Result.model_fields if not re.search(f'[`"]{key}[`"]', manual)] == []
