"""From a key, and a range of its text, back to the characters that the author typed."""

import tomllib
from pathlib import Path

import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.frontend.positions import PositionScanner, characters
from hedgespec.schemas.errors import Place, Problem, SpecError

RULE = ("constraints", "c", "rule")
SPECS = [
    path for folder in ("specs", "tests/conformance") for path in (Path(__file__).parents[3] / folder).rglob("*.toml")
]


def marked(place):
    return place.line, place.text[slice(*place.mark)]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ('constraints.c = "x <= slip"', 1),
        ("[constraints] # c = 1\n'c' = { over = ['t', \"#]\"], rule = 'x[\"a\"] <= slip' }", 2),
        ('[ constraints . "\\u0063" ]\nrule = "x[\\"\\u00e9\\U0001F600\\"] \\t<= slip"', 2),
        ('[constraints.c]\nrule = """\nx["a"] + \\\n    y\n  <= slip + ""x"""""', 5),
        ("[constraints.c]\r\ndescription = '''\r\nrule = 'no'\r\n'''\r\nrule = '''x\r\n<= slip'''", 6),
        ('[constraints]\nc = "cafe\u0301 + e\u0301 <= slip"', 2),
        ('{\n "constraints": {\n  "c": {"over": [],\n   "rule": "x[\\"\\ud83d\\ude00\\"]\\n <= slip"}}}', 4),
    ],
)
def test_a_span_marks_its_own_characters(write, text, line):
    document = load(write(text))
    start = document.spec.constraints["c"].rule.index("slip")
    assert marked(document.place(RULE, (start, start + 4))) == (line, "slip")


def test_items_of_lists_and_the_nearest_written_key(write):
    document = load(write('[parameters.p]\nvalue = [\n  [1, 2], # first\n  [3, "a + b"],\n]\n[variables.x]\nmin = 0'))
    assert marked(document.place(("parameters", "p", "value", 1, 1), (4, 5))) == (4, "b")
    assert marked(document.place(("parameters", "p", "value", 0))) == (3, "[1, 2]")
    assert marked(document.place(("variables", "x", "max"))) == (6, "x")
    assert document.place(("objective",)) == Place("model.toml")


def test_each_key_is_placed_in_the_layer_that_won(write):
    write('[variables.x]\nmin = 0\nmax = 1\nunit = "a"\nfixed = 1\n[variants.v]\nvariables.x.unit = "b"', "base.toml")
    write('extends = "base.toml"\nvariables.x.max = 2')
    document = load("model.toml@v", {"variables.x.fixed": 0})
    places = [str(document.place(("variables", "x", key))) for key in ("min", "max", "unit", "fixed")]
    assert places == ["base.toml:2", "model.toml:2", "base.toml:7", "--set variables.x.fixed"]


def test_located_reports_each_problem_once_and_in_order(write):
    document = load(write("[parameters]\na = 1\nb = 2"))
    late, early = Problem("late", path=("parameters", "b")), Problem("early", path=("parameters", "a"))
    in_data = Problem("cell", path=("parameters", "b"), places=(Place("b.csv", 9),))
    with pytest.raises(SpecError) as caught, document.located(), document.located():
        raise SpecError(Problem("nowhere"), late, early, Problem("late", path=("parameters", "b", "value")), in_data)
    found = [(problem.message, *map(str, problem.places)) for problem in caught.value.problems]
    expected = [("early", "model.toml:2"), ("late", "model.toml:3"), ("cell", "model.toml:3", "b.csv:9"), ("nowhere",)]
    assert found == expected


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(item, (*path, key))


def test_the_scanner_finds_every_value_where_the_parser_read_it():
    assert len(SPECS) > 50
    for text in (path.read_text("utf-8") for path in SPECS):
        found = PositionScanner(text, is_json=False).found
        for path, value in leaves(tomllib.loads(text)):
            assert tomllib.loads(f"v = {text[slice(*found[path].value)]}")["v"] == value
            assert len(characters(text, found[path].value)) == (len(value) if isinstance(value, str) else 0)
