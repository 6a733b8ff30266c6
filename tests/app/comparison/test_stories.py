"""The shipped comparisons in the terminal and in a browser, and the examples of the manual."""

import re
import shlex
from pathlib import Path

import pytest

from hedgespec.commands import main
from hedgespec.comparison import diff

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(
    ("a", "b", "settings", "told"),
    [
        (
            "ding2022@co",
            "ding2022",
            {"first_hour": 11, "last_hour": 12},
            ["+ constraints.likely", "MISOCP", "admitted"],
        ),
        (
            "wang2024@small,deterministic",
            "wang2024@small",
            {},
            ["drops mean_day", "+ ambiguity (exact)", "s[calm_dull]"],
        ),
        ("tang2024", "tang2024/affine", {"hours": 4}, ["+ affine policy (safe)", "optimal, exact", "reserve_income"]),
    ],
)
def test_a_story_fits_one_screen(a, b, settings, told):
    found = diff(a, b, settings=settings)
    lines = str(found).splitlines()
    assert len(lines) <= 45 and max(map(len, lines)) <= 100
    assert [words for words in told if words not in str(found)] == []
    assert sum(term.change for term in found.results.terms) == pytest.approx(found.objective.change, abs=1e-3)


def test_the_page_draws_both_sides_on_the_members_of_either(tmp_path, open_page):
    def spec(last, price):
        return {
            "sets": {"t": {"from": 1, "to": last}},
            "parameters": {"price": price},
            "variables": {"x": {"over": ["t"], "min": "price * t", "unit": "<b>kg</b>"}, "y": {"min": "price"}},
            "objective": {"minimize": "sum(x[t] for t) + y"},
        }

    diff(spec(14, 1), spec(13, 2), attribute=True).write(tmp_path / "diff.html")
    visit = open_page(tmp_path / "diff.html")
    visit.assert_sound(charts=3)
    assert visit.chart("x")["series"].keys() == {"A", "B"}
    assert "interaction" in visit.text and "x[13], <b>kg</b>" in visit.text


@pytest.mark.parametrize(
    ("page", "made"), [("guides/diff.md", ["diff.html", "diff.md"]), ("guides/maths.md", ["appendix.tex"])]
)
def test_the_manual(page, made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(block, {})
        for line in block.splitlines() if language == "sh" else ():
            assert main(shlex.split(line)[1:]) == 0, line
    assert all(Path(name).stat().st_size for name in made)
