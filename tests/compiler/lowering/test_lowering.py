"""The labelled linopy model is the model: linopy itself solves it, and reads it back from a file."""

import copy
import pickle

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from short_specs import document, near, optimum

from hedgespec.engine import compile_document
from hedgespec.schemas.errors import SpecError

# Coal serves 2, 4, 5. Gas cannot run at first, and serves the last 1. That costs 11 * 2 + 1 * 3 + 7.
DISPATCH = {
    "sets": 'g = ["coal", "gas"]; t = { from = 1, to = 3 }',
    "parameters": 'price = { over = ["g"], value = [2, 3] }',
    "variables": """make = { over = ["g", "t"], min = 0, max = 5, where = 'g == "coal" or t > 1' }""",
    "constraints": """
        serve = { over = ["t"], rule = "sum(make[g,t] for g) >= 2 * t" }
        ramp = { over = ["g", "t"], where = "t > 1", rule = "-4 <= make[g,t] - make[g,t-1] <= 4" }
    """,
    "minimize": "sum(price[g] * make[g,t] for g, t) + 7",
}
MODELS = {
    "masks and a constant": (DISPATCH, 32),
    "binaries, maximised": (
        {"variables": 'x = { min = -4, max = 3 }; b.type = "binary"', "maximize": "abs(x) + b * x - 0.5 * b"},
        5.5,
    ),
    "quadratic": ({"variables": "x = {}; y = {}", "constraints": 'c = "x + y == 4"', "minimize": "x^2 + 3 * y^2"}, 12),
    "quadratic, maximised": ({"variables": "x = {}", "constraints": 'c = "x <= 9"', "maximize": "1 - (x - 2)^2"}, 1),
    "scaled": ({"variables": "x = {}", "constraints": 'c = "1e-7 * x >= 3e-7"', "minimize": "1e12 * x"}, 3e12),
    "few entries of a large grid": (
        {
            "sets": "t = { from = 1, to = 40 }",
            "variables": 'x = { over = ["t", "k in t"], where = "k == t" }',
            "constraints": 'c = { over = ["t", "k in t"], where = "k == t", rule = "x[t,k] <= t" }',
            "maximize": "sum(x[t,t] for t)",
        },
        820,
    ),
}
CONE = {"variables": "x = {}; y = {}", "constraints": 'c = "norm(x, y) <= 1"; d = "x <= y"', "maximize": "x"}
TWO_STAGES = {
    "uncertain": "demand = { min = 1, max = 3 }",
    "variables": 'size = { min = 0 }; buy = { min = 0, adapts_to = "demand", policy = "exact" }',
    "constraints": 'd = "size + buy >= demand"',
    "minimize": "size + worst(2 * buy)",
}
INCOMPLETE = {"cone": (CONE, "lacks 1 cone"), "two stages": (TWO_STAGES, "lacks the rows")}
COPIES = {
    "itself": lambda model: model,
    "method": lambda model: model.copy(),
    "shallow": copy.copy,
    "deep": copy.deepcopy,
    "pickled": lambda model: pickle.loads(pickle.dumps(model)),
}


def by_linopy(model):
    assert model.solve(solver_name="highs", io_api="direct", output_flag=False) == ("ok", "optimal")
    return model.objective.value


@pytest.mark.parametrize("sections, objective", MODELS.values(), ids=list(MODELS))
def test_linopy_solves_it_and_reads_it_back(sections, objective, tmp_path):
    compiled = compile_document(document(**sections))
    compiled.save(tmp_path / "model.nc")
    assert optimum(**sections).objective == near(objective)
    assert by_linopy(compiled.linopy_model) == near(objective)
    assert by_linopy(linopy.read_netcdf(tmp_path / "model.nc")) == near(objective)


def test_it_has_the_authors_names_members_and_masks():
    model = compile_document(document(**DISPATCH)).linopy_model
    by_linopy(model)
    make = model.variables["make"]
    assert {dim: list(make.indexes[dim]) for dim in make.dims} == {"g": ["coal", "gas"], "t": [1, 2, 3]}
    np.testing.assert_allclose(make.solution, [[2, 4, 5], [np.nan, 0, 1]], atol=1e-9)
    assert model.constraints["serve"].dual.to_series().to_dict() == near({1: 2, 2: 2, 3: 3})
    assert (model.constraints["ramp"].labels >= 0).values.tolist() == [[False, True, True]] * 2


def saved_and_read(compiled, folder):
    compiled.save(folder / "model.nc")
    return linopy.read_netcdf(folder / "model.nc")


def test_netcdf_holds_zoned_times_in_utc(tmp_path):
    hours = '{ from = 2024-10-27T01:00:00, to = 2024-10-27T03:00:00, step = "1h", zone = "Europe/Berlin" }'
    sections = {"variables": 'x.over = ["t"]', "constraints": 'c = { over = ["t"], rule = "x[t] >= 2" }'}
    compiled = compile_document(document(sets=f"t = {hours}", **sections, minimize="sum(x[t] for t)"))
    compiled.linopy_model.add_constraints(compiled.linopy_model.variables["x"] >= 3, name="added/later")
    model = saved_and_read(compiled, tmp_path)
    assert by_linopy(model) == near(4 * 3)  # the clocks go back, so 02:00 comes twice
    in_utc = list(pd.date_range("2024-10-26 23:00", periods=4, freq="h"))
    for block in (model.variables["x"], model.constraints["c"], model.constraints["added_later"]):
        assert list(block.indexes["t"]) == in_utc
    assert model.variables["x"].coords["t"].attrs["zone"] == "Europe/Berlin"
    assert str(compiled.linopy_model.variables["x"].indexes["t"].tz) == "Europe/Berlin"


def test_netcdf_holds_any_name_and_member(tmp_path):
    stored = {"a/b": "a_b~2", "a_b": "a_b", "a\nb": "a_b~3", "e\u0301": "é", "é ": "é ", "a-data": "a-data"}
    stored |= {"北" * 100: "北" * 36, "北" * 101: "北" * 36 + "~2", "": ""}
    long = "x" * 300
    rules = {name: {"over": [long], "rule": f"abs(y[{long}] - 9) <= {at}"} for at, name in enumerate(stored, start=1)}
    sections = {"sets": {long: ["a\0b", "a\0c", "", "a/b"]}, "variables": {"y": {"over": [long]}}, "constraints": rules}
    model = saved_and_read(compile_document(document(**sections, minimize=f"sum(y[{long}] for {long})")), tmp_path)
    assert by_linopy(model) == near(4 * 8)
    assert set(stored.values()) <= set(model.constraints)
    assert list(model.variables["y"].indexes["x" * 110]) == ["a\ufffdb", "a\ufffdc", "", "a/b"]


def test_indices_keep_apart_from_each_other_and_from_linopys_own_names():
    names = ["labels", "labels_", "_term"]
    sections = {"sets": {name: [1, 2] for name in names}, "variables": {"x": {"over": names, "min": 1}}}
    model = compile_document(document(**sections, minimize="sum(x[labels,labels_,_term] for labels, labels_, _term)"))
    assert model.linopy_model.variables["x"].dims == ("labels_", "labels__", "_term_")
    assert by_linopy(model.linopy_model) == near(8)


@pytest.mark.parametrize("copied", COPIES.values(), ids=list(COPIES))
@pytest.mark.parametrize("sections, reason", INCOMPLETE.values(), ids=list(INCOMPLETE))
def test_an_incomplete_model_and_its_copies_refuse_to_stand_for_the_whole(sections, reason, copied, tmp_path):
    linear = copied(compile_document(document(**sections)).linopy_model)
    for attempt in (linear.solve, linear.to_highspy, linear.dualize, lambda: linear.to_file(tmp_path / "model.lp")):
        with pytest.raises(SpecError, match=reason):
            attempt()


@pytest.mark.parametrize("sections, reason", INCOMPLETE.values(), ids=list(INCOMPLETE))
def test_read_back_from_netcdf_it_says_what_it_lacks(sections, reason, tmp_path):
    model = saved_and_read(compile_document(document(**sections)), tmp_path)
    with pytest.raises(ValueError, match=reason):
        model.solve("highs")


@pytest.mark.parametrize(
    "solver, io_api", [("highs", "direct"), ("highs", "lp"), ("scip", "mps"), ("gurobi", "direct"), ("cplex", "lp")]
)
def test_as_a_plain_linopy_model_it_has_no_optimum_whatever_the_objective(solver, io_api, tmp_path):
    if solver not in linopy.available_solvers:
        pytest.skip(f"{solver} is not installed")
    model = saved_and_read(compile_document(document(**CONE)), tmp_path).copy()
    model.add_objective(model.variables["x"] - model.variables["y"], overwrite=True, sense="max")
    status, condition = model.solve(solver, io_api=io_api)
    assert status != "ok" and condition.startswith("infeasible") and np.isnan(model.objective.value)


@pytest.mark.filterwarnings("ignore:Removing variable")
def test_without_its_marker_it_is_the_linear_part(tmp_path):
    rules = 'c = "norm(x, incomplete) <= 1"; d = "2 * x <= incomplete"'
    sections = {"variables": "x = {}; incomplete = { max = 6 }", "constraints": rules, "maximize": "x"}
    model = saved_and_read(compile_document(document(**sections)), tmp_path)
    model.remove_variables("incomplete.2")
    assert by_linopy(model) == near(3)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_file_of_the_first_master_problem_says_so(suffix, tmp_path):
    compile_document(document(**TWO_STAGES)).save(path := tmp_path / f"model{suffix}")
    assert "only the first master problem" in path.read_text().splitlines()[0]


def test_netcdf_holds_the_cones_beside_it_and_says_so(tmp_path):
    compiled = compile_document(document(**CONE))
    compiled.save(tmp_path / "model.nc")
    cones = xr.load_dataset(tmp_path / "model.nc", group="cones/0")
    labels = [compiled.linopy_model.variables[name].labels.item() for name in "xy"]
    assert (cones.attrs["kind"], cones.term_label.values.tolist()[1:]) == ("second_order", labels)
    assert any("cones" in note for note in compiled.notes)


def test_a_badly_scaled_row_keeps_the_authors_numbers_and_price():
    """Each unit more of the limit takes 1 / 4e12 more of x, which costs 2e13 a unit."""
    model = compile_document(
        document(variables="x = {}", constraints='c = "4e12 * x >= 12e12"', minimize="2e13 * x")
    ).linopy_model
    row = model.constraints["c"]
    assert (row.coeffs.item(), row.rhs.item()) == (4e12, 12e12)
    assert by_linopy(model) == near(6e13)
    assert row.dual.item() == near(2e13 / 4e12)
