import pytest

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
