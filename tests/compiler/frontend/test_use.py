"""[use]: a component's declarations, under a prefix and in the user's names."""

import pytest

from hedgespec.compiler.frontend.loading import load

PART = """[sets]
t = { from = 1, to = 2 }
block = ["a", "b"]
[parameters]
size = 1
hour = { over = ["t"], value = "hour(t) * size" }
[functions]
f = { args = ["size", "v"], value = "size * v * pi" }
[variables]
x = { over = ["block", "t"], max = "(size)" }
[constraints]
window = { over = ["t", "k in t"], rule = "sum(f(x[block, j], size) for block, j in t if j > first(t)) <= k" }
[objective]
minimize = "size"
[variants.big]
parameters.size = 9
"""
USER = """[sets]
h = { from = 1, to = 3 }
s = ["wet", "dry"]
[parameters]
size = 4
[use.a]
component = "part.toml"
with = { t = "h", size = "2 * size" }
"""


@pytest.fixture(autouse=True)
def part(write):
    write(PART, "part.toml")


def test_names_are_prefixed_and_sets_bound(write):
    spec = load(write(USER)).as_json()
    assert list(spec["sets"]) == ["h", "s", "a.block"]
    assert spec["parameters"]["a.size"] == {"value": "2 * size"}
    assert spec["parameters"]["a.hour"] == {"over": ["h"], "value": "hour(h) * a.size"}
    assert spec["functions"]["a.f"] == {"args": ["a.size", "v"], "value": "a.size * v * pi"}
    assert spec["variables"]["a.x"] == {"over": ["a.block", "h"], "max": "(a.size)"}
    rule = "sum(a.f(a.x[a.block, j], a.size) for a.block, j in h if j > first(h)) <= k"
    assert spec["constraints"]["a.window"] == {"over": ["h", "k in h"], "rule": rule}
    assert "objective" not in spec


def test_an_index_of_the_component_captures_no_name_of_the_user(write):
    write(
        'sets.j = [1]\nparameters.k = 2\n[use.a]\ncomponent = "part.toml"\nwith.t = "j"\n'
        'constraints.window.where = "k > 1"'
    )
    rule = "sum(a.f(a.x[a.block, a.j], a.size) for a.block, a.j in j if a.j > first(j)) <= a.k"
    assert load("model.toml").as_json()["constraints"]["a.window"] == {
        "over": ["j", "a.k in j"],
        "rule": rule,
        "where": "k > 1",
    }


def test_a_slip_in_a_component_does_not_read_the_users_name(write):
    write('expressions.e = "size + other.x"', "slip.toml")
    write('parameters.size = 1\nuse.a.component = "slip.toml"')
    assert load("model.toml").spec.expressions["a.e"].value == "a.size + a.other.x"


def test_two_sets_bound_to_one_keep_two_indices(write):
    text = 'sets = { i = [], j = [] }\nvariables.y.over = ["j"]\n'
    write(text + 'expressions.e = { over = ["i"], value = "sum(y[j] * i for j) / count(j)" }', "pair.toml")
    spec = load(write('sets.n = [1]\nuse.a = { component = "pair.toml", with = { i = "n", j = "n" } }')).spec
    assert spec.expressions["a.e"].value == "sum(a.y[j] * n for j in n) / count(n)"
    assert spec.variables["a.y"].over == ["n"]


def test_every_key_that_holds_a_name(write, tmp_path):
    component = """
    sets = { t = [], n = { from = 1, to = "many" }, late = { of = "t", where = "t > many" }, kind = ["many"] }
    tables.d = { file = "d.csv", over = ["t"], parameters = ["seen"] }
    parameters.many = 2
    parameters.wide = { over = ["t", "n"], file = "w.csv", columns = "n", keys = { t = "Time" } }
    parameters.bare = { over = ["t"], file = "b.csv", rows = ["t"] }
    parameters.pick = { in = "kind", value = "many" }
    parameters.list = { over = ["n"], value = [1, "many"] }
    uncertain.z = { over = ["t"], mean = 0, covariance = "wide", within = ["z[t] <= many"] }
    uncertain.w = { samples = "list[n] for n" }
    scenarios.n.ambiguity.l1 = "many"
    variables.y = { over = ["t"], adapts_to = ["z[k] for k in t if k < t", "w"] }
    iterate.update.many = "counted"
    expressions.counted = 1
    """
    write(component, "lib/all.toml")
    spec = load(write('sets.h = [1]\nuse.a = { component = "lib/all.toml", with.t = "h" }')).spec
    parameters = spec.parameters
    assert (spec.sets["a.n"].to, spec.sets["a.late"].of, spec.sets["a.late"].where) == ("a.many", "h", "h > a.many")
    assert spec.tables["a.d"].file == str(tmp_path / "lib/d.csv")
    assert (parameters["a.seen"].table, parameters["a.seen"].keys) == ("a.d", {"h": "t"})
    assert (parameters["a.wide"].columns, parameters["a.wide"].keys) == ("a.n", {"h": "Time"})
    assert (parameters["a.bare"].rows, parameters["a.bare"].keys) == (["h"], {})
    assert (parameters["a.pick"].lookup, parameters["a.pick"].value) == ("a.kind", "many")
    assert parameters["a.list"].value == [1, "a.many"]
    assert (spec.uncertain["a.z"].covariance, spec.uncertain["a.z"].within) == ("a.wide", ["a.z[h] <= a.many"])
    assert spec.uncertain["a.w"].samples == "a.list[a.n] for a.n"
    assert spec.scenarios["a.n"].ambiguity.l1 == "a.many"
    assert spec.variables["a.y"].adapts_to == ["a.z[k] for k in h if k < h", "a.w"]
    assert spec.iterate.update == {"a.many": "a.counted"}


@pytest.mark.parametrize(
    "path", ["a.size", "parameters.a.size", "parameters.a.size.value", "use.a.with.size", "use.a.parameters.size"]
)
def test_the_last_layer_wins_by_whichever_path(write, path):
    write(USER + "[variants]\nv.parameters.a.size = 5\nw.use.a.with.size = 6")
    for reference, earlier in (("model.toml", "2 * size"), ("model.toml@w,v", 5), ("model.toml@v,w", 6)):
        assert load(reference).spec.parameters["a.size"].value == earlier
        assert load(reference, {path: "size"}).spec.parameters["a.size"].value == "size"


@pytest.mark.parametrize(
    "variant",
    [
        'remove = ["constraints.a.window"]',
        'remove = ["use.a.constraints.window"]',
        'use.a.remove = ["constraints.window"]',
    ],
)
def test_a_variant_removes_a_components_rule(write, variant):
    assert load(write(f"{USER}[variants.v]\n{variant}") + "@v").spec.constraints == {}


def test_removing_an_overlay_brings_back_the_components_own_key(write):
    variants = '[variants]\nv.remove = ["use.a.variables.x.max"]\nw.remove = ["variables.a.x.max"]'
    write(f'{USER}variables.x.max = "size"\n{variants}')
    found = [load(f"model.toml{variant}").spec.variables["a.x"].max for variant in ("", "@v", "@w")]
    assert found == ["size", "(a.size)", None]


def test_components_within_components(write):
    write(USER, "middle.toml")
    write('sets.day = [1]\nparameters.size = 7\nuse.m = { component = "middle.toml", with.h = "day" }')
    spec = load("model.toml", {"variables.m.a.x.min": "size"}).spec
    assert spec.parameters["m.a.size"].value == "2 * m.size"
    assert (spec.variables["m.a.x"].over, spec.variables["m.a.x"].min) == (["m.a.block", "day"], "size")
    for settings in ({"m.a.size": "size"}, {"use.m.with.a.size": "size"}):
        assert load("model.toml", settings).spec.parameters["m.a.size"].value == "size"


def test_an_added_set_is_carried_to_all_that_reads_it(write):
    text = """
    sets.t = []
    parameters = { p = 1, q = "2 * p" }
    variables = { y.over = ["t"], first_stage = { over = ["t"] } }
    expressions = { total = "sum(q * y[t] for t)", twice = "2 * total", other = "sum(first_stage[t] for t)" }
    constraints.c = { over = ["t"], rule = "(y[t-1]) <= first_stage[t]" }
    """
    write(text, "part.toml")
    write(USER.replace('size = "2 * size"', 'p = "h"') + 'variables.y.over = ["h", "s"]\nparameters.p.over = ["h"]')
    spec = load("model.toml").as_json()
    assert spec["parameters"]["a.q"] == {"over": ["h"], "value": "2 * a.p[h]"}
    assert spec["expressions"] == {
        "a.total": {"over": ["s"], "value": "sum(a.q[h] * a.y[h, s] for h)"},
        "a.twice": {"over": ["s"], "value": "2 * a.total[s]"},
        "a.other": {"value": "sum(a.first_stage[h] for h)"},
    }
    assert spec["constraints"]["a.c"] == {"over": ["s", "h"], "rule": "(a.y[h-1, s]) <= a.first_stage[h]"}


def test_an_error_inside_shows_both_places_and_the_components_own_text(write):
    document = load(write(USER))
    start = document.spec.constraints["a.window"].rule.index("a.x[a.block, j]")
    inside, use = document.places(("constraints", "a.window", "rule"), (start, start + len("a.x[a.block, j]")))
    assert (str(inside), inside.text[slice(*inside.mark)], str(use)) == ("part.toml:12", "x[block, j]", "model.toml:6")
    assert list(map(str, document.places(("parameters", "a.size", "value")))) == ["model.toml:8", "part.toml:5"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('size = "2', 'sise = "2', "Did you mean size?"),
        ('size = "2', 'x = "2', "variables.x.fixed"),
        ('t = "h"', 't = "hh"', "Did you mean h?"),
        ("2 * size", "price[h]", "a.size is one number, and its value differs by h. Give a value without"),
        ("part.toml", "storge", "Did you mean storage?"),
        ('part.toml"\nwith = { t', 'model.toml"\nwith = { h', "cannot use itself"),
        ("with =", "wiht =", "Did you mean with?"),
        ("[use.a]", '[use."a b"]', "cannot name a component"),
        ("[use.a]", "[use.a]\nsets.t.cyclic = true", "Make the change on sets.h"),
        ("[use.a]", "[use.a]\nvariables.x.mx = 1", "Did you mean max?"),
        ("[use.a]", '[use.a]\nremove = ["constraints.windw"]', "Did you mean constraints.window?"),
        ("[use.a]", '[use.a]\nparameters.size.over = ["s"]', 'variables.x.over = ["s", "a.block", "h"]'),
    ],
)
def test_slips_in_a_use(write, refused, old, new, words):
    [problem] = refused(write(USER.replace(old, new)))
    assert words in f"{problem.message} {problem.remedy}"
    assert "model.toml" in [place.file for place in problem.places]


def test_components_that_multiply_are_refused_at_the_limit(write, refused, monkeypatch):
    monkeypatch.setenv("HEDGESPEC_MAX_COMPONENTS", "50")
    for level in range(40):
        write(f'use = {{ a.component = "{level + 1}.toml", b.component = "{level + 1}.toml" }}', f"{level}.toml")
    write("", "40.toml")
    assert "HEDGESPEC_MAX_COMPONENTS" in refused("0.toml")[0].remedy
