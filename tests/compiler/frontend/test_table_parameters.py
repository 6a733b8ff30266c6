import pytest

import hedgespec

SPEC = """
[sets]
t = [1, 2]
[tables.day]
file = "day.csv"
over = ["t"]
parameters = ["load"]
unit = "MW"
[variables]
buy = { over = ["t"], min = "load[t]" }
[objective]
minimize = "sum(buy[t] for t)"
[variants.flat]
parameters.load = 3
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "day.csv").write_text("t,load\n1,4\n2,5\n")
    (tmp_path / "model.toml").write_text(SPEC)
    return tmp_path / "model.toml"


def test_a_later_layer_may_replace_a_column(spec):
    assert hedgespec.solve(f"{spec}@flat").attrs["objective"] == pytest.approx(6)


def test_the_same_layer_may_not(spec):
    spec.write_text(SPEC + "[parameters]\nload = 3\n")
    with pytest.raises(hedgespec.SpecError, match=r"toml:16: load is a column of tables"):
        hedgespec.check(spec)


def test_a_column_takes_the_unit_of_its_table(spec):
    assert hedgespec.load(spec).spec.parameters["load"].unit == "MW"
