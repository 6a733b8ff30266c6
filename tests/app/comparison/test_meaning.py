"""What counts as a change in the model, and what does not."""

import json
import shutil
import tomllib

import pytest

from hedgespec.comparison import diff
from hedgespec.comparison.formulas import canonical, tree

SPEC = """
[sets]
plant = ["north", "south"]
t = { from = 1, to = "hours" }
[parameters]
hours = 3
cost = { over = ["plant"], value = [2, 3] }
need = { over = ["t"], file = "need.csv", column = "need" }
[variables]
make = { over = ["plant", "t"], min = 0, max = 10 }
[constraints]
meet = { over = ["t"], rule = "sum(make[plant,t] for plant) >= need[t]" }
[objective]
minimize = "sum(cost[plant] * make[plant,t] for plant, t)"
"""
NEED = "t,need\n1,4\n2,12\n3,6\n4,9\n"


@pytest.fixture
def side(tmp_path):
    def write(folder, *edits, need=NEED):
        text = SPEC
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "need.csv").write_text(need)
        (tmp_path / folder / "model.toml").write_text(text)
        return tmp_path / folder / "model.toml"

    return write


def changes(a, b):
    return {change.path: change for change in diff(a, b, model_only=True).model}


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("a + (b + c)", "(a+b)  +\n c"),
        ("a - (b - c)", "a + c - b"),
        ("a * (b / c)", "b * a / c"),
        ("-(a * b)", "(-a) * b"),
        (1, "1.0"),
        (-2, "-(2)"),
        (float("-inf"), "-inf"),
        ("x**2", "x^2"),
        ("sum(x[t] for t if t < last(t))", "sum(x[k] for k in t if k < last(t))"),
        ("sum(x[g,t] for g, t)", "sum(x[g,t] for t for g)"),
        ("a if p and (q and r) else b", "a if (p and q) and r else b"),
        ('x["a"]', "x['a']"),
    ],
)
def test_formulas_that_mean_the_same(left, right):
    assert canonical(tree(left), {}) == canonical(tree(right), {})


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("a - (b + c)", "a - b + c"),
        ("a / (b * c)", "a / b * c"),
        ("a * (b + c)", "a * b + c"),
        ("-x^2", "(-x)^2"),
        ("a^b", "b^a"),
        ("a <= b", "a >= b"),
        ("x[t-1]", "x[t+1]"),
        ("sum(w[i,j] * x[i] for i in k, j in k)", "sum(w[i,j] * x[j] for i in k, j in k)"),
        ("mod(a, b)", "mod(b, a)"),
        ("a + a", "a"),
        ("x[a]", 'x["a"]'),
    ],
)
def test_formulas_that_differ(left, right):
    assert canonical(tree(left), {}) != canonical(tree(right), {})


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [("hours = 3", 'hours = { value = "3.0", description = "Steps" }  # a comment')],
        [("min = 0,", 'min = "0", type = "continuous",'), ("[objective]", "[solver]\ngap = 1e-4\n[objective]")],
        [("[2, 3]", '{ south = 3.0, north = "2" }')],
        [('["north", "south"]', '{ members = ["south", "north"], cyclic = false }'), ("[2, 3]", "[3, 2]")],
        [('{ from = 1, to = "hours" }', "[1, 2, 3]")],
        [('file = "need.csv", column = "need"', "value = [4, 12, 6]")],
        [
            ("[parameters]", '[tables.n]\nfile = "need.csv"\nover = ["t"]\n[parameters]'),
            ('file = "need.csv", c', 'table = "n", c'),
        ],
        [
            (
                'over = ["t"], rule = "sum(make[plant,t] for plant) >= need[t]"',
                'rule = "sum((make[p,h]) for p in plant) >= need[h]", over = ["h in t"], relax = false',
            )
        ],
    ],
)
def test_another_way_to_write_it_is_no_change(side, edits):
    assert changes(side("a"), side("b", *edits)) == {}


def test_json_against_toml_and_a_file_saved_another_way(side):
    a, b = side("a"), side("b", need="need;t\r\n6,0;3\r\n4,0;1\r\n12,0;2\r\n")
    b.with_suffix(".json").write_text(json.dumps(tomllib.loads(SPEC), sort_keys=True))
    assert changes(a, b.with_suffix(".json")) == {}


def test_declarations_and_keys(side):
    b = side("b", ("max = 10", 'type = "integer"'), ("[objective]", "cap = \"make['north', 1] <= 3\"\n[objective]"))
    found = {path: (change.change, change.a, change.b) for path, change in changes(side("a"), b).items()}
    assert found == {
        "variables.make.type": ("changed", "continuous", "integer"),
        "variables.make.max": ("removed", 10, None),
        "constraints.cap": ("added", None, {"rule": "make['north', 1] <= 3"}),
    }


def test_only_the_content_of_a_file_changed(side):
    found = changes(side("a"), side("b", need=NEED.replace("12", "15").replace("6", "5")))
    entries = found.pop("parameters.need").entries
    assert not found
    assert (entries.changed, entries.shared, entries.mean.change) == (2, 3, pytest.approx(2 / 3))
    assert [(move.at, move.a, move.b) for move in entries.largest] == [({"t": 2}, 12, 15), ({"t": 3}, 6, 5)]


def test_a_longer_set_is_not_also_a_change_of_the_data_over_it(side):
    assert changes(side("a"), side("b", ("hours = 3", "hours = 4"))).keys() == {"parameters.hours", "sets.t"}


def test_members_are_matched_by_name_and_not_by_position(side):
    found = changes(side("a"), side("b", ('["north", "south"]', '["south", "north"]')))
    assert found["parameters.cost"].entries.changed == 2


def test_the_order_of_a_set_counts_where_a_rule_reads_it(side):
    rule = ("[objective]", 'lead = "make[first(plant), 1] >= 1"\n[objective]')
    turned = [('["north", "south"]', '["south", "north"]'), ("[2, 3]", "[3, 2]")]
    assert changes(side("a", rule), side("b", rule, *turned)).keys() == {"sets.plant"}


def test_a_lookup_is_compared_by_member(side):
    def lookup(value):
        return "hours = 3", f'hours = 3\nmain = {{ over = ["t"], in = "plant", value = {value} }}'

    a = side("a", lookup('["north", "north", "south"]'))
    entries = changes(a, side("b", lookup('["north", "south", "south"]')))["parameters.main"].entries
    assert (entries.changed, entries.largest[0].at) == (1, {"t": 2})


def test_labels_and_solver_settings_are_kept_apart(side):
    found = diff(
        side("a"),
        side("b", ("max = 10", 'max = 10, unit = "kg"'), ("[objective]", "[solver]\ngap = 0\n[objective]")),
        model_only=True,
    )
    assert (found.model, found.results, found.objective.a) == ([], None, None)
    assert [change.path for change in found.labels + found.solver] == ["variables.make.unit", "solver.gap"]


@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_a_saved_result_outlives_its_spec(side, tmp_path, suffix):
    from hedgespec.compiler.frontend.loading import load
    from hedgespec.engine import solve_document
    from hedgespec.results import write_result

    saved = tmp_path / f"saved{suffix}"
    write_result(solve_document(load(side("gone"))), saved)
    shutil.rmtree(tmp_path / "gone")
    assert changes(saved, side("same")) == {}
    other = side("other", ("[2, 3]", "[2, 5]"), need=NEED.replace("12", "13"))
    found = diff(saved, other, attribute=True)
    assert (found.objective.a, found.objective.b) == pytest.approx((46, 55))
    effects = {each.paths[0]: each.effect for each in found.attribution.effects}
    assert effects == pytest.approx({"parameters.cost": 4, "parameters.need": 3})
    assert found.attribution.interaction == pytest.approx(2)
