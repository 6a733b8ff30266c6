"""A file, read back by a solver, gives the closed-form objective."""

import highspy
import pyscipopt
import pytest
from small_programs import CASES, INF, program

from hedgespec.backends.file_names import legal_names
from hedgespec.backends.files import write_model
from hedgespec.schemas.errors import SpecError

AWKWARD = ["flow[Zürich, new york]", "flow[Zurich,new-york]", "inflow", "free", "e1", "3x", "x[北京]", "a\nb: <= [", ""]
WRITABLE = [name for name, case in CASES.items() if len(case.x) and "EXP" not in case.program.kind]


def by_scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"nlp/disable": True, "limits/gap": 1e-6})
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


def by_highs(path):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    assert model.readModel(str(path)) == highspy.HighsStatus.kOk
    model.run()
    return model.getObjectiveValue()


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("name", WRITABLE)
def test_read_back(name, suffix, maximise, tmp_path):
    model, path = CASES[name].program, tmp_path / f"model{suffix}"
    write_model(path, model, AWKWARD[: len(model.cost)], AWKWARD[: len(model.row_lower)], maximise)
    expected = pytest.approx(-CASES[name].objective if maximise else CASES[name].objective, rel=1e-5, abs=1e-5)
    assert by_scip(path) == expected
    if model.kind in ("LP", "MILP", "QP"):
        assert by_highs(path) == expected


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_every_kind_of_bound_and_name(suffix, tmp_path):
    names = [*AWKWARD, "x" * 300, "x" * 301, "RHS", "objective"]
    lower = [-INF, -INF, -7, 2, 0, 0, -INF, 0, 0, 0, 0, 0, 0]
    upper = [INF, -2, -3, 2, INF, INF, 5, 1, 1, 1, 1, 1, 1]
    rows = [([1] + [0] * 12, -4, 9), ([0] * 4 + [1] + [0] * 8, -INF, 6.5), ([0] * 7 + [1] * 6, 1, 2.5)]
    cost = [1, -1, 1, 1, -1, 0, -1, -1, -1, -1, -1, -1, -1]
    path = tmp_path / f"model{suffix}"
    write_model(path, program(cost, rows, lower, upper, integer=[4, 12]), names, names[-3:], False)
    assert by_highs(path) == by_scip(path) == pytest.approx(-4 + 2 - 7 + 2 - 6 - 5 - 2.5)


def test_names_stay_readable_and_apart():
    assert legal_names(AWKWARD[:4]) == ["flow(Zurich,new_york)", "flow(Zurich,new_york)~2", "_inflow", "_free"]


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(SpecError, match="exponential"):
        write_model(tmp_path / "model.lp", CASES["exponential"].program, ["x", "y"], [], False)
    with pytest.raises(SpecError, match="above its upper limit"):
        write_model(tmp_path / "model.mps", program([1], [([1], 2, 1)]), ["x"], ["chain"], False)
    assert not list(tmp_path.iterdir())
