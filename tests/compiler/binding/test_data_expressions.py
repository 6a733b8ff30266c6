"""Expressions of data: arithmetic, sets, lookups, steps, guards and functions. Each value is worked out by hand."""

import math

import pytest
from short_specs import complaint, near, optimum, value

WORLD = {
    "sets": """
        t = { from = 1, to = "2 * 2" }
        ring = { members = ["a", "b", "c"], cyclic = true }
        year = [2020, 2025, 2030]
        g = ["coal", "gas", "wind"]
        bus = ["north", "south"]
        hot = { of = "g", where = "heat[g] > 0" }
        hottest = { of = "hot", where = "heat[hot] > 3" }
        none = []
    """,
    "parameters": """
        load = { over = ["t"], value = [10, 20, 40, 80], initial = 5 }
        heat = { over = ["g"], value = { coal = 3, wind = 4 }, default = 0 }
        price = { over = ["g"], value = { coal = 7, gas = 9 } }
        delay = { over = ["g"], value = [0, 1, 2] }
        grid = { over = ["bus", "t"], value = [[1, 2, 3, 4], [5, 6, 7, 8]] }
        bus_of = { over = ["g"], in = "bus", value = ["south", "north", "south"] }
        slack = { in = "bus", value = "south" }
        on_ring = { over = ["ring"], value = [1, 2, 3] }
        by_year = { over = ["year"], value = [1, 2, 3], initial = 0 }
        earlier = { over = ["year"], in = "year", value = "year - 5 if year > first(year) else year" }
        k = 10
    """,
    "functions": """
        twice = { args = ["k"], value = "2 * k" }
        scaled = { args = ["a"], value = "k * a" }
        total = { args = ["a"], value = "sum(a[t] for t)" }
        spread = { args = ["a"], value = "sum(a * load[t] for t)" }
        so_far = { args = ["t"], value = "sum(load[j] for j in t if j <= t)" }
        either = { args = ["test", "a", "b"], value = "a if test else b" }
    """,
}


@pytest.mark.parametrize(
    "expression, over, expected",
    [
        ("-2^2 + 2**3 + 2^-1", [], 4.5),
        ("2^3^2", [], 512),
        ("12 / 2 / 3 - 1 - 1", [], 0),
        ("sqrt(16) + exp(0) + log(exp(2)) + sin(pi / 2) + cos(0)", [], 9),
        ("floor(-1.5) + 10 * ceil(1.2) + 100 * mod(-1, 3)", [], 218),
        ("norm(3, 4) + abs(-2) + max(1, 5, 2) - min(1, -5, inf)", [], 17),
        ("mean(load[t] for t) + max(load[t] for t) + min(load[t] for t)", [], 127.5),
        ("norm(load[t] for t if t < 3)", [], math.sqrt(500)),
        ("piecewise(t + 0.5, (0, 0), (2, 4), (5, 1))", ["t"], [3, 3.5, 2.5, 1.5]),
        # Sets and subsets
        ("count(g) + 10 * count(hot) + 100 * count(hottest) + count(none)", [], 123),
        ("first(year) + last(t) + sum(1 for none)", [], 2024),
        ("position(year) * year", ["year"], [2020, 4050, 6090]),
        ("heat[hot] + 10 * position(hot)", ["hot"], [13, 24]),
        ("delay[hottest]", ["hottest"], [2]),
        ("sum(load[j] for j in t if t - 2 < j <= t)", ["t"], [10, 30, 60, 120]),
        ("sum(on_ring[j] for j in ring if j < ring)", ["ring"], [0, 1, 3]),
        ("10 * t + j", ["t", "j in t"], [[10 * t + j for j in range(1, 5)] for t in range(1, 5)]),
        # Members and lookups
        ('grid["south", 2] + grid[slack, last(t)]', [], 14),
        ("grid[bus_of[g], 1]", ["g"], [5, 1, 5]),
        ("sum(delay[g] + 1 for g if bus_of[g] == bus)", ["bus"], [2, 4]),
        ('1 if bus_of[g] != slack or g == "wind" else 0', ["g"], [0, 1, 1]),
        ("earlier[year]", ["year"], [2020, 2020, 2025]),
        # Steps
        ("load[t-1]", ["t"], [5, 10, 20, 40]),
        ("load[t - delay[g]]", ["g", "t"], [[10, 20, 40, 80], [5, 10, 20, 40], [5, 5, 10, 20]]),
        ("load[last(t) - 1]", [], 40),
        ("by_year[year - 1]", ["year"], [0, 1, 2]),
        ("on_ring[ring - 1] + 10 * on_ring[ring + 4]", ["ring"], [23, 31, 12]),
        ("load[t + 1 if t < 4 else t - 3]", ["t"], [20, 40, 80, 10]),
        # Guards
        ("load[t+1] if t < last(t) else 0", ["t"], [20, 40, 80, 0]),
        ("price[g] if given(price[g]) else -1", ["g"], [7, 9, -1]),
        ("sum(1 for g if given(heat[g]))", [], 2),
        ("sum(1 for g if given(price[g]) and price[g] > 8)", [], 1),
        ("sum(1 for g if not given(price[g]) or price[g] > 8)", [], 2),
        ("sum(1 for g, t if (t > 2 and delay[g] > 0) and 4 / delay[g] < t)", [], 2),
        # Functions
        ("twice(3) + scaled(twice(1))", [], 26),
        ("sum(scaled(1) for k in t)", [], 40),
        ("total(load)", [], 150),
        ("spread(t)", ["t"], [150, 300, 450, 600]),
        ("spread(sum(t for t))", [], 1500),
        ("so_far(i)", ["i in t"], [10, 30, 70, 150]),
        ("either(given(price[g]), price[g], 0)", ["g"], [7, 9, 0]),
    ],
)
def test_value(expression, over, expected):
    found = value(expression, over, **WORLD)
    assert found == (expected if len(over) > 1 else near(expected, 1e-12))


def test_a_lookup_prefers_a_member_to_a_declaration_of_that_name():
    result = optimum(
        sets='g = ["battery", "cheap"]',
        parameters="""
            store = { in = "g", value = "battery" }
            best = { in = "g", value = "cheap" }
            price = { over = ["g"], value = [3, 2] }
            cheap = "price[best]"
        """,
        variables="battery.min = 1",
        minimize="price[store] * battery + 10 * cheap",
    )
    assert result.objective == near(23)


def test_outside_brackets_a_lookup_takes_no_step():
    lookup = {"before": {"over": ["t"], "in": "t", "value": "t - 1 if t > 0 else t"}}
    assert "names 0" in complaint(sets="t = [1, 2, 3]", parameters=lookup)


def cycles(series, damage, cyclic=False):
    return value(
        "rainflow(f, x[t] for t)",
        sets={"t": {"from": 1, "to": len(series), "cyclic": cyclic}},
        parameters={"x": {"over": ["t"], "value": series}},
        functions={"f": {"args": ["r"], "value": damage}},
    )


ASTM_LOADS = [-2, 1, -3, 5, -1, 3, -4, 4, -2]  # the rainflow example of ASTM E1049-85


@pytest.mark.parametrize("size, count", [(3, 0.5), (4, 1.5), (6, 0.5), (7, 0), (8, 1), (9, 0.5)])
def test_rainflow_counts_the_example_of_the_standard(size, count):
    assert cycles(ASTM_LOADS, f"1 if r == {size} else 0") == count


def test_rainflow_on_a_cyclic_set_counts_whole_cycles():
    assert cycles(ASTM_LOADS, "r^2", cyclic=True) == 3**2 + 4**2 + 7**2 + 9**2


@pytest.mark.parametrize(
    "series, expected", [([], 0), ([4], 0), ([2, 2, 2], 0), ([1, 4], 1.5), ([0, 1, 2], 1), ([0, 2, 2, 1], 1.5)]
)
def test_rainflow_of_a_short_series(series, expected):
    assert cycles(series, "r") == expected
