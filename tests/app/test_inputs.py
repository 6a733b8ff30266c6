import json

import pytest

import hedgespec
from hedgespec.inputs import settings_from, split_fix
from hedgespec.schemas.errors import SpecError


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("plan.json", ("plan.json", None)),
        ("plan.json:size, battery.power", ("plan.json", ["size", "battery.power"])),
        (r"C:\plans\a.json", (r"C:\plans\a.json", None)),
        ("C:a.json", ("C:a.json", None)),
        (r"C:\plans\a.json:size", (r"C:\plans\a.json", ["size"])),
        ("runs/12:30/a.json", ("runs/12:30/a.json", None)),
    ],
)
def test_fix_is_split_at_the_right_colon(text, parts):
    assert split_fix(text) == parts


def test_a_file_with_a_colon_in_its_name_is_taken_whole(tmp_path):
    (tmp_path / "12:30.json").touch()
    assert split_fix(str(tmp_path / "12:30.json"))[1] is None


def test_a_colon_without_names_is_refused():
    with pytest.raises(SpecError, match="names no variable"):
        split_fix("plan.json:")


def test_settings_apply_in_order_and_the_solvers_flags_win():
    settings = settings_from(["a=1", "b=x", "a=2", "solver.gap=1"], gap=0.0, solver="scip")
    assert settings == {"b": "x", "a": 2, "solver.gap": 0.0, "solver.name": "scip"}
    assert list(settings)[:2] == ["b", "a"]


@pytest.mark.parametrize("name", ["top", "middle", "base", "part", "part_base"])
def test_no_output_replaces_a_spec_even_if_all_its_keys_are_overridden(name, tmp_path):
    goal = {"objective": {"minimize": "p.x"}}
    specs = {
        "top": {"extends": "middle.json", "use": {"p": {"component": "part.json"}}, **goal},
        "middle": {"extends": "base.json"},
        "base": {"name": "base", **goal},
        "part": {"extends": "part_base.json"},
        "part_base": {"variables": {"x": {"min": 1}}},
    }
    for stem, spec in specs.items():
        (tmp_path / f"{stem}.json").write_text(json.dumps(spec))
    with pytest.raises(SpecError, match="reads that file"):
        hedgespec.solve(tmp_path / "top.json", set={"name": "mine"}, output=tmp_path / f"{name}.json")
    assert json.loads((tmp_path / f"{name}.json").read_text()) == specs[name]
