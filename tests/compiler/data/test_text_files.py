"""CSV and TSV as people save them."""

import hashlib
import subprocess
import sys

import pytest

from hedgespec.compiler.data import files
from hedgespec.compiler.data.columns import read_columns
from hedgespec.schemas.errors import SpecError

T = "t = [1, 2, 3]"
P = 'over = ["t"], column = "load"'
ROWS = P + ', rows = ["t"]'
CLEAN = "t,load\n1,1.5\n2,-2\n3,1000\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",,,\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", "),
        CLEAN.upper(),
        CLEAN + "\x1a",
        *(CLEAN.encode(codec) for codec in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        '"t","load"\n"1","1.5"\n"2","-2"\n"3","1,000"\n',
        't, load, why\n1, 1.5, "a, b"\n2, -2, 5" pipe\n3, 1e3, "two\nlines"\n',
        "sep=;\nt;load\n1;1,5\n2;−2\n3;1.000\n",
        "t;load\n1,0;1,5\n2,0;-2\n3,0;1\xa0000\n",
        "t;load\n01;1.5\n02;-2\n03;1'000\n",
        'A "title, with a quote\nLoad,\n\n' + CLEAN,
        "t,load\nh,MW\n1,1.5\n2,-2\n3,1000\n",
        "t,load\n,[MW]\n1,1.5\n2,-2\n3,1000\n",
        "t,load\n1,1.5\nt,load\n2,-2\n3,1000\n",
        CLEAN + "Total,999.5\n",
        CLEAN + "\nNotes\nSource: an office, 2024\nAll rights reserved, now, and for ever\n",
        CLEAN + "End\n",
    ],
)
@pytest.mark.parametrize("parameter", [P, ROWS])
def test_every_way_of_saving_gives_the_same_numbers(bench, content, parameter):
    assert bench.read(T, parameter, content) == [1.5, -2, 1000]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234", "2.500", "7"], ",", [1.234, 2.5, 7]),
        (["1.234", "2,5", "7"], ";", [1234, 2.5, 7]),
        (["1,234", "2.5", "7"], ";", [1234, 2.5, 7]),
        (["1,234", "0,500", "7"], ";", [1.234, 0.5, 7]),
        (["1.234", "1.000.000", "7"], ";", [1234, 1e6, 7]),
        (["1,23,456", "1.5", "7"], ";", [123456, 1.5, 7]),
        (["1,5E-3", "-inf", "TRUE"], ";", [0.0015, float("-inf"), 1]),
        (["5%", "12,5 %", "0"], ";", [0.05, 0.125, 0]),
        (["-", "n/a", "7"], ",", [None, None, 7]),
    ],
)
def test_the_decimal_mark_follows_from_the_column(bench, cells, delimiter, expected):
    content = f"t{delimiter}load\n" + "".join(f"{t}{delimiter}{cell}\n" for t, cell in enumerate(cells, 1))
    assert bench.read(T, P, content) == expected


def test_one_column_of_decimal_commas(bench):
    assert bench.read(T, ROWS, "load\n1,5\n2\n3,25\n") == [1.5, 2, 3.25]


def test_rows_that_are_not_read_may_settle_the_mark(bench):
    assert bench.read("t = [1]", P, "t;load\n1;1,234\n2;0,5\n") == [1.234]


def test_a_point_among_semicolons_needs_evidence(bench):
    assert bench.read("t = [1]", P, "t;load;other\n1;1.234;0.5\n") == [1.234]
    assert bench.read("t = [1]", P + ', decimal = ","', "t;load\n1;1.234\n") == [1234]
    assert bench.read("t = [1]", P, "t\tload\n1\t1.234\n") == [1.234]
    assert "decimal" in bench.notes


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t;load\n1;1.234\n", ["'1.234'", "line 2", 'decimal = "," for 1234']),
        ("t\tload\tother\n1\t1.234\t0,5\n", ["'1.234'", "decimal"]),
        ('t,load\n1,"1,234"\n', ["'1,234'", "decimal"]),
        ("t;load\n1;1.5\n2;2,5\n3;3,5\n", ["'1.5'", "line 2", "other decimal mark"]),
        ("t,load\n1,1\n2,2,5\n3,3\n", ["more cells", "line 3"]),
        ("t,load\n1,1\n2,2,,,5\n3,3\n", ["more cells", "line 3"]),
        ("t,load\n1,1\n\n2,5 kW\n", ["'5 kW'", "column load", "line 4"]),
        ("t,load\n1,1\n2,2\n3,abc\n", ["'abc'", "line 4"]),
        ("t,load\n1,abc\n2,2\n3,3\n", ["'abc'", "line 2"]),
        ("t,load\n1,#DIV/0!\n2,2\n", ["#DIV/0!"]),
        ("t,load\n1,1 2\n", ["not a number"]),
        ("t,load\n1,1_000\n", ["not a number"]),
        ("t,load\n1,1e999\n", ["overflows"]),
        ("t,load\n1,5%\n2,7\n", ["percent", "line 3"]),
        ("t,load\n1,1\n,2\n3,3\n", ["blank cell in column t", "line 3"]),
        ("t,load\n1,1\n2,2\n1,3\n", ["t = 1", "line 2 and line 4"]),
        ('t,load\n1,"1\n2,2\n3,3\n', ["quote", "line 2"]),
        ('t,load,why\n1,1,"a\n2,2,b\n3,3,c"\n', ["quote", "line 2"]),
        ("t,load,load\n1,1,2\n", ["2 columns"]),
        ("t,LOAD,Load\n1,1,2\n", ["2 columns"]),
        ("t,laod\n1,1\n", ["no column load", "Did you mean laod?"]),
        ("hour,load\n1,1\n", ["no column t", "keys", "rows"]),
        ("", ["empty"]),
        (b"\xd0\xcf\x11\xe0 and so on", [".xls"]),
        (b"PK\x03\x04 and so on", ["damaged"]),
        (b"t,load\n1,\x00\n", ["not a text file"]),
    ],
)
def test_what_cannot_be_right_is_refused(bench, content, words):
    message = bench.spec_error(T, P + ", default = 0", content)
    assert [word for word in ["parameters.p", "f.csv", *words] if word not in message] == []


def test_an_error_points_at_the_declaration_and_at_the_cell(bench):
    with pytest.raises(SpecError) as caught, bench.open(T, P, "t,load\n1,1\n2,x\n").document.located():
        bench.values()
    declaration, cell = caught.value.problems[0].places
    assert (declaration.line, cell.file, cell.line, cell.text[slice(*cell.mark)]) == (4, "f.csv", 3, "x")


def test_a_missing_entry_is_explained(bench):
    assert bench.read(T, P, "t,load\n1,\n2,n/a\n") == [None] * 3
    assert [bench.data.why_missing("p", flat)[0] for flat in range(3)] == [
        "f.csv has a blank cell in column load, line 2",
        "f.csv has 'n/a' in column load, line 3",
        "f.csv has no row for it",
    ]


def test_a_total_does_not_make_up_for_a_missing_row(bench):
    assert "has 2 rows, but `rows` needs 3" in bench.spec_error(T, ROWS, "t,load\n1,1\n2,2\nTotal,3\n")


def test_short_rows_are_noted(bench):
    assert bench.read(T, P, "t,load,x\n1,1,0\n2,2\n3,3,\n") == [1, 2, 3]
    assert "1 row with fewer cells than the others, first on line 3" in bench.notes


def test_encodings(bench):
    content, parameter = "g;Größe\nŁódź;1\n", 'over = ["g"], column = "größe"'
    assert bench.read('g = ["Łódź"]', parameter + ', encoding = "cp1250"', content.encode("cp1250")) == [1]
    assert bench.read('g = ["Köln"]', parameter, "g;Größe\nKöln;1\n".encode("cp1252")) == [1]
    assert "encoding" in bench.notes
    assert "not an `encoding`" in bench.spec_error(T, P + ', encoding = "rot13"', CLEAN)
    assert "not utf-8 text, on line 1" in bench.spec_error(T, P + ', encoding = "utf-8"', content.encode("cp1250"))


@pytest.mark.parametrize("member", ["£", "ÆØÅ", "€/MWh", "encoding=cp1252 é"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("value", [1, 12])  # an even number of bytes is also valid UTF-16
def test_a_few_letters_among_numbers_are_decoded(bench, member, encoding, value):
    assert bench.members('column = "t"', f"t;x\n{member};{value}\n".encode(encoding)) == [member]
    assert ("Windows-1252" in bench.notes) == (encoding == "cp1252")


def test_numbers_are_read_beside_letters_of_an_unknown_encoding(bench):
    assert bench.read(T, P, "t,load,town\n1,1,Zürich\n2,2,a\n3,3,b\n".encode("cp850")) == [1, 2, 3]
    assert "add `encoding`" in bench.notes


@pytest.mark.parametrize("end", [b"\xe9", b"\xe9\n", b"\0\0\0\0"])
def test_bytes_that_contradict_the_byte_order_mark_are_an_error(bench, end):
    assert "not a text file, or mixes several encodings" in bench.spec_error(T, P, CLEAN.encode("utf-8-sig") + end)


@pytest.mark.parametrize("end", ["", "\n"])
def test_a_stray_zero_byte_is_not_taken_for_utf_16(bench, end):
    assert "not a text file" in bench.spec_error(T, P, f"t,load,Größe\n1,1,\0\n2,2,€\n3,3,€{end}")


def test_a_given_delimiter(bench):
    assert bench.read(T, P + ', delimiter = " "', "t   load\n1   4\n2  55\n3 666\n") == [4, 55, 666]


def test_a_file_is_read_once_and_has_a_digest(bench, monkeypatch):
    reads, read_bytes = [], files.read_bytes
    monkeypatch.setattr(files, "read_bytes", lambda *names: reads.append(names) or read_bytes(*names))
    bench.open('t = { file = "f.csv", column = "t" }', P, CLEAN, f'q = {{ file = "f.csv", {P}, delimiter = "," }}')
    assert bench.values().tolist() == bench.values("q").tolist()
    assert len(reads) == 1
    assert bench.data.digests == {"f.csv": hashlib.sha256(CLEAN.encode()).hexdigest()}


def test_a_packed_document_needs_no_disk(bench):
    bench.open(T, P, CLEAN)
    bench.data.document = bench.document.packed()
    (bench.folder / "f.csv").unlink()
    assert bench.values().tolist() == [1.5, -2, 1000]


def test_a_missing_or_oversized_file(bench, monkeypatch):
    (bench.folder / "day.csv").write_text(CLEAN)
    assert "Did you mean day.csv?" in bench.spec_error(T, P + ', file = "dai.csv"')
    monkeypatch.setenv("HEDGESPEC_MAX_FILE_BYTES", "10")
    assert "HEDGESPEC_MAX_FILE_BYTES" in bench.spec_error(T, P + ', file = "day.csv"')


def test_columns_without_a_spec(bench):
    (path := bench.folder / "history.csv").write_text("History\nSample;wind\na;1,5\nb;\na;2\n")
    columns = read_columns(path, ["sample", "wind"])
    assert columns.positions("sample", columns.members("sample")).tolist() == [0, 1, 0]
    assert columns.numbers("wind", blanks=True)[[0, 2]].tolist() == [1.5, 2]
    with pytest.raises(SpecError, match="blank cell in column wind, line 4"):
        columns.numbers("wind")


def test_a_legend_below_the_columns_is_no_data(tmp_path):
    rows = "".join(f"20200101:{hour:02}10,{hour}.5,0.0\n" for hour in range(6))
    legend = "\nP: what is made (W)\nQ(i): 1 means that it is filled in\n\n\n\nSomeone (c) 2001-2020"
    (path := tmp_path / "export.csv").write_text(f"Height (m):\t12\n\ntime,P,Q(i)\n{rows}{legend}")
    columns = read_columns(path, ["P"])
    assert columns.numbers("P").tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert "a footer of 3 rows is skipped" in columns.notes[0]


def test_no_reader_is_imported_before_a_file_is_read():
    code = "import sys, hedgespec.compiler.data.store; print({'pandas', 'polars', 'openpyxl'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
