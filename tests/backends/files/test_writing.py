"""A file, read back by a solver, gives the closed-form objective."""

from dataclasses import replace

import numpy as np
import pytest
from model_readers import READERS
from small_programs import CASES, INF, program

from hedgespec.backends.files.names import legal_names
from hedgespec.backends.files.writing import misread_numbers, write_model
from hedgespec.schemas.errors import SpecError

AWKWARD = ["flow[Zürich, new york]", "flow[Zurich,new-york]", "inflow", "free", "e1", "3x", "x[北京]", "a\nb: <= [", ""]
WRITABLE = [name for name, case in CASES.items() if "EXP" not in case.program.kind]
# From the solvers' descriptions of both formats. The words of a keyword follow each other, as they would in a file.
KEYWORDS = """
    minimize minimise minimum min maximize maximise maximum max multi objectives subject to such that st s.t. st. s.t
    lazy constraints user cuts bounds bound free general constraints generals gen gens integer integers int ints binary
    binaries bin bins semi continuous semis sos sos1 sos2 s1 s2 pwl pwlobj gencons scenario end constant objective obj
    and or abs norm poly exp log pow priority weight abstol reltol
    name objsense objsen objname rows columns rhs ranges quadobj qmatrix qcmatrix qsection csection sets endata marker
    intorg intend indicators lazycons usercuts pwlnam refrow n l g fr mi pl up lo fx bv li ui sc si
"""
NUMBER_LIKE = "e e1 e.1 e.x e_1 e[1] ee eel e+1 1 1e5 .5 -1 0x1f d1 inf infinity inflow nan nanny"


@pytest.fixture(params=[(reader, suffix) for reader in READERS for suffix in (".lp", ".mps")], ids="".join)
def read_back(request, tmp_path):
    """Writes a program in one format, and gives what one solver finds in the file."""
    reader, suffix = request.param

    def through_a_file(model, *names, **options):
        if reader == "highs" and model.kind not in ("LP", "MILP", "QP"):
            return None
        write_model(tmp_path / f"model{suffix}", model, *names, **options)
        return READERS[reader](tmp_path / f"model{suffix}")

    return through_a_file


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("constant", [0, -17.5])
def test_every_class_has_its_optimum(read_back, constant, maximise):
    found, expected = {}, {}
    for name in WRITABLE:
        model = replace(CASES[name].program, offset=CASES[name].program.offset + constant)
        names = AWKWARD[: len(model.cost)], AWKWARD[: len(model.row_lower)]
        if file := read_back(model, *names, maximise=maximise, comment="Minimize\nNAME"):
            found[name] = file.objective
            expected[name] = (CASES[name].objective + constant) * (-1 if maximise else 1)
    assert "linear" in found
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_every_kind_of_bound_and_name(read_back):
    names = [*AWKWARD, "x" * 300, "x" * 301, "RHS", "objective"]
    lower = [-INF, -INF, -7, 2, 0, 0, -INF, 0, 0, 0, 0, 0, 0]
    upper = [INF, -2, -3, 2, INF, INF, 5, 1, 1, 1, 1, 1, 1]
    rows = [([1] + [0] * 12, -4, 9), ([0] * 4 + [1] + [0] * 8, -INF, 6.5), ([0] * 7 + [1] * 6, 1, 2.5)]
    cost = [1, -1, 1, 1, -1, 0, -1, -1, -1, -1, -1, -1, -1]
    found = read_back(program(cost, rows, lower, upper, integer=[4, 12]), names, names[-3:])
    assert found.objective == pytest.approx(-4 + 2 - 7 + 2 - 6 - 5 - 2.5)


@pytest.mark.parametrize("case", [str.lower, str.upper, str.title])
@pytest.mark.parametrize("lower, upper, integer, least", [(-3, 7, True, -2), (-INF, INF, False, -2.5)])
def test_no_name_is_taken_for_a_keyword_or_a_number(read_back, case, lower, upper, integer, least):
    names = [case(word) + members for members in ("", "[1]") for word in f"{KEYWORDS} {NUMBER_LIKE}".split()]
    ones, integers = np.ones(len(names)), range(len(names) * integer)
    rows = [(unit, -2.5, INF) for unit in np.diag(ones)]
    found = read_back(program(ones, rows, lower * ones, upper * ones, integers, offset=4.0), names, names)
    assert found.objective == pytest.approx(4 + least * len(names))
    assert set(legal_names(names)) <= found.columns & found.rows


def test_a_column_in_no_row_keeps_its_bounds_and_type(read_back):
    no_whole_number = program([1, 0], [([1, 0], 1, INF), ([1, 1], -INF, INF)], [0, 0.2], [9, 0.8], integer=[1])
    assert read_back(no_whole_number, ["x", "idle"], ["row", "free_row"]).objective is None


def test_names_stay_readable_and_apart():
    assert legal_names(AWKWARD[:4]) == ["flow(Zurich,new_york)", "flow(Zurich,new_york)~2", "_inflow", "_free"]
    assert legal_names(["energy", "e[1]", "max[1]", "scenarios"]) == ["energy", "e(1)", "max(1)", "scenarios"]


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(SpecError, match="exponential"):
        write_model(tmp_path / "model.lp", CASES["exponential"].program, ["x", "y"], [], False)
    with pytest.raises(SpecError, match="above its upper limit"):
        write_model(tmp_path / "model.mps", program([1], [([1], 2, 1)]), ["x"], ["chain"], False)
    assert not list(tmp_path.iterdir())


def test_numbers_that_a_reader_would_change_are_named():
    assert misread_numbers(program([1e-12, 1], [([1e-8, 0], 1e-12, INF)], upper=[1e19, INF])) == []
    small, large = misread_numbers(program([1, 1], [([-3e-10, 1], 1, INF)], lower=[-2e20, 0]))
    assert "3e-10, which a solver may take for 0" in small and "2e+20, which a solver may take for infinity" in large
