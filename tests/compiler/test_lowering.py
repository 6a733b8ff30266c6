"""The labelled linopy model is the model: linopy itself solves it, and reads it back from a file."""

import linopy
import numpy as np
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
    "scaled": ({"variables": "x = {}", "constraints": 'c = "1e-10 * x >= 3e-10"', "minimize": "1e12 * x"}, 3e12),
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


def by_linopy(model):
    assert model.solve(solver_name="highs", io_api="direct", output_flag=False) == ("ok", "optimal")
    return model.objective.value


@pytest.mark.parametrize("sections, objective", MODELS.values(), ids=list(MODELS))
def test_linopy_solves_it_and_reads_it_back(sections, objective, tmp_path):
    compiled = compile_document(document(**sections))
    compiled.save(tmp_path / "model.nc")
    assert optimum(**sections).objective == near(objective)
    assert by_linopy(compiled.linear) == near(objective)
    assert by_linopy(linopy.read_netcdf(tmp_path / "model.nc")) == near(objective)


def test_it_has_the_authors_names_members_and_masks():
    model = compile_document(document(**DISPATCH)).linear
    by_linopy(model)
    make = model.variables["make"]
    assert {dim: list(make.indexes[dim]) for dim in make.dims} == {"g": ["coal", "gas"], "t": [1, 2, 3]}
    np.testing.assert_allclose(make.solution, [[2, 4, 5], [np.nan, 0, 1]], atol=1e-9)
    assert model.constraints["serve"].dual.to_series().to_dict() == near({1: 2, 2: 2, 3: 3})
    assert (model.constraints["ramp"].labels >= 0).values.tolist() == [[False, True, True]] * 2


def test_it_refuses_to_stand_for_a_model_with_cones(tmp_path):
    linear = compile_document(document(**CONE)).linear
    for attempt in (linear.solve, lambda: linear.to_file(tmp_path / "model.lp")):
        with pytest.raises(SpecError, match="lacks 1 cone"):
            attempt()


def test_netcdf_holds_the_cones_beside_it_and_says_so(tmp_path):
    compiled = compile_document(document(**CONE))
    compiled.save(tmp_path / "model.nc")
    cones = xr.load_dataset(tmp_path / "model.nc", group="cones/0")
    labels = [compiled.linear.variables[name].labels.item() for name in "xy"]
    assert (cones.attrs["kind"], cones.term_label.values.tolist()[1:]) == ("second_order", labels)
    assert any("cones" in note for note in compiled.notes)
