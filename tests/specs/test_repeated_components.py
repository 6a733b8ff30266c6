"""Each shipped component under `each`, `adapts_to` and `policy`, against the same model written out with no [use]."""

import tomllib

import pytest
from short_specs import near

from hedgespec.compiler.frontend.loading import load
from hedgespec.engine import solve_document


def solved(text, settings=None):
    result = solve_document(load(tomllib.loads(text), {"solver.gap": 1e-8} | (settings or {})))
    assert result.status == "optimal" and result.check.passed
    return result


DATA = """
sets.h = { from = 1, to = 4 }
sets.s = ["a", "b", "c"]
scenarios.s.probability = "chance[s]"
parameters.chance = { over = ["s"], value = [0.5, 0.3, 0.2] }
parameters.market = { over = ["s", "h"], value = [[9, 30, 4, 25], [12, 2, 50, 8], [40, 3, 2, 60]] }
parameters.load = { over = ["s", "h"], value = [[1, 3, 2, 4], [2, 1, 5, 1], [3, 3, 1, 2]] }
parameters.share = { over = ["s"], value = [0.9, 0.7, 0.8] }
parameters.whole = { over = ["s"], value = [1, 3, 2] }
"""

STORAGE = """
objective.minimize = "a.investment + expected(a.operation[s] - sum(market[s, h] * a.output[s, h] for h) for s)"
[use.a]
component = "storage"
each = ["s"]
with = { t = "h", efficiency = "share[s]", loss = "0.01 * whole[s]", rate = "share[s]", price = 9, wear_price = 1 }
variables.level.initial = "0.1 * whole[s] * a.energy"
variables.energy.max = "10 * share[s]"
"""
STORAGE_WRITTEN_OUT = """
variables.energy = { min = 0, max = 7 }
variables.level = { over = ["s", "h"], min = 0, max = "energy", initial = "0.1 * whole[s] * energy" }
variables.up = { over = ["s", "h"], min = 0, max = "0.7 * energy" }
variables.down = { over = ["s", "h"], min = 0, max = "0.7 * energy" }
constraints.c.over = ["s", "h"]
constraints.c.rule = "level[s,h] == (1 - whole[s] / 100) * level[s,h-1] + share[s] * up[s,h] - down[s,h] / share[s]"
objective.minimize = "9 * energy + sum(chance[s] * (down[s,h] + market[s,h] * (up[s,h] - down[s,h])) for s, h)"
"""

GRID = """
constraints.c = { over = ["s", "h"], rule = "a.output[s, h] >= load[s, h] - 2" }
objective.minimize = "expected(a.investment[s] + a.operation[s] for s)"
[use.a]
component = "grid"
each = ["s"]
with = { t = "h", price = "market", sell_price = 5, max_sell = "share[s]", max_buy = 9, one_way = 1 }
parameters.peak_price = [7, 0, 3]
"""
# The second scenario has the highest load, but no price on its peak.
GRID_WRITTEN_OUT = """
variables.peak.min = 0
variables.buys = { over = ["s", "h"], type = "binary" }
variables.buy = { over = ["s", "h"], min = 0, max = "9 * buys[s, h]" }
variables.sell = { over = ["s", "h"], min = 0, max = "share[s] * (1 - buys[s, h])" }
constraints.c = { over = ["s", "h"], rule = "buy[s, h] - sell[s, h] >= load[s, h] - 2" }
constraints.d = { over = ["s", "h"], where = 's != "b"', rule = "buy[s, h] <= peak" }
objective.minimize = "(0.5 * 7 + 0.2 * 3) * peak + sum(chance[s] * (market[s,h] * buy[s,h] - 5 * sell[s,h]) for s, h)"
"""

RENEWABLE = """
constraints.c = { over = ["s", "h"], rule = "a.output[s, h] <= load[s, h]" }
objective.minimize = "a.investment + expected(a.operation[s] - sum(market[s, h] * a.output[s, h] for h) for s)"
[use.a]
component = "renewable"
each = ["s"]
with = { t = "h", available = "share[s] * h / 4", price = 15, curtailment_price = { a = 1, b = 3, c = 2 } }
"""
RENEWABLE_WRITTEN_OUT = """
variables.size.min = 0
variables.used = { over = ["s", "h"], min = 0, max = "load[s, h]" }
variables.lost = { over = ["s", "h"], min = 0 }
constraints.c = { over = ["s", "h"], rule = "used[s, h] + lost[s, h] == share[s] * h / 4 * size" }
objective.minimize = "15 * size + sum(chance[s] * (whole[s] * lost[s, h] - market[s, h] * used[s, h]) for s, h)"
"""

GENERATOR = """
objective.minimize = "expected(a.operation[s] - sum(market[s, h] * a.output[s, h] for h) for s)"
[use.a]
component = "generator"
each = ["s"]
with = { t = "h", max_output = "1 + load[s, h]", min_output = 1, price = 11, start_price = 2, min_up = "whole[s]" }
"""
GENERATOR_WRITTEN_OUT = """
variables.on = { over = ["s", "h"], type = "binary", initial = 0 }
variables.start = { over = ["s", "h"], min = 0 }
variables.make = { over = ["s", "h"], min = "on[s, h]", max = "(1 + load[s, h]) * on[s, h]" }
constraints.c = { over = ["s", "h"], rule = "start[s, h] >= on[s, h] - on[s, h-1]" }
constraints.d = { over = ["s", "h", "k in h"], where = "h < k < h + whole[s]", rule = "on[s,k] >= start[s,h]" }
objective.minimize = "sum(chance[s] * ((11 - market[s, h]) * make[s, h] + 2 * start[s, h]) for s, h)"
"""

# The buses are called n and s, as two indices are.
NETWORK = """
sets.n = ["n", "s", "w"]
sets.l = ["ns", "sw", "nw"]
variables.cheap = { over = ["s", "h"], min = 0 }
variables.dear = { over = ["s", "h"], min = 0 }
expressions.net.over = ["s", "n", "h"]
expressions.net.value = 'cheap[s, h] if n == "n" else dear[s, h] if n == "s" else -load[s, h]'
objective.minimize = "expected(sum(cheap[s, h] + market[s, h] * dear[s, h] for h) for s)"
"""
DC = f"""{NETWORK}
constraints.c = {{ over = ["s", "n", "h"], rule = "net[s, n, h] + a.output[s, n, h] == 0" }}
[use.a]
component = "dc_network"
each = ["s"]
[use.a.with]
bus = "n"
line = "l"
t = "h"
from_bus = ["n", "s", "n"]
to_bus = ["s", "w", "w"]
reactance = 'whole[s] if l == "ns" else 1'
limit = '2.5 * share[s] if l == "nw" else inf'
"""
# Power divides between two paths in inverse proportion to their reactances.
DC_WRITTEN_OUT = f"""{NETWORK}
constraints.c = {{ over = ["s", "h"], rule = "sum(net[s, n, h] for n) == 0" }}
constraints.d.over = ["s", "h"]
constraints.d.rule = "((whole[s] + 1) * cheap[s, h] + dear[s, h]) / (whole[s] + 2) <= 2.5 * share[s]"
"""

FEEDER = """
sets.n = [1, 2]
sets.l = [1]
constraints.p = { over = ["s", "h"], rule = "a.output[s, 2, h] == load[s, h]" }
constraints.q = { over = ["s", "h"], rule = "a.reactive_output[s, 2, h] == 0" }
objective.minimize = "expected(sum(a.loss[s, h] for h) for s)"
[use.a]
component = "ac_feeder"
each = ["s"]
[use.a.with]
bus = "n"
line = "l"
t = "h"
from_bus = 1
to_bus = 2
voltage = 10
resistance = "whole[s]"
reactance = 0
source_voltage = "share[s] + 0.2"
"""
# The power p that is sent solves p - r p^2 / v^2 = load.
FEEDER_WRITTEN_OUT = """
parameters.k = { over = ["s"], value = "whole[s] / 100 / (share[s] + 0.2)^2" }
variables.loss = { over = ["s", "h"], fixed = "(1 - sqrt(1 - 4 * k[s] * load[s, h])) / (2 * k[s]) - load[s, h]" }
objective.minimize = "sum(chance[s] * loss[s, h] for s, h)"
"""


@pytest.mark.parametrize(
    ("repeated", "written_out"),
    [
        pytest.param(STORAGE, STORAGE_WRITTEN_OUT, id="storage"),
        pytest.param(GRID, GRID_WRITTEN_OUT, id="grid"),
        pytest.param(RENEWABLE, RENEWABLE_WRITTEN_OUT, id="renewable"),
        pytest.param(GENERATOR, GENERATOR_WRITTEN_OUT, id="generator"),
        pytest.param(DC, DC_WRITTEN_OUT, id="dc_network"),
        pytest.param(FEEDER, FEEDER_WRITTEN_OUT, id="ac_feeder"),
    ],
)
def test_each_scenario(repeated, written_out):
    assert solved(DATA + repeated).objective == near(solved(DATA + written_out).objective, 1e-5)


@pytest.mark.parametrize(
    "text",
    [STORAGE, GRID, RENEWABLE, GENERATOR, DC, FEEDER],
    ids=["storage", "grid", "renewable", "generator", "dc", "ac"],
)
def test_any_parameter_may_read_the_set(text):
    spec = load(tomllib.loads(DATA + text)).spec
    scalars = {
        name: one.value
        for name, one in spec.parameters.items()
        if name[:2] == "a." and not isinstance(one.value, list | dict)
    }
    settings = {name: f"({value}) if share[s] > 0 else 1" for name, value in scalars.items()}
    wider = load(tomllib.loads(DATA + text), settings).spec
    assert all(wider.parameters[name].over[0] == "s" for name in settings)
    goal = spec.objective.minimize.replace("a.investment + expected(", "expected(a.investment[s] + ")
    assert solved(DATA + text, settings | {"objective.minimize": goal}).objective == near(solved(DATA + text).objective)


PEAK = """
constraints.c = { over = ["s", "h"], rule = "a.output[s, h] == load[s, h]" }
use.a = { component = "grid", each = ["s"], with = { t = "h", price = 0, peak_price = 10 } }
objective.minimize = "a.investment"
"""


def test_the_peak_is_that_of_all_scenarios_unless_it_is_given_the_set():
    assert solved(DATA + PEAK).objective == near(10 * 5)
    own = {"variables.a.peak.over": ["s"], "objective.minimize": "expected(a.investment[s] for s)"}
    assert solved(DATA + PEAK, own).objective == near(10 * (0.5 * 4 + 0.3 * 5 + 0.2 * 3))


@pytest.mark.parametrize(
    "fleet",
    [
        'each = ["s", "site"]\nvariables.capacity.over = ["site"]',
        'each = ["s"]\nvariables = { capacity.over = ["site"], output.over = ["site", "h"] }',
    ],
)
def test_a_fleet_has_a_size_for_each_site_that_serves_all_scenarios(fleet):
    text = f"""
    sets.site = [1, 2]
    constraints.c = {{ over = ["s", "site", "h"], rule = "a.output[s, site, h] == site * load[s, h]" }}
    objective.minimize = "sum(a.investment[site] for site)"
    [use.a]
    component = "renewable"
    with = {{ t = "h", available = "share[s]", price = 1 }}
    {fleet}
    """
    assert solved(DATA + text).variables["a.capacity"].data.tolist() == near([5 / 0.7, 10 / 0.7])


UNCERTAIN = """
sets.h = { from = 1, to = 3 }
parameters.tariff = { over = ["h"], value = [10, 50, 30] }
uncertain.load = { over = ["h"], min = 1, max = 4, within = "sum(load[h] for h) <= 8" }
"""
ADAPTING = """
use.sun = { component = "renewable", with = { t = "h", price = 40, available = [0, 1, 0.5] }, KEYS }
use.grid = { component = "grid", with = { t = "h", price = "tariff[h]", peak_price = 8 }, KEYS }
constraints.c = { over = ["h"], rule = "store.output[h] + sun.output[h] + grid.output[h] + unit.output[h] == load[h]" }
objective.minimize = "store.investment + sun.investment + grid.investment + worst(grid.operation + unit.operation)"
[use.store]
component = "storage"
with = { t = "h", price = 6, efficiency = 0.9 }
variables.level.initial = 0
LINES
[use.unit]
component = "generator"
with = { t = "h", max_output = 1, price = 5, running_price = 9 }
variables.on.adapts_to = []
LINES
"""
ADAPTING_WRITTEN_OUT = """
constraints.c = { over = ["h"], rule = "down[h] - up[h] + sun[h] + buy[h] + make[h] == load[h]" }
constraints.d = { over = ["h"], rule = "level[h] == level[h-1] + 0.9 * up[h] - down[h] / 0.9" }
objective.minimize = "6 * cells + 40 * panels + 8 * peak + worst(sum(tariff[h]*buy[h] + 5*make[h] + 9*on[h] for h))"
[variables]
cells.min = 0
panels.min = 0
peak.min = 0
on = { over = ["h"], type = "binary" }
level = { over = ["h"], min = 0, max = "cells", initial = 0, KEYS }
up = { over = ["h"], min = 0, KEYS }
down = { over = ["h"], min = 0, KEYS }
sun = { over = ["h"], min = 0, max = "panels * (0 if h == 1 else 1 if h == 2 else 0.5)", KEYS }
buy = { over = ["h"], min = 0, max = "peak", KEYS }
make = { over = ["h"], min = 0, max = "on[h]", KEYS }
"""


@pytest.mark.parametrize("keys", ['adapts_to = "load[k] for k in h if k <= h"', 'adapts_to = "load", policy = "exact"'])
def test_a_site_that_adapts(keys):
    site = solved(UNCERTAIN + ADAPTING.replace("KEYS", keys).replace("LINES", keys.replace(", ", "\n")))
    written_out = solved(UNCERTAIN + ADAPTING_WRITTEN_OUT.replace("KEYS", keys))
    assert (site.objective, site.exactness) == (near(written_out.objective, 1e-5), written_out.exactness)


TREE = """
sets.h = { from = 1, to = 3 }
sets.s = { from = 1, to = 4 }
scenarios.s = {}
parameters.load = { over = ["s", "h"], value = [[1, 1, 0], [1, 1, 6], [1, 4, 1], [1, 4, 7]] }
constraints.c = { over = ["s", "h"], rule = "store.output[s,h] + unit.output[s,h] + grid.output[s,h] == load[s,h]" }
objective.minimize = "store.investment + expected(unit.operation[s] + grid.operation[s] for s)"
[use.store]
component = "storage"
each = ["s"]
with = { t = "h", price = 1, efficiency = 0.9, one_way = 1 }
variables = { level.initial = 0, power.max = 5 }
[use.unit]
component = "generator"
each = ["s"]
with = { t = "h", min_output = 2, max_output = 3, price = 5, start_price = 4, min_up = 2 }
[use.grid]
component = "grid"
each = ["s"]
with = { t = "h", price = 30 }
"""


def test_a_site_on_a_tree_against_non_anticipativity_rows():
    seen = {f"use.{part}.adapts_to": "load[s, k] for k in h if k <= h" for part in ("store", "unit", "grid")}
    rows = {
        f"constraints.c{number}": {
            "over": ["s", "r in s", "h"],
            "where": "r > s and sum(abs(load[s, k] - load[r, k]) for k in h if k <= h) == 0",
            "rule": f"{name}[s, h] == {name}[r, h]",
        }
        for number, name in enumerate(("store.charge", "store.discharge", "unit.on", "unit.output", "grid.buy"))
    }
    on_tree = solved(TREE, seen).objective
    assert on_tree == near(solved(TREE, rows).objective)
    assert on_tree > solved(TREE).objective + 1
