"""xlsx and Parquet, whose cells have types."""

import io
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

T = "t = [1, 2]"
P = 'over = ["t"], column = "x"'
HOURS = 't = { from = 2024-01-01T22:00:00, to = 2024-01-01T23:00:00, step = "1h" }'


def test_the_sheet_is_the_one_with_the_columns(bench):
    data = [["A title"], [], [None, "T", "x"], [None, 1, 1.234], [None, "2", "2,5"], [None, "Sum", 3.734]]
    assert bench.read(T, P, bench.workbook(about=[["Read me"]], data=data)) == [1.234, 2.5]


def test_several_sheets_need_a_choice(bench):
    book = bench.workbook(low=[["t", "x"], [1, 1], [2, 2]], high=[["t", "x"], [1, 3], [2, 4]])
    assert bench.read(T, P + ', sheet = "High"', book) == [3, 4]
    assert 'sheet = "low"' in bench.spec_error(T, P, book)
    assert "Did you mean high?" in bench.spec_error(T, P + ', sheet = "hihg"', book)


def test_decimal_applies_to_text_cells_only(bench):
    book = bench.workbook(s=[["t", "x"], [1, 1.234], [2, "1.234"]])
    assert bench.read(T, P + ', decimal = ","', book) == [1.234, 1234]


@pytest.mark.parametrize(
    ("cell", "words"), [("=1+1", "no saved result"), (date(2024, 5, 1), "a date"), ("#REF!", "not a number")]
)
def test_cells_that_are_no_numbers(bench, cell, words):
    message = bench.spec_error(T, P + ", default = 0", bench.workbook(s=[["t", "x"], [1, 1], [2, cell]]))
    assert words in message
    assert "(sheet s)" in message
    assert "row 3" in message


def rewritten(book, old, new):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as before, zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as after:
        assert old in before.read("xl/worksheets/sheet1.xml")
        for part in before.namelist():
            after.writestr(part, before.read(part).replace(old, new))
    return saved.getvalue()


def test_a_formula_is_read_by_its_saved_result(bench):
    book = bench.workbook(s=[["t", "x"], [1, 77], [2, 88]])
    book = rewritten(book, b"<v>77</v>", b"<f>7*11</f><v>77</v>")
    book = rewritten(book, b't="n"><v>88</v>', b't="str"><f>""</f><v></v>')
    assert bench.read(T, P, book) == [77, None]


def test_a_wrongly_stated_size_cuts_nothing_off(bench):
    book = rewritten(bench.workbook(s=[["t", "x"], [1, 3], [2, 4]]), b'ref="A1:B3"', b'ref="A1:B2"')
    assert bench.read(T, P, book) == [3, 4]


def test_the_size_limit_holds_for_the_unpacked_workbook(bench, monkeypatch):
    book = rewritten(bench.workbook(s=[["t", "x"]]), b"<sheetData>", b"<sheetData>" + b" " * 200_000)
    monkeypatch.setenv("HEDGESPEC_MAX_FILE_BYTES", "100000")
    assert "once unpacked" in bench.spec_error(T, P, book)


def test_time_cells_are_rounded_and_need_no_format(bench):
    rows = [["t", "x"], [datetime(2024, 1, 1, 21, 59, 59, 998_000), 1], [datetime(2024, 1, 1, 23), 2]]
    assert bench.read(HOURS, P + ', format = "%d.%m.%Y %H:%M"', bench.workbook(s=rows)) == [1, 2]


@pytest.mark.parametrize("midnight", [timedelta(days=1), "24:00"])
def test_a_date_cell_with_a_time_cell(bench, midnight):
    rows = [["day", "until", "x"], [date(2024, 1, 1), time(23), 1], [date(2024, 1, 1), midnight, 2]]
    assert bench.read(HOURS, P + ', time = ["day", "until"], marks = "end"', bench.workbook(s=rows)) == [1, 2]


@pytest.mark.parametrize(("epoch", "new_year"), [(WINDOWS_EPOCH, 45292), (MAC_EPOCH, 43830)])
@pytest.mark.parametrize("midnight", [1, 1 - 1e-12, 1 + 1e-9])
@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm", "yyyy-mm-dd h:mm"])
def test_24_00_is_the_next_midnight_in_both_date_systems(bench, epoch, new_year, midnight, shown_as):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["day", "until", "x"])
    for row, until in enumerate([23 / 24, midnight], 2):  # as the file holds them: in days
        book.active.append([new_year, until, row - 1])
        book.active.cell(row, 1).number_format, book.active.cell(row, 2).number_format = "yyyy-mm-dd", shown_as
    book.save(saved := io.BytesIO())
    assert bench.read(HOURS, P + ', time = ["day", "until"], marks = "end"', saved.getvalue()) == [1, 2]


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(saved := io.BytesIO())
    return saved.getvalue()


def test_parquet(bench):
    assert bench.read(T, P, parquet(t=[2.0, 1.0], x=pl.Series([0.1, None], dtype=pl.Float32))) == [None, 0.1]
    assert bench.read('t = ["a", "b"]', P, parquet(t=pl.Series(["b", "a"], dtype=pl.Categorical), x=[True, False])) == [
        0,
        1,
    ]
    assert "damaged" in bench.spec_error(T, P, parquet(t=[1], x=[1])[:-20])
    assert "not a number" in bench.spec_error(T, P, parquet(t=[1], x=[[1, 2]]))


def test_parquet_times_keep_their_zone(bench):
    times = pl.Series([datetime(2024, 7, 1, tzinfo=UTC)]).dt.convert_time_zone("Europe/Lisbon")
    assert bench.members('column = "t"', parquet(t=times)) == ["2024-07-01T01:00:00+01:00"]
