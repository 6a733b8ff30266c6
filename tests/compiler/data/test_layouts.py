"""Long, wide and keyless tables; keys, lookups and `select`; sets from columns."""

import numpy as np
import pytest

from hedgespec.compiler.sets import Axis
from hedgespec.schemas.errors import SpecError

SETS = 'g = ["coal", "gas"]\nt = [1, 2, 3]'
G = 'over = ["g"], column = "x"'
GRID = [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("keys", "content"),
    [
        ('column = "x"', "t,g,x\n3,gas,6\n1,coal,1\n2, GAS ,5\n2,coal,2\n1,gas,4\n3,coal,3\n9,oil,0\n"),
        ('columns = "g"', "t,Gas,other,coal\n3,6,x,3\n1,4,x,1\n2,5,x,2\n"),
        ('columns = "t", keys = { g = "" }', ",1,2,3.0,4\ngas,4,5,6,0\ncoal,1,2,3,0\n"),
        ('columns = "g", rows = ["t"]', "Gas\n\ncoal,gas\n1,4\n2,5\n3,6\n"),
        ('columns = "t", rows = ["g"]', "Year,1\n1,2,3\n1,2,3\n4,5,6\n"),
        ('column = "x", rows = ["g", "t"]', "x\n1\n2\n3\n4\n5\n6\n"),
        ('column = "x", rows = ["t", "g"]', "x\n1\n4\n2\n5\n3\n6\n"),
        ('column = "x", rows = ["t"]', "g,x\ngas,4\ncoal,1\ncoal,2\ngas,5\ngas,6\ncoal,3\n"),
        (
            'columns = "t", select = { year = 2030, case = "high" }',
            "g,year,case,1,2,3\ncoal,2030.0,High,1,2,3\ngas,2030,High,4,5,6\ngas,2040,High,0,0,0\ngas,2030,Low,0,0,0\n",
        ),
    ],
)
def test_layouts(bench, keys, content):
    assert bench.read(SETS, f'over = ["g", "t"], {keys}', content) == GRID


def test_skipped_rows_are_counted(bench):
    assert bench.read(SETS, G, "g,x\noil,bad\ncoal,1\nsun,3\ngas,2\n") == [1, 2]
    assert "skipped 2 rows for members that g lacks" in bench.notes


def test_a_wide_table_may_lack_a_column(bench):
    assert bench.read(SETS, 'over = ["g"], columns = "g", default = 0', "gas,cole\n1,2\n") == [None, 1]
    assert bench.data.why_missing("p", 0)[0] == "f.csv has no column coal"
    assert "default for 'coal'" in bench.notes


def test_a_title_that_is_the_name_of_the_column(bench):
    assert bench.read(SETS, 'over = ["t"], rows = ["t"], column = "x"', "X,\nhour,x\n1,7\n2,8\n3,9\n") == [7, 8, 9]


def test_keys_are_never_missing_values(bench):
    assert bench.read('g = ["NA", "null", "007", "7"]', G, "g,x\n7,4\n007,3\nnull,2\nNA,1\n") == [1, 2, 3, 4]


def test_letter_case_must_leave_one_candidate(bench):
    assert bench.read('g = ["mw", "MW"]', G, "g,x\nMW,2\nmw,1\n") == [1, 2]
    assert "any of 'mw', 'MW'" in bench.spec_error('g = ["mw", "MW"]', G, "g,x\nMw,2\n")


def test_integer_keys_with_thousands_marks(bench):
    assert bench.read("g = [1, 1000]", G + ', decimal = ","', "g;x\n1.000;2\n1;1\n") == [1, 2]
    assert "decimal" in bench.spec_error("g = [1, 1000]", G, "g;x\n1.000;2\n")


def test_a_second_index_names_its_column(bench):
    content = "g,h,x\ncoal,gas,1\ngas,coal,2\n"
    assert bench.read(SETS, 'over = ["g", "h in g"], column = "x"', content) == [[None, 1], [2, None]]


def test_a_subset_reads_the_column_of_its_parent(bench):
    subset = bench.open(SETS, G, "g,x\ncoal,1\ngas,2\n").set("g").subset("clean", np.array([1]), False)
    assert bench.data.values("p", [Axis("clean", subset)], None).tolist() == [2]


def test_a_scalar_is_one_row(bench):
    content = "name,x\neta,0.9\nlife,20\n"
    assert bench.read(SETS, 'column = "x", select = { name = "life" }', content) == 20
    assert "select" in bench.spec_error(SETS, 'column = "x"', content)
    assert "Did you mean life?" in bench.spec_error(SETS, 'column = "x", select = { name = "lief" }', content)


def test_lookups(bench):
    lookup = 'over = ["t"], column = "x", in = "g"'
    assert bench.read(SETS, lookup, "t,x\n1,Gas\n2,\n3,coal\n") == [1, None, 0]
    assert "'gaz' in column x, line 2, which is not a member of g" in bench.spec_error(SETS, lookup, "t,x\n1,gaz\n")


def test_own_keys_lie_over_those_of_the_table(bench):
    table = '[tables.units]\nfile = "f.csv"\nkeys = { g = "name" }\nselect = { year = 1, case = "a" }'
    content = "name,year,case,x\ncoal,1,a,1\ncoal,2,a,2\ncoal,2,b,3\n"
    assert bench.read(SETS, G + ', table = "units", select = { year = 2 }', content, table) == [2, None]


def test_rows_must_match_for_each_key(bench):
    message = bench.spec_error(SETS, 'over = ["g", "t"], column = "x", rows = ["t"]', "g,x\ngas,1\ngas,2\n")
    assert "2 rows for g = gas, but `rows` needs 3" in message


@pytest.mark.parametrize(
    ("content", "members"),
    [
        ("t,x\nb,1\nNA,2\nb,3\n", ["b", "NA"]),
        ("t\n3\n1.0\n-2\n3\n", [3, 1, -2]),
        ("t\n01\n02\n", [1, 2]),
        ("t\n007\n010\n", ["007", "010"]),
        ("t\n01\n1\n", ["01", "1"]),
        ("t\n1.5\n2\n", ["1.5", "2"]),
        ("t\n1\n2\nslack\n", ["1", "2", "slack"]),
        ("t\ncoal\nCombined cycle gas turbine\n", ["coal", "Combined cycle gas turbine"]),
        ("t,x\ncoal,1\n\nCombined cycle gas turbine,2\n", ["coal", "Combined cycle gas turbine"]),
        ("t,x\ncoal,1\ngas,\n", ["coal", "gas"]),
        ("t,x\ncoal,tbd\ngas,1\noil,tbd\n", ["coal", "gas", "oil"]),
        ("t,x\n-,MW\ncoal,1\ngas,2\nTotal,3\n", ["coal", "gas"]),
        ("t,x\ncoal,1\ngas,2\nTotal,7\n", ["coal", "gas", "Total"]),
        ("t,x\ncoal,1\nSource: an office, 2024\n", ["coal"]),
        ("t,x\ncoal,a\n\nAll figures are provisional\n", ["coal"]),
        ("t,x\n1,1\n,2\n", [1]),
        ("t,x\n", []),
        ("t\n2024-01-01\n2024-01-02 06:00\n", ["2024-01-01T00:00:00", "2024-01-02T06:00:00"]),
        ("t\n2024-01-01T00:00+05:30\n", ["2024-01-01T00:00:00+05:30"]),
    ],
)
def test_a_set_from_a_column(bench, content, members):
    assert bench.members('column = "t"', content) == members


def test_a_hole_among_the_members(bench):
    with pytest.raises(SpecError, match="blank cell in column t, line 3"):
        bench.members('column = "t"', "t,x\na,1\n,2\nb,3\n")


@pytest.mark.parametrize(
    ("members", "words"),
    [("[1, 2, 1]", "1 twice"), ('[1, "a"]', "one kind"), ("[2024-01-01, 2024-01-01T00:00:00]", "twice")],
)
def test_listed_members_are_distinct_and_of_one_kind(bench, members, words):
    with pytest.raises(SpecError, match=words):
        bench.open(f"t = {members}").set()


def test_find_keeps_the_kinds_apart(bench):
    bench.open('t = [3, 10]\ng = ["3", "10"]\nnone = []')
    assert [bench.set().find(member) for member in (10, "10", 10.0, np.int64(3), "010", True, 4)] == [
        1,
        1,
        1,
        0,
        -1,
        -1,
        -1,
    ]
    assert [bench.set("g").find(member) for member in ("10", 10)] == [1, -1]
    assert bench.set("none").find("a") == -1
