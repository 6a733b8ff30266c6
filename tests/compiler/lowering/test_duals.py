"""A dual is the slope of the objective in a rule's right-hand side, which finite differences measure."""

import random

import pytest
from short_specs import near, optimum, seeds

STEP = 1e-3


def rules(pick):
    """Each holds at x = y = z = 1, and {d} is what is added to its right-hand side."""
    a, b, c = (round(pick.uniform(0.3, 2), 2) for _ in range(3))
    room = round(pick.uniform(0.2, 1), 2)
    return [
        f"{a} * x + {b} * y <= {a + b + room} + {{d}}",
        f"{a} * x - {b} * z >= {a - b - room} + {{d}}",
        f"{a + b} == {a} * y + {b} * z + {{d}}",
        f"{a - b - room} + {{d}} <= {a} * x - {b} * y <= {a - b + room} + {{d}}",
        f"{a + c + room} + {{d}} >= {a} * z + {c} * y >= {a + c - room} + {{d}}",
        f"1e-7 * ({a} * x + {c} * z) <= 1e-7 * ({a + c + room} + {{d}})",
        f"abs(x - {a}) + max(y, {b} * z) <= {abs(1 - a) + max(1, b) + room} + {{d}}",
        f"norm(x, {a} * y) <= z + {a + room} + {{d}}",
        f"{a} * x^2 + (y - z)^2 <= {a + room} + {{d}}",
        f"y + {a + room} >= {a} * z^2 + x^2 + {{d}}",
        f"x^2 + {a + 1} * y^2 + 1 <= (z + 5) * (1 + u) + {{d}}",
    ]


@pytest.mark.parametrize("seed", seeds(20))
def test_duals_are_slopes(seed):
    pick = random.Random(seed)
    chosen = dict(zip("pqr", pick.sample(rules(pick), 3), strict=True))
    prices = {name: {"penalty": 0.2} for name in "p" if seed % 3 == 0 and "u" not in chosen[name]}
    sense, sign = pick.choice([("minimize", 1), ("maximize", -1)])
    cost = " + ".join(f"{pick.uniform(-3, 3):.2f} * {name}" for name in "xyz") + " + 4 * u" + " + y^2" * (seed % 2)

    def solved(moved=None, by=0.0):
        return optimum(
            variables="x = { min = -4, max = 4 }; y = { min = -4, max = 4 }; z = { min = -4, max = 4 }; u.min = 0",
            constraints={
                name: {"rule": rule.format(d=by * (name == moved))} | prices.get(name, {})
                for name, rule in chosen.items()
            },
            **{sense: f"{sign} * ({cost})"},
        )

    middle = solved()
    for name, rule in chosen.items():
        dual = float(middle.duals[name].data) * (1e-7 if "1e-7" in rule else 1)
        slopes = [(solved(name, by).objective - middle.objective) / by for by in (-STEP, STEP)]
        assert min(slopes) - 2e-3 <= dual <= max(slopes) + 2e-3, (rule, slopes)


def test_duals_with_integers_are_those_of_the_plan():
    result = optimum(
        variables='on.type = "binary"; make = { min = 0, max = "10 * on" }; buy.min = 0',
        constraints='serve = "make + buy == 6"',
        minimize="5 * on + 2 * make + 7 * buy",
    )
    assert (result.objective, result.duals["serve"].data, result.integers_fixed) == (near(17), near(2), True)


def test_a_big_m_does_not_take_the_dual_of_the_rule_that_it_came_from():
    result = optimum(variables="x = {}", constraints='range = "-2 <= x <= 3"', maximize="2 * abs(x)")
    assert (result.objective, result.duals["range"].data) == (near(6), near(2))


@pytest.mark.parametrize("rule, slope", [("y == x^2", -0.25), ("x^2 == y", 0.25)])
def test_a_relaxed_equality_is_priced_as_it_is_written(rule, slope):
    result = optimum(variables="x = {}; y.max = 4", constraints={"c": {"rule": rule, "relax": True}}, maximize="x")
    assert result.duals["c"].data == near(slope, 1e-4)
