"""Damaged specs and tables get a SpecError or pass; nothing else. HEDGESPEC_FUZZ multiplies the number of trials."""

import csv
import io
import os
import random
import re
from contextlib import suppress

import polars as pl
import pytest

from hedgespec.compiler.data.columns import read_columns
from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.syntax.parser import parse
from hedgespec.engine import check_document
from hedgespec.schemas.errors import SpecError

SCALE = int(os.environ.get("HEDGESPEC_FUZZ", "1"))
TABLES = {
    "units.csv": "Units\n\nname,low,high,site\ncoal,10,50.5,north\ngas,0,30,south\n",
    "meter.csv": "Day;Until;Load\n"
    + "".join(
        f"27.10.2024;{clock};1.{row}00,5\n" for row, clock in enumerate(["01:30", *["02:00", "02:30"] * 2, "03:00"])
    )
    + "\nNo guarantee is given\n",
    "wide.csv": '"t","coal","gas"\n"2024-10-26T22:00Z",1,2\n"2024-10-27T00:00Z",3,4\n',
    "bare.csv": "x\n1\n2\n3\n4\n",
}
SPEC = """
[sets]
g = { file = "units.csv", column = "name" }
bus = ["north", "south"]
t = { from = 2024-10-27T01:00:00, to = 2024-10-27T02:00:00+01:00, step = "1h", zone = "Europe/Berlin" }
stamps = { table = "meter" }
k = { from = 1, to = 2, cyclic = true }
big = { of = "g", where = "high[g] > 40" }
[tables.units]
file = "units.csv"
over = ["g"]
keys = { g = "name" }
parameters = ["low", "high"]
[tables.meter]
file = "meter.csv"
time = ["Day", "Until"]
format = "%d.%m.%Y %H:%M"
zone = "Europe/Berlin"
marks = "end"
[parameters]
eta = 0.9
site = { over = ["g"], table = "units", column = "site", in = "bus" }
load = { over = ["t"], table = "meter", column = "Load", resample = "mean", min = 0 }
cost = { over = ["g", "t"], file = "wide.csv", columns = "g", resample = "hold", default = 1 }
x = { over = ["k", "bus"], file = "bare.csv", column = "x", rows = ["k", "bus"] }
top = { file = "units.csv", column = "high", select = { name = "coal" } }
[functions]
loss = { args = ["q"], value = "max(q / eta, q * eta)" }
[uncertain.z]
over = ["k"]
min = -1
max = 1
within = "sum(abs(z[k]) for k) <= 1"
[variables]
p = { over = ["g", "t"], min = "low[g]", max = "high[g]", initial = 0 }
on = { over = ["big"], type = "binary" }
[constraints]
serve = { over = ["t"], rule = "sum(p[g,t] for g if site[g] == 'north') >= load[t] / 100 + z[1] * x[1, 'south']" }
ramp = { over = ["g", "t"], where = "hour(t) > 0 and given(low[g])", rule = "-top <= p[g,t] - p[g,t-1] <= top^2" }
[objective]
minimize = "sum(duration(t) * cost[g,t] * loss(p[g,t]) for g, t) + sum(on[big] if top > 1 else 0 for big)"
"""
CELLS = [
    *',;\t"\n\r|.-:% #=',
    "",
    "\n\n",
    "\0",
    "\ufeff",
    "ä",
    "٣",
    "−",
    "1,234",
    "1e999",
    "nan",
    "inf",
    "Total",
    "24:00",
]
CELLS += ["9" * 30, "0000", "9999", "+25:00", "Z", "n/a", "name", "2024-03-31", "Source: x"]
WORDS = [*"()[],+-*/^<>'", "", "==", "<=", " for ", " if ", " in ", " else ", " not ", "0", "-1", "0.5", "1e308", "inf"]
WORDS += [
    "²",
    "≤",
    "“",
    "ä",
    "sum",
    "max",
    "norm",
    "prob",
    "worst",
    "expected",
    "sqrt",
    "log",
    "mod",
    "count",
    "piecewise",
]
TOKEN = re.compile(r"\w+|\s+|.", re.DOTALL)


def mutated(text, pieces, dice):
    tokens = TOKEN.findall(text)
    for _ in range(dice.choice([1, 1, 1, 2, 5])):
        at, how = dice.randrange(len(tokens)), dice.random()
        if how < 0.15:
            lines = "".join(tokens).splitlines(keepends=True) or [""]
            at = dice.randrange(len(lines))
            lines[at : at + dice.choice([1, 1, 99])] = dice.choices(lines, k=dice.randrange(3))
            tokens = TOKEN.findall("".join(lines)) or [""]
        else:
            tokens[at] = dice.choice(pieces if how < 0.7 else tokens) + tokens[at] * (dice.random() < 0.3)
    return "".join(tokens)


def mutated_spec(dice):
    """Mostly within quotes, since other damage rarely gets past the TOML parser."""
    if dice.random() < 0.2:
        return mutated(SPEC, WORDS, dice)
    texts = list(re.finditer(r'(?<=")[^"\n]+(?="(?:[,\]\n]| }))', SPEC))
    (text,) = dice.choices(texts, [len(text[0]) for text in texts])
    return SPEC[: text.start()] + mutated(text[0], WORDS + re.findall(r"\w+", SPEC)[::3], dice) + SPEC[text.end() :]


def check(folder, files):
    """Whether the spec passes. A refusal must say where."""
    for name, content in ({"model.toml": SPEC} | TABLES | files).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    try:
        check_document(load(folder / "model.toml"))
    except SpecError as error:
        assert all(problem.places for problem in error.problems), str(error)
        return False
    return True


def test_the_undamaged_spec_passes(tmp_path):
    assert check(tmp_path, {})


@pytest.mark.parametrize("seed", range(60 * SCALE))
def test_a_damaged_table(tmp_path, seed):
    dice = random.Random(seed)
    name = dice.choice(list(TABLES))
    check(tmp_path, {name: mutated(TABLES[name], CELLS, dice)})


@pytest.mark.parametrize("seed", range(80 * SCALE))
def test_a_damaged_spec(tmp_path, seed):
    check(tmp_path, {"model.toml": mutated_spec(random.Random(seed))})


@pytest.mark.parametrize("seed", range(10 * SCALE))
def test_a_damaged_binary_file(bench, seed):
    dice = random.Random(seed)
    pl.DataFrame({"x": [1, 2, 3, 4]}).write_parquet(parquet := io.BytesIO())
    content = bytearray(parquet.getvalue() if seed % 2 else bench.workbook(s=[["x"], [1], [2], [3], [4]]))
    content[dice.randrange(len(content))] = dice.randrange(256)
    check(bench.folder, {"bare.csv": bytes(content)})


def test_the_parser_marks_a_span_within_the_text():
    dice = random.Random(0)
    formulas = re.findall(r'(?:rule|minimize|where) = "([^"]+)"', SPEC)
    for _ in range(500 * SCALE):
        text = mutated(dice.choice(formulas), WORDS + CELLS, dice)
        try:
            span = parse(text, ("here",), family=dice.random() < 0.5).span
        except SpecError as error:
            span = error.problems[0].span
        assert span is None or 0 <= span[0] < span[1] <= len(text), text


def test_what_the_csv_module_writes_is_read_back(tmp_path):
    dice, read = random.Random(0), 0
    for _ in range(100 * SCALE):
        texts = ["".join(dice.choices('ab1 ,;"\n\\ä', k=dice.randrange(5))) for _ in range(4)]
        with open(tmp_path / "f.csv", "w", encoding="utf-8", newline="") as file:
            writer = csv.writer(
                file, delimiter=dice.choice(",;\t"), quoting=dice.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
            )
            writer.writerows([["n", "text", "m"], *([row, text, -row] for row, text in enumerate(texts))])
        with suppress(SpecError):  # a cell that spans lines and holds delimiters looks like a quote left open
            columns = read_columns(tmp_path / "f.csv", ["n", "text"])
            assert columns.texts("text") == [text.strip() for text in texts]
            assert columns.numbers("m").tolist() == [0, -1, -2, -3]
            read += 1
    assert read > 90 * SCALE
