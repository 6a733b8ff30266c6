"""`each`, `adapts_to` and `policy` in a [use], on components of the user's own."""

import json

import pytest
from short_specs import near

from hedgespec.commands import main
from hedgespec.compiler.frontend.loading import load
from hedgespec.engine import check_document, solve_document
from hedgespec.schemas.errors import SpecError

PART = """sets.t = []
[parameters]
need = { over = ["t"], value = 1 }
cost = 1
double = "2 * cost"
[variables]
size = { min = 0 }
x = { over = ["t"], min = 0, max = "size" }
[expressions]
bought = "3 * size"
running = "sum(double * x[t] for t)"
[constraints]
meet = { over = ["t"], rule = "x[t] >= need[t]" }
"""
USER = """[sets]
h = [1, 2, 3]
s = ["wet", "dry"]
y = [10, 20]
[scenarios.s]
[parameters]
load = { over = ["s", "h"], value = [[1, 2, 3], [4, 5, 6]] }
rate = { over = ["s"], value = [1, 2] }
[use.a]
component = "part.toml"
each = ["s"]
with.t = "h"
"""
GOAL = '\n[objective]\nminimize = "a.bought + expected(a.running[s] for s)"'
# With need = load, the size is 6 and the scenarios use 6 and 15.
COST = 3 * 6 + 2 * (6 + 15) / 2


@pytest.fixture(autouse=True)
def part(write):
    write(PART, "part.toml")


def solved(path, settings=None):
    result = solve_document(load(path, settings))
    assert result.status == "optimal"
    return result


def sets_of(path, settings=None):
    document = load(path, settings)
    check_document(document)
    spec = document.spec
    declared = spec.parameters | spec.variables | spec.expressions | spec.constraints
    return {name: " ".join(one.over) for name, one in declared.items() if "." in name}


def test_only_what_depends_on_a_set_gains_it_and_in_the_order_of_each(write):
    write(USER.replace('["s"]\nwith', '["y", "s"]\nwith') + 'with.cost = "rate[s]"\nwith.need = "y * a.double"')
    assert sets_of("model.toml") == {
        "a.need": "y s h",
        "a.cost": "s",
        "a.double": "s",
        "a.size": "",
        "a.x": "y s h",
        "a.bought": "",
        "a.running": "y s",
        "a.meet": "y s h",
    }


@pytest.mark.parametrize(
    "value",
    [
        '"load[s, h]"',
        '"load"',
        '"load_at(h)"',
        "[[1, 2, 3], [4, 5, 6]]",
        "{ dry = [4, 5, 6], wet = [1, 2, 3] }",
        '{ over = ["s", "h"], value = "load[s, h]" }',
        '{ over = ["h", "s"], value = "load[s, h]" }',
        '{ table = "long", column = "v" }',
        '{ file = "long.csv", column = "v", over = ["s", "h"] }',
        '{ file = "long.csv", column = "v", keys = { s = "s" } }',
        '{ file = "long.csv", column = "v", rows = ["s", "h"] }',
        '{ file = "wide.csv", columns = "s" }',
    ],
)
def test_every_form_of_value(write, value):
    write("s,h,v\nwet,1,1\nwet,2,2\nwet,3,3\ndry,1,4\ndry,2,5\ndry,3,6\n", "long.csv")
    write("h,dry,wet\n1,4,1\n2,5,2\n3,6,3\n", "wide.csv")
    more = '\n[tables.long]\nfile = "long.csv"\nover = ["s", "h"]'
    more += '\n[functions]\nload_at = { args = ["k"], value = "load[s, k]" }'
    assert solved(write(f"{USER}with.need = {value}{GOAL}{more}")).objective == near(COST)


@pytest.mark.parametrize("value", ["2", "[1, 2, 3]", '"mean(load[s, h] for s)"', '{ file = "h.csv", column = "v" }'])
def test_a_value_that_is_the_same_for_all_members_keeps_its_sets(write, value):
    write("h,v\n1,1\n2,2\n3,3\n", "h.csv")
    assert sets_of(write(f"{USER}with.need = {value}"))["a.need"] == "h"


def test_later_layers_give_and_remove_each(write):
    variants = '[variants]\nv.use.a.each = ["y"]\nw.remove = ["use.a.each"]'
    write(USER + variants)
    assert [sets_of(f"model.toml{variant}")["a.x"] for variant in ("", "@v", "@w")] == ["s h", "y h", "h"]
    assert sets_of("model.toml", {"use.a.each": []})["a.x"] == "h"
    assert sets_of("model.toml", {"a.cost": "rate[s]"})["a.double"] == "s"


@pytest.mark.parametrize(("each", "index"), [("dry", "dry"), ("k in dry", "k")])
def test_a_subset_and_a_second_index(write, each, index):
    write(PART.replace("x[t] for t", "x[k] for k in t"), "part.toml")
    text = USER.replace('each = ["s"]', f'each = ["{each}"]') + f'with.need = "load[{index}, h]"\n'
    write(text + '[sets.dry]\nof = "s"\nwhere = "rate[s] > 1"\n[objective]\nminimize = "sum(a.running[dry] for dry)"')
    assert solved("model.toml").objective == near(2 * 15)


@pytest.mark.parametrize(
    "changes",
    [
        {"x[t] for t": "x[s] for s in t"},
        {'over = ["t"], rule = "x[t] >= need[t]"': 'over = ["s in t"], rule = "x[s] >= need[s]"'},
        {"sets.t = []": "sets = { t = [], s = [1, 2] }", "double * x[t] for t": "x[t] for s, t"},
        {"double": "s"},
        {"sets.t = []": 'sets.t = []\nfunctions.f = { args = ["s"], value = "s * x[t]" }', "double * x[t]": "f(2)"},
        {"sets.t = []": 'sets.t = []\nfunctions.f = { args = ["size", "cost"], value = "size * cost" }'}
        | {"double * x[t]": "f(x[t], double)"},
        {"sets.t = []": 'sets.t = []\nfunctions.f = { args = ["v"], value = "sum(v[t] for t)" }'}
        | {"[parameters]": 'functions.g = { args = ["w"], value = "double * f(w)" }\n[parameters]'}
        | {"sum(double * x[t] for t)": "g(x)"},
    ],
    ids=["loop", "over", "set", "parameter", "argument", "hidden name", "bare name"],
)
def test_the_names_and_functions_of_a_component_keep_their_meaning(write, changes):
    text = PART
    for old, new in changes.items():
        text = text.replace(old, new)
    write(text, "part.toml")
    write(f'{USER}with.need = "load[s, h]"\nwith.cost = "rate[s] / rate[s]"{GOAL}')
    assert solved("model.toml").objective == near(COST)


@pytest.mark.parametrize("previous", ["a.x[h-1]", "a.x[s, h-1]"])
def test_an_override_may_leave_out_the_added_index(write, previous):
    override = f'variables.x.initial = "rate[s]"\nconstraints.meet.rule = "a.x[h] >= {previous} + 1"'
    assert solved(write(USER + override + GOAL)).variables["a.x"].data.tolist() == [near([2, 3, 4]), near([3, 4, 5])]


def test_the_bounds_of_a_size_hold_for_every_member(write):
    write(USER + 'variables.size = { min = "4 * rate[s]", max = "10 * rate[s]" }' + GOAL)
    assert solved("model.toml").variables["a.size"].data == near(8)
    assert solved("model.toml", {"objective.minimize": "-a.size"}).variables["a.size"].data == near(10)
    settings = {"variables.a.size.min": "sum(a.x[h] for h) - 6", "a.need": "load[s, h]"}
    assert solved("model.toml", settings).variables["a.size"].data == near(15 - 6)


def test_a_size_is_0_for_the_members_that_fail_its_where(write):
    write(USER + 'with.need = 0\nvariables.size = { max = 7, where = "rate[s] > 1" }')
    result = solved("model.toml", {"objective.maximize": "sum(a.x[s, 1] for s)"})
    assert result.variables["a.x"].data[:, 0].tolist() == near([0, 7])


def test_a_check_on_a_parameter_holds_for_every_member(write):
    write(USER + 'with.need = [1, 1, 1.5]\nparameters.need.max = "rate[s]"')
    with pytest.raises(SpecError, match=r"a\.need is 1\.5 .*beyond its max of 1"):
        solved("model.toml")


@pytest.mark.parametrize(("loop", "sums"), [("n for n", [3, 10]), ("n for n if n == 1 or n == 4", [1, 5])])
def test_a_loop_over_a_range_ends_where_that_of_its_member_does(write, loop, sums):
    write(f'sets.n = {{ from = 1, to = "double" }}\n{PART}[expressions.e]\nvalue = "sum({loop})"', "part.toml")
    assert solved(write(USER + 'with.cost = "rate[s]"')).expressions["a.e"].data.tolist() == sums


def test_duals_and_feedback(write):
    more = '[expressions.worth]\nover = ["t"]\nvalue = "dual(meet[t])"\n[expressions.top]\nvalue = "max(x[t] for t)"\n'
    write(f'{PART}{more}[iterate]\nupdate.cost = "top"', "part.toml")
    result = solved(write(f'{USER}with.need = "load[s, h]"{GOAL}'))
    # The costs settle at 3 and 6, and are doubled with a probability of a half.
    assert result.objective == near(3 * 6 + 3 * 6 + 6 * 15)
    assert result.expressions["a.worth"].data[:, 0].tolist() == near([3, 6])


SITE = """sets = { t = [], unit = [1, 2] }
parameters.demand = { over = ["t"], value = 1 }
expressions.bought = "sum(p.bought[unit] for unit)"
expressions.running = "sum(p.running[unit] for unit)"
[use.p]
component = "part.toml"
each = ["unit"]
with = { t = "t", need = "unit * demand[t]" }
variables.size.over = ["unit"]
"""


@pytest.mark.parametrize(
    "keys",
    [
        'each = ["s"]\nwith.demand = "load[s, h]"',
        'each = ["s"]\nwith."p.need" = { over = ["a.unit", "h"], value = "a.unit * load[s, h]" }',
        'with.demand = { over = ["s", "h"], value = "load[s, h]" }\nvariables."p.x".over = ["s", "a.unit", "h"]',
    ],
)
def test_components_within_components(write, keys):
    write(SITE, "site.toml")
    write(USER.replace('"part.toml"\neach = ["s"]', '"site.toml"') + keys + GOAL)
    found = sets_of("model.toml")
    assert (found["a.p.size"], found["a.p.x"]) == ("a.unit", "s a.unit h")
    assert solved("model.toml").objective == near((1 + 2) * COST)


ADAPTING = '[uncertain]\nz = { over = ["h"], min = 0, max = 1 }\n' + USER


def test_adapts_to_reaches_all_but_the_sizes_and_what_the_use_gives_its_own(write):
    more = '[variables.own]\nover = ["t"]\nadapts_to = "w"\n[uncertain.w]\n'
    more += '[variables.early]\nover = ["t"]\nadapts_to = []\n[variables.late]\nover = ["t"]\n'
    write(PART + more, "part.toml")
    write(SITE, "site.toml")
    keys = 'adapts_to = "z"\npolicy = "exact"\nvariables."p.late".adapts_to = "z[h]"'
    variables = load(write(ADAPTING.replace("part.toml", "site.toml") + keys)).spec.variables
    assert {name: (one.adapts_to, one.policy) for name, one in variables.items()} == {
        "a.p.size": (None, None),
        "a.p.x": ("z", "exact"),
        "a.p.own": ("z", "exact"),
        "a.p.early": ([], None),
        "a.p.late": ("z[h]", "exact"),
    }


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('each = "s, y"', 'Write each = ["s", "y"]'),
        ("each = [1]", "must be a list of sets"),
        ('each = ["ss"]', "Did you mean s?"),
        ('each = ["load"]', "load, which is not a set"),
        ('each = ["s", "s"]', "names s twice"),
        ('each = ["h"]', "has that index already"),
        ('over = ["s"]', 'write each = ["s"]'),
        ('with.need = "load[s, h]"', 'add each = ["s"]'),
        ("adapts_to = 1", "use.a.adapts_to must be a text in quotes or a list of texts"),
        ('adapts_to = "zz"', "Did you mean z?"),
        ('adapts_to = ["z[h]", "z[h"]', "]"),
        ('adapts_to = "z[k] for k in h if k < y"', 'a.x is not over it. To repeat the component, add each = ["y"]'),
        ('adapts_to = "z[h]"\nvariables.v.over = ["y"]', "Give variables.v.adapts_to a value of its own"),
        ('policy = "exact"', "use.a has `policy` and no `adapts_to`"),
        ('policy = "exakt"', "Did you mean exact?"),
        ('variables.size.fixed = "rate[s]"\neach = ["s"]', 'add variables.size.over = ["s"]'),
        ('with.need = [1, "rate[s]", 1]\neach = ["s"]', "as one formula"),
        ('uncertain.w.max = "rate[s]"\neach = ["s"]', 'add uncertain.w.over = ["s"]'),
        ('sets.n = { of = "h", where = "h > rate[s]" }\neach = ["s"]', "as one value for all members of s"),
        ('sets.n = { from = 1, to = "rate[s]" }\nvariables.v.over = ["a.n"]\neach = ["s"]', "Give sets.n.to"),
    ],
)
def test_a_mistake_is_reported_once_at_its_line(write, line, words):
    write(PART + '[variables.other]\nover = ["t"]', "part.toml")
    text = ADAPTING.replace('each = ["s"]\n', "")
    with pytest.raises(SpecError) as caught:
        check_document(load(write(text + line)))
    [problem] = caught.value.problems
    assert words in f"{problem.message} {problem.remedy}"
    assert str(problem.places[0]) == f"model.toml:{len(text.splitlines()) + 1}"


def test_a_binary_variable_without_entries_does_not_keep_a_component_from_adapting(write):
    write(PART + '[variables.switch]\nover = ["t"]\ntype = "binary"\nwhere = "cost > 1"', "part.toml")
    text = ADAPTING.replace('each = ["s"]', 'adapts_to = "z"') + 'constraints.meet.rule = "a.x[h] == z[h]"'
    assert solved(write(text + '\n[objective]\nminimize = "a.bought"')).objective == near(3)
    with pytest.raises(SpecError, match="binary"):
        solved("model.toml", {"a.cost": 2})


def test_an_inner_component_cannot_be_repeated_from_outside(write, refused):
    write(SITE, "site.toml")
    [problem] = refused(write(USER.replace("part.toml", "site.toml") + 'use.p.each = ["y"]'))
    assert problem.remedy == "Give `each` to the outer component."


def test_a_function_cannot_take_names_that_gain_different_sets(write, refused):
    more = '[functions.f]\nargs = ["v"]\nvalue = "sum(v[t] for t)"\n[expressions.e]\nvalue = "f(x) - f(need)"'
    write(PART + more, "part.toml")
    [problem] = refused(write(USER))
    assert problem.message == "a.f is called with a.need and with a.x, which do not gain the same sets."


def test_diff_finds_no_change_from_the_sets_written_out(write, capsys):
    write(USER + 'with.need = "load[s, h]"' + GOAL)
    keys = 'with.need = { over = ["s", "h"], value = "load[s, h]" }\nvariables.x.over = ["s", "h"]'
    write(USER.replace('each = ["s"]\n', "") + keys + GOAL, "long.toml")
    assert main(["diff", "model.toml", "long.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["model"] == []
