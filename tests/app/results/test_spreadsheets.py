import csv
from datetime import datetime

import openpyxl
import pytest
from made_up_results import HOURS, SITES, infeasible_result, rich_result

from hedgespec.results import sheets, write_result
from hedgespec.results.sheets import Sheet, write_xlsx


def rows_of(file):
    with open(file, encoding="utf-8-sig", newline="") as text:
        return list(csv.reader(text))


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("book") / "plan.xlsx"
    write_result(rich_result(), path)
    return openpyxl.load_workbook(path)


def test_the_workbook_opens_on_a_summary_with_units(book):
    assert book.sheetnames[0] == "Summary"
    summary = {row[0]: row[1:3] for row in book["Summary"].values}
    assert summary["status"][0] == "optimal"
    assert summary["objective"] == (1234.5, "€")
    assert summary["term: 40 * size"] == (170, "€")
    assert summary["size"] == (4.25, "MWh")


def test_arrays_with_the_same_dimensions_share_a_sheet(book):
    header, *rows = book["t"].values
    assert header == ("t", "dual.level", "violation.serve", "worst.xi", "min.xi", "max.xi")
    assert [row[0] for row in rows] == HOURS
    assert rows[2][1:] == (0, 0.5, 3, -1, 3)
    header, *rows = book["s, t"].values
    assert (header, rows[-1]) == (("s", "t", "level [MWh]"), ("wet", HOURS[-1], 9.5))
    assert book["day"]["A2"].value == datetime(2024, 2, 29)


def test_text_in_the_workbook_is_never_a_formula(book):
    assert [row[0] for row in book["site"].values][1:] == SITES
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} <= {"s", "n", "d"}


def test_slopes_are_listed_by_their_members(book):
    assert list(book["Slopes"].values)[1:] == [
        ("pair", "n = 3, k = 1", "xi", f"t = {HOURS[0]}", 0.5),
        ("pair", "n = 1, k = 3", "xi", f"t = {HOURS[3]}", -1.5),
    ]


def test_the_workbook_of_an_infeasible_model_holds_the_conflict(tmp_path):
    write_result(infeasible_result(), tmp_path / "plan.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["Conflict"].values)[1:] == [
        ("serve", "site = <b>", "size >= 5"),
        ("variables.size.max", None, "size <= 3"),
    ]


def test_sheet_names_fit_excel(tmp_path):
    names = ["a/b[c]", "x" * 40, "X" * 41, "history"]
    write_xlsx(tmp_path / "book.xlsx", [Sheet(name, ["h"], []) for name in names])
    assert openpyxl.load_workbook(tmp_path / "book.xlsx").sheetnames == [
        "a_b_c_",
        "x" * 31,
        "X" * 29 + "-2",
        "history-2",
    ]


def test_a_sheet_too_long_or_too_wide_goes_on_in_others(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "SHEET_ROWS", 3)
    monkeypatch.setattr(sheets, "SHEET_COLUMNS", 2)
    write_xlsx(tmp_path / "book.xlsx", [Sheet("t", ["t", "a", "b"], ((n, 10 * n, -n) for n in (1, 2, 3)), keys=1)])
    assert [list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "book.xlsx")] == [
        [("t", "a"), (1, 10), (2, 20)],
        [("t", "a"), (3, 30)],
        [("t", "b"), (1, -1), (2, -2)],
        [("t", "b"), (3, -3)],
    ]


def test_the_folder_has_a_long_table_for_each_array(tmp_path):
    write_result(rich_result(), tmp_path / "plan")
    header, *rows = rows_of(tmp_path / "plan" / "level.csv")
    assert header == ["s", "t", "level"]
    assert rows[5:] == [
        ["wet", hour, value] for hour, value in zip(HOURS, ["5.0", "6.0", "7.0", "8.0", "9.5"], strict=True)
    ]
    assert rows_of(tmp_path / "plan" / "size.csv") == [["size"], ["4.25"]]
    assert rows_of(tmp_path / "plan" / "Size-2.csv")[0] == ["n", "Size"]
    ratio = rows_of(tmp_path / "plan" / "ratio.csv")
    assert (ratio[2], ratio[4][0], ratio[5]) == (["'=1+1", ""], "北京", ["NA", "-3.0"])


def test_a_folder_loses_an_earlier_results_files_and_no_others(tmp_path):
    (tmp_path / "level.csv").write_text("mine")
    write_result(rich_result(), tmp_path)
    assert rows_of(tmp_path / "level-2.csv")[0] == ["s", "t", "level"]
    write_result(infeasible_result(), tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        "conflict.csv",
        "contents.csv",
        "level.csv",
        "summary.csv",
    ]
    assert (tmp_path / "level.csv").read_text() == "mine"
