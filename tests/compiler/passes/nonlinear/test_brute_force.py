"""Random nested terms against every plan of a small grid. Python's own max, min and abs read the same text."""

import itertools
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from short_specs import near, optimum, seeds, solve

GRID = range(-3, 4)
BINARIES = {"b": {"type": "binary"}, "c": {"type": "binary"}}


def piecewise(x, *points):
    xs, ys = zip(*points, strict=True)
    if not xs[0] <= x <= xs[-1]:
        raise ValueError("beyond the points")
    return float(np.interp(x, xs, ys))


def affine(pick, names="xybc"):
    terms = [f"{pick.choice([-2, -1, 1, 2])} * {name}" for name in pick.sample(names, pick.randint(1, 2))]
    return " + ".join([*terms, str(pick.randint(-2, 2))])


def term(pick, depth):
    if not depth:
        return affine(pick)
    a, b, c = (term(pick, pick.randrange(depth)) for _ in range(3))
    # Widths are powers of two, so that no rounding decides an equality.
    xs = np.cumsum([-pick.choice([4, 8, 12]), *pick.choices([2, 4, 8], k=pick.randint(2, 4))])
    points = ", ".join(f"({x}, {pick.randint(-4, 4)})" for x in xs)
    return pick.choice(
        [
            f"max({a}, {b})",
            f"min({a}, {b})",
            f"max({a}, {b}, {c})",
            f"min({a}, {b}, {pick.randint(-1, 2)})",
            f"abs({a})",
            f"3 * max({a}, 0) - 2 * abs({a})",
            f"piecewise({a}, {points})",
            f"{pick.choice('bc')} * ({a})",
            f"({a}) * ({affine(pick, 'bc')})",
            f"{pick.choice([-2, -1, 2])} * ({a}) - ({b})",
        ]
    )


def at(text, plan):
    return eval(text, {"piecewise": piecewise}, plan)


def random_model(pick):
    """The objective and the rules, whose limits come from one plan so that most models have an answer."""
    plan = {"x": pick.choice(GRID), "y": pick.choice(GRID), "b": pick.randint(0, 1), "c": pick.randint(0, 1)}
    rules = []
    for _ in range(pick.randint(1, 2)):
        body = term(pick, pick.randint(1, 3))
        try:
            limit = at(body, plan) + pick.choice([0, 0, 0, 1, -1])
        except ValueError:
            limit = 0
        rules.append(pick.choice([f"{body} {relation} {limit}" for relation in ("<=", ">=", "==")]))
    return f"{term(pick, pick.randint(1, 3))} + {term(pick, 1)}", rules


def values_on_grid(objective, rules):
    for x, y, b, c in itertools.product(GRID, GRID, (0, 1), (0, 1)):
        try:
            plan = {"x": x, "y": y, "b": b, "c": c}
            if all(at(rule, plan) for rule in rules):
                yield at(objective, plan)
        except ValueError:
            continue


@pytest.mark.parametrize("seed", seeds(40))
def test_nested_terms_agree_with_brute_force(seed):
    pick = random.Random(seed)
    objective, rules = random_model(pick)
    sense, best = pick.choice([("minimize", min), ("maximize", max)])
    expected = best(values_on_grid(objective, rules), default=None)
    constraints = {f"rule{k}": rule for k, rule in enumerate(rules)}
    variables = BINARIES | {"x": {"type": "integer", "min": -3, "max": 3}, "y": {"type": "integer"}}
    if seed % 2:
        variables["y"] |= {"min": -3, "max": 3}
    else:  # the big-M must follow from rules, through another variable
        variables["w"] = {"min": -1, "max": 5}
        constraints["link"] = "y + 2 == w"
    result = solve(variables=variables, constraints=constraints, **{sense: objective})
    assert result.status == ("infeasible" if expected is None else "optimal"), (objective, rules)
    assert expected is None or result.objective == near(expected, 1e-5), (objective, rules)
    assert result.exactness == "exact"


def by_row(pick, text):
    """With indices, and with some weights as data that is positive, negative or 0 by row."""
    text = re.sub(r"-?[12](?= \* [xybc]\b)", lambda weight: pick.choice([weight[0], "v[t]", "w[t]"]), text)
    return re.sub(r"\b[xybc]\b", r"\g<0>[t]", text)


def outcomes(texts, data, grids):
    """The values of the texts in one row, for each plan that lies within all their points."""
    code = compile(", ".join(texts), "row", "eval")
    for plan in itertools.product(*grids):
        with suppress(ValueError):
            yield at(
                code, {name: [own] for name, own in (data | dict(zip("xybc", plan, strict=True))).items()} | {"t": 0}
            )


@pytest.mark.parametrize("seed", seeds(30))
def test_rows_of_one_block_may_differ_in_every_way(seed):
    """The rows are independent. They differ in sign, and in which variables are absent, pinned or one-sided."""
    pick, rows = random.Random(seed), range(4)
    relation, price = pick.choice(["<=", ">=", "=="]), pick.choice([None, None, 1.5])
    broken = {"<=": lambda gap: max(gap, 0), ">=": lambda gap: max(-gap, 0), "==": abs}[relation]
    data = {name: pick.choices([-2, -1, 0, 1], k=4) for name in "vw"} | {"low": [-3, 0, 2, -2], "high": [3, 2, 2, 0]}
    grids = [(range(data["low"][t], data["high"][t] + 1), GRID if t != 1 else [0], (0, 1), (0, 1)) for t in rows]
    found = []
    while not found or not all(found):
        cost, body = (by_row(pick, term(pick, pick.randint(1, 3))) for _ in range(2))
        found = [list(outcomes([cost, body], {name: data[name][t] for name in "vw"}, grids[t])) for t in rows]
    data["limit"] = [pick.choice(own)[1] for own in found]
    expected = sum(
        min(value + (price or 1e9) * broken(side - limit) for value, side in own)
        for own, limit in zip(found, data["limit"], strict=True)
    )
    variables = BINARIES | {
        "x": {"type": "integer", "min": "low[t]", "max": "high[t]"},
        "y": {"type": "integer", "min": -3, "max": 3, "where": "t != 1"},
    }
    rule = {"over": ["t"], "rule": f"{body} {relation} limit[t]"} | ({"penalty": price} if price else {})
    result = optimum(
        sets={"t": list(rows)},
        parameters={name: {"over": ["t"], "value": own} for name, own in data.items()},
        variables={name: {"over": ["t"]} | keys for name, keys in variables.items()},
        constraints={"rule": rule},
        minimize=f"sum({cost} for t)",
    )
    assert result.objective == near(expected, 1e-5), (cost, rule)
