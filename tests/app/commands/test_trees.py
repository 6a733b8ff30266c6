"""Scenario trees and the value of information, in every command and format."""

import csv
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from short_specs import near

from hedgespec.results import read_result

# Ordering ahead costs 20 and buying costs 50. Each month lacks 50, 20 or nothing, and what is left can be kept.
TREE = Path(__file__).parents[3] / "benchmarks/tree.toml"
VARIANTS = """
[variants.two_stage]
remove = ["variables.order.adapts_to"]
variables.order.over = ["t"]
constraints.balance.rule = "level[s,t] == level[s,t-1] + inflow[s,t] + order[t] + buy[s,t] - spill[s,t] - 70"
objective.minimize = "expected(sum(20 * order[t] + 50 * buy[s,t] for t) for s)"

[variants.foresight]
remove = ["variables.order.adapts_to"]

[variants.dear]
objective.minimize = "expected(sum(90 * order[s,t] + 50 * buy[s,t] for t) for s)"

[variants.leaking]
uncertain.leak = { min = 0, max = 5 }
constraints.balance.rule = "level[s,t] + leak <= level[s,t-1] + inflow[s,t] + order[s,t] + buy[s,t] - 70"
"""
CERTAIN = """
sets.t = [1, 2]
variables.order = { over = ["t"], min = 7 }
objective.minimize = "sum(order[t] for t)"
"""


@pytest.fixture(autouse=True)
def tree(depot):
    shutil.copy(TREE, "base.toml")
    Path("tree.toml").write_text(f'extends = "base.toml"\nparameters.months = 2\n{VARIANTS}')
    Path("certain.toml").write_text(CERTAIN)


def order(run, line):
    return np.array(run(f"solve {line} --json").json["variables"]["order"]["data"])


@pytest.fixture
def saved(run):
    """The root of this plan orders 50: a unit costs 20, and saves 50 / 3 now or more than 10 in the next month."""
    assert order(run, "tree.toml -o plan.json")[:, 0] == near(50)


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize(
    "other", ["tree.toml@dear", "tree.toml@dear --set months=3", "tree.toml@dear,foresight", "tree.toml@two_stage"]
)
def test_fix_pins_the_root_and_nothing_later(run, other):
    found = order(run, f"{other} --fix plan.json")
    assert found[..., 0] == near(50)
    assert found[..., 1:] == near(0)


@pytest.mark.usefixtures("saved")
def test_the_root_is_pinned_in_a_spec_without_scenarios(run):
    assert order(run, "certain.toml --fix plan.json") == near([50, 7])


def test_a_plan_without_scenarios_pins_the_root(run):
    run("solve certain.toml -o certain.json")
    assert order(run, "tree.toml@dear --set months=3 --fix certain.json") == near(np.tile([7, 0, 0], (27, 1)))


def test_a_tree_without_a_root_takes_no_pin(run):
    run("solve certain.toml -o certain.json")
    done = run("solve tree.toml --set variables.order.adapts_to=inflow --fix certain.json")
    assert (done.code, "None of the saved plan's variables (order) can be pinned" in done.err) == (2, True)


@pytest.mark.parametrize("suffix", ["json", "nc"])
def test_a_saved_result_keeps_its_nodes_and_its_figures(run, suffix):
    run(f"solve college_fund --information -o plan.{suffix}")
    result = read_result(f"plan.{suffix}")
    assert result.stages == {"hold": "tree"}
    assert [len(np.unique(result.nodes["hold"].data[:, step, 0])) for step in range(3)] == [1, 2, 4]
    assert result.observed["market"].data[1].tolist() == [0, 0, 1]
    assert result.information.wait_and_see == near(10.497004)
    # At their mean growth, stocks are better.
    np.testing.assert_allclose(result.information.mean_decisions["hold"].data, [[55, 0], *[[np.nan] * 2] * 2])


def test_the_spreadsheets_hold_the_figures_and_no_nodes(run):
    run("solve farmer --information -o farmer.xlsx")
    run("solve college_fund --information -o fund/")
    summary = {row[0]: row[1] for row in openpyxl.load_workbook("farmer.xlsx")["Summary"].values}
    assert (summary["evpi"], summary["vss"]) == near((7015.5556, 1150))
    with open("fund/contents.csv", encoding="utf-8-sig") as file:
        kinds = {row["kind"] for row in csv.DictReader(file)}
    assert "mean_plan" in kinds
    assert not kinds & {"node", "observed"}


def test_the_terminal_gives_the_root_and_the_figures(run):
    printed = " ".join(run("solve tree.toml --set months=1 --information").out.split())
    assert "Tree of s: 3 scenarios in 2 stages, with 1 and 3 nodes Before any news order[1] 20" in printed
    assert f"A perfect forecast is worth {900 - 20 * (50 + 20) / 3:.3f}" in printed


def test_diff_compares_the_roots_and_the_figures(run):
    run("solve tree.toml --set months=1 --information -o one.json")
    for other in ("tree.toml", "tree.toml@two_stage"):
        found = run(f"diff one.json {other} --json").json["results"]
        assert [(root["at"], root["a"], root["b"]) for root in found["roots"]] == [({"t": 1}, near(20), near(50))]
    assert {figure["name"]: (figure["a"], figure["b"]) for figure in found["information"]}["vss"] == (0, None)
    printed = run("diff one.json tree.toml").out
    assert "At the root of the tree" in printed
    assert "A perfect forecast is worth" in printed


def test_a_sweep_has_a_column_for_the_root(run):
    run("sweep tree.toml --vary months=1,2 --workers 1 -o runs.csv")
    with open("runs.csv", encoding="utf-8-sig") as file:
        assert [float(row["order[1]"]) for row in csv.DictReader(file)] == near([20, 50])


def test_evaluate_keeps_the_root_and_decides_the_rest_anew(run):
    # The plan orders 25. Without the leak, the dry month then buys 25.
    run("solve tree.toml@leaking --set months=1 -o plan.json")
    Path("dry.csv").write_text("sample,leak\n1,0\n")
    line = "evaluate tree.toml@leaking --set months=1 --fix plan.json --samples dry.csv --workers 1 --json"
    assert run(line).json["objective"]["mean"] == near(20 * 25 + 50 * 30 / 3)
    assert run(f"{line} --recourse solve").json["objective"]["mean"] == near(20 * 25 + 50 * 25 / 3)


def test_a_bare_name_is_typeset_within_its_scenario(run):
    printed = " ".join(run("compile tree.toml --set variables.order.adapts_to=inflow --explain").out.split())
    assert "The scenarios in which inflow[s, t'] for t has" in printed


def nodes_on(visit):
    return [" ".join(text.split()) for text in visit.page.locator(".node").all_inner_texts()]


def test_the_page_draws_the_tree_and_the_figures(run, open_page):
    text = Path(TREE.parents[1], "specs/textbook/college_fund.toml").read_text()
    Path("fund.toml").write_text(text.replace('"low"', '"<b>low"').replace("low =", '"<b>low" ='))
    run("solve fund.toml --information -o report.html")
    visit = open_page("report.html")
    visit.assert_sound()
    nodes = nodes_on(visit)
    assert len(nodes) == 7
    assert nodes[0] == "Before any news 100%, 8 scenarios hold[1, stocks] 41.4793 k$ hold[1, bonds] 13.5207 k$"
    assert nodes[-1] == "market[2] = <b>low 25%, 2 scenarios hold[3, stocks] 64 k$ hold[3, bonds] 0 k$"
    assert visit.page.locator("b").count() == 0
    assert "Objective with a perfect forecast 10.497 k$" in " ".join(visit.text.split())


def test_the_page_cuts_a_large_tree_and_says_so(run, open_page):
    run("solve tree.toml --set months=5 -o deep.html")
    visit = open_page("deep.html")
    assert len(nodes_on(visit)) == 1 + 3 + 9
    assert "Only the first 3 stages are drawn" in visit.text
    run("solve tree.toml --set months=4 --set inflow=s -o wide.html")
    assert nodes_on(open_page("wide.html"))[-1] == f"65 more, not drawn {65 / 81:.1%}"
