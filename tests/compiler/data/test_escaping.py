"""A CSV file that we wrote, with its apostrophes against formulas, is data for another spec."""

import csv
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hedgespec
from hedgespec.compiler.data.escaping import escape, unescape
from hedgespec.results.sheets import Sheet, write_csv

TEXTS = ["-10%", "+10%", "=1+1", "@home", "-", "-5", "'-10%", "''-10%", "'-5", "' =a", "'s-Hertogenbosch", "'", "a'-b"]
LISTED = f"t = {json.dumps(TEXTS)}"
NUMBERS = list(range(len(TEXTS)))


@pytest.fixture
def ours(tmp_path):
    def content(header, *rows):
        write_csv(tmp_path / "ours.csv", Sheet("", header, rows))
        return (tmp_path / "ours.csv").read_bytes()

    return content


@settings(derandomize=True, max_examples=300)
@given(st.text("'=+-@ \t\r\n\xa01a", max_size=5))
def test_any_text_comes_back_and_none_is_a_formula(text):
    cell = escape(text)
    assert unescape(cell) == text
    assert not cell.lstrip().startswith(tuple("=+-@")) or cell[1:].isdigit()


@pytest.mark.parametrize("remark", ["", "two\nlines"], ids=["by polars", "by the csv module"])
def test_members_of_a_set_and_keys(bench, ours, remark):
    content = ours(["t", "p", "remark"], *((text, number, remark) for number, text in enumerate(TEXTS)))
    assert bench.members('column = "t"', content) == TEXTS
    assert bench.read(LISTED, 'over = ["t"]', content) == NUMBERS


def test_members_in_the_header(bench, ours):
    assert bench.read(LISTED, 'over = ["t"], columns = "t"', ours(TEXTS, NUMBERS)) == NUMBERS


def test_a_named_column_a_selection_and_a_value(bench, ours):
    content = ours(["case", "-x", "'-x"], ["-a", "-10%", "-20%"], ["'-a", "-30%", "+40%"])
    assert bench.read("", """column = "-x", select = { case = "-a" }""", content) == pytest.approx(-0.1)
    assert bench.read("", """column = "'-x", select = { case = "'-a" }""", content) == pytest.approx(0.4)


def test_the_values_of_a_lookup(bench, ours):
    content = ours(["k", "p"], [1, "'-10%"], [2, "-10%"])
    assert bench.read(f"{LISTED}\nk = [1, 2]", 'over = ["k"], in = "t"', content) == [TEXTS.index("'-10%"), 0]


def test_a_member_whose_own_apostrophe_is_not_doubled_in_the_file_still_matches(bench):
    assert bench.read("""t = ["'-a", "'b"]""", 'over = ["t"]', "t,p\n'b,2\n'-a,1\n") == [1, 2]


def test_a_guard_that_a_spreadsheet_has_kept_in_a_workbook_still_matches(bench):
    assert bench.read('t = ["-a", "b"]', 'over = ["t"]', bench.workbook(s=[["t", "p"], ["'-a", 1], ["b", 2]])) == [1, 2]


def test_a_result_is_data_for_the_next_spec(tmp_path):
    first = {"sets": {"t": TEXTS}, "parameters": {"p": {"over": ["t"], "value": NUMBERS}}}
    variables = {"variables": {"x": {"over": ["t"], "fixed": "p[t] + 1"}}}
    hedgespec.solve(first | variables, output=tmp_path / "plan")
    file = {"file": str(tmp_path / "plan" / "x.csv")}
    with open(file["file"], newline="") as written:
        assert list(csv.reader(written))[1] == ["'-10%", "1.0"]
    second = {"sets": {"t": file}, "parameters": {"p": {"over": ["t"], "column": "x", **file}}}
    plan = hedgespec.solve(second | variables)["x"].to_series()
    assert plan.to_dict() == {text: number + 2 for number, text in enumerate(TEXTS)}
