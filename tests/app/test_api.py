import json

import pandas as pd
import pytest
import xarray as xr

import hedgespec

SPEC = {
    "sets": {"g": ["cheap", "dear"]},
    "parameters": {"need": 10, "price": {"over": ["g"]}},
    "variables": {"make": {"over": ["g"], "min": 0, "max": 6}},
    "constraints": {"meet": "sum(make[g] for g) >= need"},
    "objective": {"minimize": "7 + sum(price[g] * make[g] for g)"},
}
PRICES = {"price": pd.Series({"dear": 5.0, "cheap": 2.0})}


@pytest.mark.parametrize("price", [PRICES["price"], xr.DataArray([5.0, 2.0], {"g": ["dear", "cheap"]})])
def test_objects_stand_in_for_files_and_the_result_is_a_dataset(price):
    result = hedgespec.solve(SPEC, data={"price": price})
    assert result.attrs["objective"] == pytest.approx(7 + 6 * 2 + 4 * 5)
    assert float(result["make"].sel(g="dear")) == pytest.approx(4)


def test_a_loaded_spec_takes_further_settings():
    loaded = hedgespec.load(SPEC, data=PRICES)
    assert hedgespec.solve(loaded, set={"need": 3}).attrs["objective"] == pytest.approx(7 + 3 * 2)
    assert hedgespec.solve(loaded).attrs["objective"] == pytest.approx(39)


def test_a_result_pins_a_later_solve_and_is_a_side_of_a_diff(tmp_path):
    first = hedgespec.solve(SPEC, data=PRICES, output=tmp_path / "first.json")
    pinned = hedgespec.solve(SPEC, data=PRICES, set={"need": 3}, fix=first)
    assert pinned.attrs["objective"] == pytest.approx(39)
    change = hedgespec.diff(tmp_path / "first.json", hedgespec.load(SPEC, data=PRICES, set={"need": 11}))
    assert change.objective.change == pytest.approx(5)


def test_the_linopy_model_is_whole_and_solves_by_itself():
    model = hedgespec.compile(SPEC, data=PRICES)
    assert model.complete and model.summary["class"] == "LP"
    model.linopy.solve("highs", output_flag=False)
    assert model.linopy.objective.value == pytest.approx(39)


def test_the_linear_part_of_a_cone_program_refuses_to_be_solved(tmp_path):
    model = hedgespec.compile("portfolio@ball")
    assert not model.complete and "lacks 1 cone" in repr(model)
    for attempt in (model.linopy.solve, lambda: model.linopy.to_file(tmp_path / "part.lp"), model.linopy.to_highspy):
        with pytest.raises(hedgespec.SpecError, match="lacks 1 cone"):
            attempt()


def test_check_raises_mistakes_and_returns_warnings():
    with pytest.raises(hedgespec.SpecError, match="Did you mean need"):
        hedgespec.check(SPEC, data=PRICES, set={"constraints.meet": "sum(make[g] for g) >= ned"})
    idle = SPEC | {"variables": SPEC["variables"] | {"spare": {"min": 0}}}
    warnings = hedgespec.check(idle, data=PRICES, set={"constraints.meet": "sum(make[g] for g) >= 1"})
    assert [
        word for word in ("need", "spare", "make") if any(word in warning.splitlines()[0] for warning in warnings)
    ] == ["need", "spare"]


def test_list_new_and_schema(tmp_path):
    assert "robust" in next(spec for spec in hedgespec.list() if spec["name"] == "battery_year")["variants"]
    assert hedgespec.solve(hedgespec.new(tmp_path / "mine", "transport")).attrs["objective"] == pytest.approx(153.675)
    assert "variables" in hedgespec.schema()["properties"]


def test_a_setting_may_add_a_whole_declaration():
    extra = {"uncertain.more": {"min": 0, "max": 1}, "constraints.meet": "sum(make[g] for g) >= need + more"}
    assert hedgespec.solve(SPEC, data=PRICES, set=extra).attrs["objective"] == pytest.approx(39 + 5)


def test_a_result_given_as_a_spec_is_one_error():
    with pytest.raises(hedgespec.SpecError, match="pass it as `fix`") as caught:
        hedgespec.solve(hedgespec.solve(SPEC, data=PRICES))
    assert len(caught.value.problems) == 1


PLANT = {
    "sets": {"t": ["night", "day"]},
    "parameters": {"load": {"over": ["t"], "value": [2, 5]}, "price": {"over": ["t"], "value": [10, 50]}},
    "variables": {"size": {"min": 0}, "buy": {"over": ["t"], "min": 0}},
    "constraints": {"supply": {"over": ["t"], "rule": "size + buy[t] >= load[t]"}},
    "objective": {"minimize": "30 * size + sum(price[t] * buy[t] for t) + 7"},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"constraints.round": "norm(size, 1) <= 9"},
        {"objective.minimize": "30 * size + sum(price[t] * buy[t] for t) + 7 + 0 * size^2"},
        {"uncertain.u": {"min": -1, "max": 0}, "constraints.supply.rule": "size + buy[t] >= load[t] + u"},
        {
            "uncertain.u": {"min": -1, "max": 0},
            "constraints.supply.rule": "size + buy[t] >= load[t] + u",
            "variables.buy": {"adapts_to": "u", "policy": "exact"},
            "objective.minimize": "30 * size + worst(sum(price[t] * buy[t] for t)) + 7",
        },
    ],
    ids=["linear", "cone", "square", "robust", "two stages"],
)
def test_a_compiled_model_solves_with_the_rows_that_were_added(changes):
    """A size of 5 costs 157. Each unit less saves 30, and costs 50 by day."""
    model = hedgespec.compile(PLANT, set=changes)
    assert model.solve().attrs["objective"] == pytest.approx(157)
    model.linopy.add_constraints(model.linopy.variables["size"] <= 4, name="limit")
    plan = model.solve(gap=1e-8)
    assert (plan.attrs["status"], plan.attrs["objective"]) == ("optimal", pytest.approx(177))
    assert plan["size"].item() == pytest.approx(4)


def test_added_variables_bounds_and_costs_count_too():
    model = hedgespec.compile(PLANT)
    linear = model.linopy
    blocks = linear.add_variables(0, integer=True, name="blocks")
    linear.add_constraints(linear.variables["size"] == 3 * blocks, name="whole")
    assert model.solve().attrs["objective"] == pytest.approx(187)  # a size of 6 beats 3, which costs 197
    assert blocks.solution.item() == 2
    linear.objective = linear.objective.expression + 20 * blocks
    assert model.solve().attrs["objective"] == pytest.approx(197 + 20)
    linear.variables["size"].update(upper=0)
    assert model.solve().attrs["objective"] == pytest.approx(277)


def test_a_conflict_names_an_added_row_and_the_check_misses_a_removed_one():
    model = hedgespec.compile(PLANT, set={"variables.size.max": 4})
    model.linopy.add_constraints(model.linopy.variables["buy"] <= 0.5, name="line")
    conflict = json.loads(model.solve().attrs["hedgespec"])["conflict"]
    assert {"constraint": "line", "at": {"t": "day"}} in conflict
    model.linopy.remove_constraints("supply")
    assert model.solve().attrs["status"] == "unverified"
