"""What the changes did to the plan, and which of them did it. Every expected value is worked out by hand."""

import json

import pytest

from hedgespec.commands import main
from hedgespec.comparison import diff
from hedgespec.schemas.errors import SpecError

# The base buys 4, 8 and 6 from its own unit of size 8: 24 + 18 = 42.
SPEC = """
[sets]
t = [1, 2, 3]
[parameters]
price = 1
need = { over = ["t"], value = [4, 8, 6] }
[variables]
size = { min = 0, unit = "<b>kg</b>" }
make = { over = ["t"], min = 0 }
[expressions]
build = "3 * size"
run = "price * sum(make[t] for t)"
[constraints]
meet = { over = ["t"], rule = "make[t] >= need[t]" }
fits = { over = ["t"], rule = "make[t] <= size" }
[objective]
minimize = "build + run"

[variants]
dear.parameters.price = 2
late.parameters.need.value = [4, 8, 10]
tiny.variables.size.max = 5
longer = { sets.t = [0, 1, 2, 3], parameters.need.value = [9, 4, 8, 6] }
spare.parameters.unread = 1

[variants.hire]
parameters.rent = 3
variables.hired = { over = ["t"], min = 0 }
constraints.meet.rule = "make[t] + hired[t] >= need[t]"
objective.minimize = "build + run + rent * sum(hired[t] for t)"

[variants.single]
remove = ["parameters.need.over"]
parameters.need.value = 8
constraints.meet.rule = "make[t] >= need"

[variants.given]
remove = ["variables.size"]
parameters.size = 10
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "m.toml").write_text(SPEC)
    return str(tmp_path / "m.toml")


def effects(found):
    return {" ".join(each.paths): each.effect for each in found.attribution.effects}


def test_the_plan(spec):
    found = diff(spec, f"{spec}@late")
    plans = found.results
    assert (found.objective.a, found.objective.b, found.objective.change) == pytest.approx((42, 52, 10))
    assert {term.name: term.change for term in plans.terms} == pytest.approx({"build": 6, "run": 4})
    sizes = {(size.name, *size.at.values()): size.change for size in plans.sizes}
    assert sizes == pytest.approx({("size",): 2, ("make", 1): 0, ("make", 2): 0, ("make", 3): 4})
    assert [(rule.name, rule.first_binding, rule.first_slack) for rule in plans.binding] == [
        ("fits", {"t": 3}, {"t": 2})
    ]


def test_moves_are_matched_by_member_when_the_sets_differ():
    def spec(first, need):
        return {
            "sets": {"t": {"from": first, "to": 12}},
            "variables": {"x": {"over": ["t"], "min": need}},
            "objective": {"minimize": "sum(x[t] for t)"},
        }

    (moves,) = diff(spec(1, "t"), spec(4, "t + (5 if t == 7 else 0)")).results.moves
    assert (moves.shared, moves.changed, moves.only_a, moves.only_b) == (9, 1, 3, 0)
    assert (moves.largest[0].at, moves.largest[0].change) == ({"t": 7}, pytest.approx(5))


def test_the_interaction_is_shown(spec):
    found = diff(spec, f"{spec}@dear,late,spare", attribute=True)
    assert effects(found) == pytest.approx({"parameters.price": 18, "parameters.need": 10})
    assert found.attribution.interaction == pytest.approx(4)  # the 4 more units, at 1 more each
    assert found.attribution.unused == ["parameters.unread"]


HIRING = "parameters.rent variables.hired constraints.meet.rule objective.minimize"


def test_a_new_variable_goes_with_what_reads_it(spec):
    # Hiring the last 2 units of the peak costs 6 in place of 6 + 2.
    assert effects(diff(spec, f"{spec}@hire,late", attribute=True))[HIRING] == pytest.approx(-2)


def test_a_removed_variable_goes_with_what_read_it(spec):
    found = effects(diff(f"{spec}@hire", f"{spec}@late", attribute=True))
    assert {frozenset(paths.split()): effect for paths, effect in found.items()}[
        frozenset(HIRING.split())
    ] == pytest.approx(2)


@pytest.mark.parametrize(
    ("variant", "paths", "effect"),
    [
        ("longer", {"sets.t", "parameters.need"}, 12),
        ("single", {"parameters.need", "parameters.need.over", "constraints.meet.rule"}, 6),
        ("given", {"parameters.size", "variables.size"}, 6),
    ],
)
def test_changes_that_cannot_stand_alone(spec, variant, paths, effect):
    found = diff(spec, f"{spec}@dear,{variant}", attribute=True).attribution.effects
    by_paths = {frozenset(each.paths): each.effect for each in found}
    assert by_paths == pytest.approx({frozenset({"parameters.price"}): 18, frozenset(paths): effect})


def test_a_change_that_has_no_plan_alone(spec):
    found = diff(spec, f"{spec}@tiny,hire", attribute=True)
    assert {each.paths[0]: each.status for each in found.attribution.effects}["variables.size.max"] == "infeasible"
    assert "the changes with no plan alone" in str(found)


def test_a_pinned_result_is_not_attributed_to_its_spec(spec, tmp_path):
    assert main(["solve", f"{spec}@late", "-o", str(tmp_path / "late.json")]) == 0
    assert main(["solve", spec, "--fix", f"{tmp_path / 'late.json'}:size", "-o", str(tmp_path / "pinned.json")]) == 0
    with pytest.raises(SpecError, match="holds 48, but its spec solves to 42"):
        diff(tmp_path / "pinned.json", f"{spec}@dear", attribute=True)


def test_json_and_the_exit_code_when_a_side_has_no_plan(spec, capsys):
    assert main(["diff", spec, f"{spec}@tiny", "--json"]) == 3
    found = json.loads(capsys.readouterr().out)
    assert found["objective"] == {"a": pytest.approx(42), "b": None, "change": None}
    assert [(c["path"], c["change"], c["a"], c["b"]) for c in found["model"]] == [
        ("variables.size.max", "added", None, 5)
    ]
    assert {row["constraint"] for row in found["results"]["conflict"]["b"]} == {"meet", "fits", "variables.size.max"}
    assert main(["diff", spec, f"{spec}@tiny", "--model-only"]) == 0


def test_the_mistakes_of_both_sides_come_together(spec, capsys):
    assert main(["diff", f"{spec}@nope", "missing.json", "-o", "out.pdf", "--json"]) == 2
    assert len(json.loads(capsys.readouterr().out)["errors"]) == 3


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_text_stays_text_in_the_files(spec, tmp_path, suffix):
    assert main(["diff", spec, f"{spec}@dear,late", "--attribute", "-o", str(tmp_path / f"d{suffix}")]) == 0
    text = (tmp_path / f"d{suffix}").read_text("utf-8")
    assert "&lt;b&gt;kg" in text and "<b>kg" not in text
    assert "interaction" in text


def test_many_changes_fit_one_screen():
    def spec(shift):
        names = [f"a_decision_with_a_very_long_name_that_goes_on_and_on_and_on_and_on_and_on_{i}" for i in range(40)]
        return {
            "sets": {"t": {"from": 1, "to": 9}},
            "variables": {name: {"over": ["t"], "min": i + shift} for i, name in enumerate(names)},
            "objective": {"minimize": " + ".join(f"sum({name}[t] for t)" for name in names)},
        }

    lines = str(diff(spec(0), spec(1))).splitlines()
    assert len(lines) <= 45 and max(map(len, lines)) <= 100
    assert "+360" in lines[2] and "of 40)" in "".join(lines)
