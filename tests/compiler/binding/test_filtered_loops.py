"""A filtered loop selects what a plain Python product does, at the cost of what it selects."""

import itertools
import random

import numpy as np
import pytest
from short_specs import complaint, document, optimum, seeds

from hedgespec.engine import check_document

SETS = {"i": 4, "j": 5, "k": 3, "m": 4}


def comparison(pick, indices):
    """Written so that Python reads it as the spec does."""
    a, b, c = (pick.choice(indices) for _ in range(3))
    relation, number = pick.choice(["==", "==", "!=", "<", "<=", ">", ">="]), pick.randint(0, 3)
    return pick.choice(
        [
            f"{a} {relation} {b}",
            f"{a} {relation} {number}",
            f"{a} - {b} {relation} {number}",
            f"w{a}[{a}] {relation} w{b}[{b}]",
            f"w{a}[{a}] - {b} {relation} {number} - {c}",
            f"{a} - w{c}[{c}] < {b} <= {a}",
            f"abs({a} - {b}) {pick.choice(['<', '<=', '>'])} {number}",
            f"{a} * {b} {relation} {c} + {number}",
            f"to_j_of_{a}[{a}] == {b}",
            f"(w{a}[{a}] != 0 and {b} / w{a}[{a}] > 1)",
            f"(w{a}[{a}] == 0 or 4 / w{a}[{a}] {relation} {b})",
        ]
    )


def condition(pick, indices, depth=2):
    form = pick.random()
    if not depth or form < 0.2:
        return comparison(pick, indices)
    if form < 0.3:
        return f"not ({condition(pick, indices, depth - 1)})"
    word = " and " if form < 0.7 else " or "
    return "(" + word.join(condition(pick, indices, depth - 1) for _ in range(pick.randint(2, 3))) + ")"


@pytest.mark.parametrize("seed", seeds(25))
def test_loops_and_where_select_what_python_does(seed):
    pick = random.Random(seed)
    members = {name: pick.sample(range(7), size) for name, size in SETS.items()}
    data = {f"w{name}": {member: pick.randint(-1, 3) for member in own} for name, own in members.items()}
    lookups = {f"to_j_of_{name}": {member: pick.choice(members["j"]) for member in members[name]} for name in SETS}
    parameters = {name: {"over": [name[-1]], "value": list(own.values())} for name, own in (data | lookups).items()}
    for name in lookups:
        parameters[name]["in"] = "j"
    expressions, variables, expected = {}, {}, {}
    for case in range(8):
        indices = pick.sample(list(SETS), pick.randint(2, 4))
        test, split = condition(pick, indices), pick.randrange(len(indices))
        points = [dict(zip(indices, at, strict=True)) for at in itertools.product(*map(members.get, indices))]
        code = " + ".join(f"{7**place} * {index}" for place, index in enumerate(indices)) + " + 1"
        chosen = np.array([eval(f"({code}) if {test} else 0", data | lookups | point) for point in points])
        chosen = chosen.reshape([SETS[index] for index in indices])
        loop = f"sum({code} for {', '.join(indices[split:])} if {test})"
        expressions[f"e{case}"] = {"over": indices[:split], "value": loop}
        variables[f"x{case}"] = {"over": indices, "where": test, "fixed": code}
        expected |= {f"e{case}": chosen.sum(axis=tuple(range(split, len(indices)))), f"x{case}": chosen}
    result = optimum(sets=members, parameters=parameters, variables=variables, expressions=expressions)
    for name, array in (result.expressions | result.variables).items():
        assert array.data.tolist() == expected[name].tolist(), (expressions | variables)[name]


@pytest.mark.parametrize(
    "over, rule",
    [
        ("n", "sum(flow[l] for l if start[l] == n) <= 1"),
        ("n", "sum(flow[l] for l if start[l] == n or end[l] == n) <= 1"),
        ("l", "sum(flow[k] for k in l if l - 3 < k <= l) <= 1"),
        ("l", "sum(flow[k] for k in l if abs(k - l) <= 2) <= 1"),
        ("z", "sum(flow[l] for n, l if start[l] == n and zone[n] == z) <= 1"),
        ("z", "sum(flow[l] for l, n if start[l] == n and zone[n] == z) <= 1"),
    ],
)
def test_filters_cost_what_they_select(over, rule, monkeypatch):
    monkeypatch.setenv("HEDGESPEC_MAX_COMBINATIONS", "50000")
    monkeypatch.setenv("HEDGESPEC_MAX_ENTRIES", "50000")
    network = document(
        sets="n = { from = 1, to = 2000 }; l = { from = 1, to = 3000 }; z = { from = 1, to = 500 }",
        parameters={
            "start": {"over": ["l"], "in": "n", "value": "mod(l, 2000) + 1"},
            "end": {"over": ["l"], "in": "n", "value": "mod(7 * l, 2000) + 1"},
            "zone": {"over": ["n"], "in": "z", "value": "mod(n, 500) + 1"},
        },
        variables='flow = { over = ["l"] }',
        constraints={"limit": {"over": [over], "rule": rule}},
    )
    assert check_document(network).sets["l"] == 3000


def test_a_loop_beyond_the_limit_says_how_to_raise_it():
    message = complaint(
        sets="t = { from = 1, to = 1000000 }",
        variables='x = { over = ["t"] }',
        constraints='c = { over = ["t"], rule = "sum(x[k] for k in t if k <= t) <= 1" }',
    )
    assert "constraints.c" in message and "HEDGESPEC_MAX_" in message
