"""huber(x, delta), against closed forms and SciPy's Huber function, which is half of this one."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import huber
from short_specs import complaint, near, optimum, solve, spec, value

import hedgespec
from hedgespec.compiler.atoms.huber import Huber

POINTS = [1.0, 1.4, 2.0, 2.3, 30.0]
DELTAS = [0.5, 1.0, 0.2, 2.0, 1.5]
FIT = {
    "sets": {"i": [1, 2, 3, 4, 5]},
    "parameters": {"point": {"over": ["i"], "value": POINTS}, "delta": {"over": ["i"], "value": DELTAS}},
    "minimize": "sum(huber(x - point[i], delta[i]) for i)",
}


def loss(x):
    return 2 * huber(DELTAS, x - np.array(POINTS)).sum()


@pytest.mark.parametrize(("x", "expected"), [(0, 0), (1.5, 2.25), (2, 4), (-5, 16)])
def test_on_data(x, expected):
    sections = {"variables": "y.min = 0", "minimize": "y"}
    assert value("h", parameters={"h": {"value": f"huber({x}, 2)"}}, **sections) == near(expected)
    assert value(f"huber(y + {x}, 2)", **sections) == near(expected)


def test_in_the_objective():
    result = optimum(variables="x = {}", **FIT)
    assert result.objective == near(minimize_scalar(loss, bounds=(0, 30)).fun)


def test_with_an_integer_variable():
    result = optimum(variables='x = { type = "integer", min = 0, max = 30 }', **FIT)
    assert result.objective == near(min(map(loss, range(31))))


@pytest.mark.parametrize(("limit", "largest"), [(2.25, 1.5), (16, 5)])
def test_in_a_rule(limit, largest):
    result = optimum(variables="x = {}", constraints={"cap": f"huber(x, 2) <= {limit}"}, maximize="x")
    assert result.objective == near(largest)


@pytest.mark.parametrize(("limit", "largest"), [(4.5, 3), (32, 10)])
def test_in_an_uncertainty_set(limit, largest):
    """By symmetry, the two entries are equal where their sum is largest."""
    z = {"over": ["i"], "min": -20, "max": 20, "within": f"sum(huber(z[i], 2) for i) <= {limit}"}
    rule = {"cover": "x >= sum(z[i] for i)"}
    result = optimum(sets={"i": [1, 2]}, uncertain={"z": z}, variables="x = {}", constraints=rule, minimize="x")
    assert result.objective == near(largest, 1e-5)


@pytest.mark.parametrize(
    ("inner", "largest"), [("max(x - 1, 0)", 6), ("min(1 - x, 0)", 6), ("x^2", 5**0.5), ("huber(x, 1)", 3)]
)
def test_of_a_term_that_keeps_it_convex(inner, largest):
    result = optimum(variables="x = {}", constraints={"cap": f"huber({inner}, 2) <= 16"}, maximize="x")
    assert result.objective == near(largest)
    assert result.model.integers == 0


def test_a_big_m_follows_from_its_bounds():
    variables = 'x = { min = 3, max = 5 }; on.type = "binary"'
    result = optimum(variables=variables, minimize="on * huber(x, 2) + 9 * (1 - on)")
    assert result.objective == near(8)


def test_the_check_finds_a_conic_form_that_is_too_loose(monkeypatch):
    right = Huber.conic_form
    monkeypatch.setattr(Huber, "conic_form", lambda *arguments: 0.5 * right(*arguments))
    assert not solve(variables="x = {}", constraints={"cap": "huber(x, 2) <= 16"}, maximize="x").check.passed


def test_a_function_of_the_spec_wins():
    functions = {"huber": {"args": ["a"], "value": "3 * a"}}
    assert optimum(functions=functions, variables="x.min = 2", minimize="huber(x)").objective == near(6)


def test_in_latex(tmp_path):
    hedgespec.compile(spec(variables="x = {}", minimize="huber(x, 2)")).write(tmp_path / "model.tex")
    assert r"\operatorname{huber}(x,\,2)" in (tmp_path / "model.tex").read_text("utf-8").replace(" ", "")


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"maximize": "huber(x, 1)"}, "not convex"),
        ({"constraints": {"c": "huber(x, 1) >= 1"}}, "not convex"),
        ({"constraints": {"c": "huber(x, 1) == 1"}}, "not convex"),
        ({"minimize": "huber(x^2 - 1, 1)"}, "not convex"),
        ({"constraints": {"c": "x >= z"}, "uncertain": 'z.within = "huber(z, 1) >= 1"'}, "not convex"),
        ({"constraints": {"c": "huber(x - z, 1) <= 9"}, "uncertain": "z = { min = 0, max = 1 }"}, "not affine"),
        ({"minimize": "huber(x, 0)"}, "not positive"),
        ({"minimize": "huber(3, -1) * x"}, "not positive"),
        ({"minimize": "huber(1, x)"}, "only data"),
    ],
)
def test_refused(sections, reason):
    assert reason in complaint(variables="x = { min = -3, max = 3 }", **sections)
