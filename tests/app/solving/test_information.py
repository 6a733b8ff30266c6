"""The value of information, against published figures, closed forms, and specs that state each figure themselves."""

import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest
from random_trees import FEATURES, MEASURES, random_tree, with_explicit_rows
from short_specs import document, near, seeds, solve, spec

import hedgespec
from hedgespec.backends.methods.session import Session
from hedgespec.compiler.frontend.loading import load
from hedgespec.engine import pins_from, solve_document
from hedgespec.schemas.errors import SpecError
from hedgespec.solving import scenario_solves

# Birge and Louveaux (2011), section 1.1: each weather's own best cost, and its cost under the plan for the mean.
FARMER_ALONE, FARMER_MEAN_PLAN = np.array([-59950, -118600, -167666.667]), np.array([-55120, -118600, -148000])

# A unit booked costs 1, and one bought late costs 4. Booking 30 is best, and the mean need is 19.
BOOKING = {
    "sets": "s = [1, 2, 3]",
    "parameters": {
        "need": {"over": ["s"], "value": [10, 20, 30]},
        "chance": {"over": ["s"], "value": [0.4, 0.3, 0.3]},
    },
    "scenarios": 's.probability = "chance[s]"',
    "variables": {"book": {"min": 0}, "late": {"over": ["s"], "min": 0}},
    "constraints": {"cover": {"over": ["s"], "rule": "book + late[s] >= need[s]"}},
    "minimize": "book + expected(4 * late[s] for s)",
}
BOOKING_FIGURES = (19, 19 + 4 * 0.3 * (1 + 11))


def booking(**changes):
    """The booking model, with each section's declarations added or replaced."""
    sections = spec(**copy.deepcopy(BOOKING))
    for name, section in spec(**changes).items():
        sections[name] = section if name == "objective" else sections.get(name, {}) | section
    return sections


def informed(sections, pins=None):
    result = solve_document(document(**sections), pins, information=True)
    assert result.status == "optimal"
    return result


def figures(sections, pins=None):
    found = informed(sections, pins).information
    return found.wait_and_see, found.mean_plan


def cover(rule, **keys):
    return {"cover": {"over": ["s"], "rule": rule, **keys}}


@pytest.mark.parametrize(
    ("variant", "weights"),
    [
        ("", [1 / 3] * 3),
        ("@worst", [1, 0, 0]),
        ("@tail", [2 / 3, 1 / 3, 0]),
        ("@mixed", [2 / 3, 1 / 6, 1 / 6]),
        ("@l1", [1 / 3 + 0.15, 1 / 3, 1 / 3 - 0.15]),
        ("@as_profit", [-1 / 3 - 0.1, -1 / 3, -1 / 3 + 0.1]),
    ],
)
def test_the_farmers_figures_use_the_objectives_measure(variant, weights):
    found = hedgespec.solve(f"farmer{variant}", information=True).attrs
    assert (found["wait_and_see"], found["mean_plan"]) == near((FARMER_ALONE @ weights, FARMER_MEAN_PLAN @ weights))
    assert found["evpi"] == near(abs(found["objective"] - FARMER_ALONE @ weights), 1e-5)
    assert found["vss"] == near(abs(found["objective"] - FARMER_MEAN_PLAN @ weights))


def random_model(seed):
    """A random tree, or the same with two stages."""
    rng = np.random.default_rng([seed, 1])
    features = [name for name in FEATURES if rng.random() < 0.25]
    model = random_tree(seed, features, list(MEASURES)[seed % 4])
    for variable in model["variables"].values() if seed % 3 == 0 else ():
        variable.pop("adapts_to", None)
    return model, features


def with_foresight(model):
    """Every variable has the scenario index and sees all, and the first stage's cost is part of each scenario's."""
    text = json.dumps(model).replace("<= size", "<= size[odd]")
    model = json.loads(re.sub(r'size(?!":|\[)', "size[s]", text))
    model["variables"]["size"]["over"] = ["s"]
    for variable in model["variables"].values():
        variable.pop("adapts_to", None)
    model["expressions"]["cost"]["value"] += " + 2.1 * size[s]"
    model["objective"] = {key: text.replace("2.1 * size[s]", "0") for key, text in model["objective"].items()}
    return model


def pinned(model, decisions):
    model = copy.deepcopy(model)
    for name, array in decisions.items():
        for step, value in enumerate(np.atleast_1d(array.data), 1):
            if not np.isnan(value):
                entry = f"{name}[1,{step}]" if array.dims else name
                model["constraints"][f"pin_{name}_{step}"] = f"{value - 1e-8:.12f} <= {entry} <= {value + 1e-8:.12f}"
    return model


@pytest.mark.parametrize("seed", seeds(12))
def test_the_figures_agree_with_specs_that_state_them(seed):
    model, features = random_model(seed)
    result = informed(model)
    found = result.information
    assert found.wait_and_see == near(solve(**with_foresight(model)).objective, 1e-5)
    assert found.evpi == near(abs(result.objective - found.wait_and_see))
    if {"where", "subset"} & set(features):
        assert (found.mean_plan, found.vss) == (None, None)
        assert "There is no mean scenario" in found.notes[0]
        return
    tried = solve(**pinned(with_explicit_rows(model), found.mean_decisions))
    assert found.mean_plan == (None if tried.status == "infeasible" else near(tried.objective, 1e-5))

    mean, count = copy.deepcopy(model), len(model["sets"]["s"])
    data = mean["parameters"]
    data["need"]["value"] = [(data["chance"]["value"] @ np.array(data["need"]["value"])).tolist()]
    mean["sets"]["s"], data["chance"]["value"] = [1], [1]
    for name, price in {"stock": f"1 + {count} * 0.01 * t", "band": count * 0.4}.items():
        mean["constraints"].get(name, {})["penalty"] = price
    assert solve(**pinned(mean, found.mean_decisions)).objective == near(solve(**mean).objective, 1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"minimize": "expected(book + 4 * late[s] for s)"},
        {"minimize": "book + sum(chance[s] * 4 * late[s] for s)"},
        {"minimize": "book + expected(late[s] for s) + 3 * expected(late[s] for s)"},
        {"minimize": "book - cvar(0, -4 * late[s] for s)"},
        {"minimize": "book + 4 * expected(max(need[s] - book, 0) for s)", "constraints": cover("late[s] >= 0")},
        {"minimize": "book", "constraints": cover("book >= need[s]", penalty="4 * chance[s]")},
        {"constraints": cover("book + late[s] >= 10 * s")},
        {"constraints": cover("book + late[s] >= (10 if s == 1 else 20 if s == 2 else 30)")},
        {
            "sets": "day = [5, 6, 7, 8]",
            "parameters": {
                "on": {"over": ["s"], "in": "day", "value": [8, 5, 6]},
                "load": {"over": ["day"], "value": [20, 30, 99, 10]},
            },
            "constraints": cover("book + late[s] >= load[on[s]]"),
        },
        {
            "parameters": {
                "root": {"over": ["s"], "value": "sqrt(10 * s)"},
                "need": {"over": ["s"], "value": "root[s]^2"},
            }
        },
        {
            "parameters": {"days": {"over": ["s"], "value": "365 * chance[s]"}},
            "minimize": "book + sum(days[s] * 4 * late[s] for s) / 365",
        },
        {
            "sets": 'day = [1, 2, 3, 4]; s = { of = "day", where = "day < 4" }',
            "parameters": {"need": {"over": ["day"], "value": [10, 20, 30, 99]}},
        },
        {"variables": {"book": {"min": 0, "type": "integer"}, "late": {"over": ["s"], "min": 0, "type": "integer"}}},
        {"uncertain": "u = { min = -1, max = 0 }", "constraints": cover("book + late[s] >= need[s] + u")},
        {
            "uncertain": 'u = { over = ["s"], within = "abs(u[s] + 1) <= 1" }',
            "variables": {"late": {"over": ["s"], "min": 0, "adapts_to": "u[s]"}},
            "constraints": cover("book + late[s] >= need[s] + u[s]"),
            "minimize": "book + expected(worst(4 * late[s]) for s)",
        },
        {
            "uncertain": "u = { mean = -3, std = 1 }",
            "constraints": cover("prob(book + late[s] >= need[s] + u) >= 0.9"),
        },
        {
            "uncertain": 'u = { min = "-book", max = "0 * book" }',
            "constraints": cover("book + late[s] >= need[s] + u"),
        },
        {
            "uncertain": "u = { min = -1, max = 0 }",
            "variables": {"spare": {"min": 0, "adapts_to": "u"}},
            "constraints": cover("book + late[s] - spare >= need[s] + u"),
        },
        {"minimize": "expected(4 * late[s] for s)", "constraints": {"free": {"rule": "book <= 0", "penalty": 1}}},
    ],
)
def test_the_figures_do_not_depend_on_how_the_model_is_written(changes):
    assert figures(booking(**changes)) == near(BOOKING_FIGURES, 1e-5)


@pytest.mark.parametrize(
    "objective",
    [
        "book + 0.5 * expected(4 * late[s] for s) + 0.5 * cvar(0.7, 4 * late[s] for s)",
        "expected(book + 2 * late[s] for s) + 2 * worst(late[s] for s)",
        "book + 2 * expected(max(need[s] - book, 0) for s) + 2 * cvar(0.7, max(need[s] - book, 0) for s)",
        "sum(chance[s] * (book + 2 * late[s]) for s) + cvar(0.7, 2 * late[s] + 9 for s) - 9",
    ],
)
def test_the_first_stage_is_shared_among_measures_of_one_cost(objective):
    result = informed(booking(minimize=objective))
    assert result.information.wait_and_see == near(0.5 * 19 + 0.5 * 30)
    assert result.information.mean_plan == near(0.5 * BOOKING_FIGURES[1] + 0.5 * (19 + 4 * 11))
    assert result.information.notes == []


def test_measures_of_different_costs_are_traded_in_one_solve():
    # A late unit saves 0.36, 0.24 and 0.21 in the three scenarios, and the largest amount costs 0.3. So that is 20.
    result = informed(booking(minimize="book + expected(0.1 * s * late[s] for s) + 0.3 * worst(late[s] for s)"))
    assert result.information.wait_and_see == near(0.4 * 1 + 0.3 * 4 + 0.3 * (6 + 10) + 0.3 * 20)
    assert "measures are of different costs" in result.information.notes[0]


def test_a_price_that_varies_is_known_to_the_first_stage_too():
    sections = booking(maximize="sum(chance[s] * (need[s] - 15) * book for s)", variables="book = { min = 0, max = 1 }")
    assert figures(sections) == near((0.3 * 5 + 0.3 * 15, 4))


def test_the_mean_is_that_of_each_parameter_and_not_of_their_product():
    sections = booking(constraints=cover("book + late[s] >= need[s] * need[s]"))
    assert informed(sections).information.mean_decisions["book"].data == near(19**2)


def test_a_missing_entry_stays_missing_with_mean_data():
    sections = booking(
        sets='g = ["a", "b"]',
        parameters='extra = { over = ["s", "g"], value = [{ a = 0 }, { a = 1 }, { a = 2 }] }',
        constraints=cover("book + late[s] >= need[s] + sum(extra[s,g] for g if given(extra[s,g]))"),
    )
    assert informed(sections).information.mean_decisions["book"].data == near(19.9)


def test_a_condition_is_tested_on_the_mean():
    late = {"over": ["s"], "min": 0, "where": "need[s] > 15"}
    found = informed(booking(variables={"late": late})).information
    assert found.mean_plan == near(BOOKING_FIGURES[1])
    assert found.notes == ["For the mean plan, conditions are tested on the mean of need."]


def test_foresight_frees_what_a_tree_holds_at_zero():
    late = {"over": ["s"], "min": 0, "where": "s > 1", "adapts_to": "news"}
    sections = booking(parameters="news = 0", variables={"late": late}, minimize="book + expected(late[s] / 2 for s)")
    result = informed(sections)
    assert (result.objective, result.information.wait_and_see) == near((30, 0.4 * 10 + 0.3 * 10 + 0.3 * 15))


@pytest.mark.parametrize("late", [{"max": 5}, {"max": 5, "adapts_to": "need"}])
def test_a_mean_plan_that_fails_names_its_scenarios(late):
    found = informed(booking(variables={"late": {"over": ["s"], "min": 0, **late}})).information
    assert (found.wait_and_see, found.mean_plan, found.vss, found.failing) == (near(19), None, None, [3])
    assert "cannot be carried out in s = 3, with a probability of 30%" in found.notes[0]


def test_a_mean_plan_may_fail_on_a_tree_and_on_no_single_path():
    # The later decision must be within `book` of needs that it cannot tell apart.
    sections = booking(
        variables={"late": {"over": ["s"], "adapts_to": "seen[s]"}},
        parameters={"seen": {"over": ["s"], "value": [1, 2, 2]}},
        constraints=cover("abs(late[s] - need[s]) <= book"),
        minimize="book",
    )
    found = informed(sections).information
    assert (found.evpi, found.mean_plan, found.failing) == (near(5), None, [])
    assert "unless later decisions know which one will come" in found.notes[0]


def test_the_search_for_failing_scenarios_ends(monkeypatch):
    monkeypatch.setattr(scenario_solves, "MOST_INFEASIBLE", 1)
    found = informed(booking(variables={"late": {"over": ["s"], "max": 0, "min": 0}})).information
    assert found.failing == [2]
    assert "at least 30%" in found.notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constraints": {"one": "late[3] <= 20"}}, "no mean scenario, since constraints.one"),
        (
            {
                "constraints": cover("late[s] + 0 * book == need[s] / 10"),
                "variables": {"late": {"over": ["s"], "type": "integer"}},
            },
            "With mean data, the spec is infeasible",
        ),
        ({"constraints": cover("book + late[s] >= need[need[s] / 10]")}, "The mean data do not fit the spec"),
    ],
)
def test_a_model_without_a_mean_plan_says_why(changes, words):
    found = informed(booking(**changes)).information
    assert found.evpi is not None
    assert (found.mean_plan, found.vss) == (None, None)
    assert words in found.notes[0]


def test_an_unbounded_scenario_counts_only_if_the_measure_weighs_it():
    bet = "book + {}(4 * late[s] + (need[s] - 15) * bet + 2 * abs(bet) for s)"
    variables = "bet = { min = 0 }"
    assert informed(booking(variables=variables, minimize=bet.format("worst"))).information.wait_and_see == near(30)
    found = informed(booking(variables=variables, minimize=bet.format("expected"))).information
    assert (found.wait_and_see, found.evpi, found.mean_plan) == (None, None, near(BOOKING_FIGURES[1]))
    assert "improves without limit if s = 1 is known" in found.notes[0]


def test_pins_stay():
    saved = solve(**booking(variables="book = { fixed = 15 }"))
    found = informed(booking(), pins_from(saved)).information
    assert (found.wait_and_see, found.mean_plan, found.evpi, found.vss) == (near(39), near(39), 0, 0)


def test_iterate_keeps_its_last_values():
    sections = booking(
        parameters="price = 3", minimize="price * book + expected(4 * late[s] for s)", iterate='update.price = "1"'
    )
    assert figures(sections) == near(BOOKING_FIGURES)


def test_components_are_split_by_their_scenarios():
    # A scarce day is served by a store of 4, at 30, and 4 bought at 10. At a mean tariff of 50 the store still pays.
    path = Path(__file__).parents[2] / "conformance/components/each_scenario.toml"
    found = hedgespec.solve(path, information=True).attrs
    assert (found["wait_and_see"], found["mean_plan"]) == near((0.5 * 40 + 0.5 * 160, 160))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constraints": {"limit": "expected(late[s] for s) <= 5"}}, "constraints.limit links the scenarios"),
        ({"constraints": {"limit": "cvar(0.5, need[s] - book for s) <= 5"}}, "constraints.limit links"),
        ({"constraints": {"limit": "sum(late[s] for s) <= 5"}}, "constraints.limit links"),
        ({"constraints": {"limit": {"rule": "max(late[s] for s) <= 5", "penalty": 1}}}, "constraints.limit links"),
        ({"constraints": {"limit": {"over": ["s"], "rule": "late[s] <= late[3]"}}}, "links the scenarios at s = 1"),
        ({"variables": {"book": {"min": "mean(late[s] for s)"}}}, "variables.book.min links"),
        ({"minimize": "book + max(expected(late[s] for s), 3)"}, "objective combines the scenarios in max("),
        ({"minimize": "book + late[2]"}, "objective reads a single scenario in late[2]"),
        ({"minimize": "book + expected(late[s] + late[1] for s)"}, "reads other scenarios within the cost of one"),
        ({"sets": "r = [1, 2]", "scenarios": "r = {}"}, "needs one set of scenarios"),
    ],
)
def test_what_has_no_figure_is_refused_before_any_solve(changes, words, monkeypatch):
    monkeypatch.delattr(Session, "solve")
    with pytest.raises(SpecError, match=re.escape(words)):
        informed(booking(**changes))


def test_an_error_has_its_line(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('extends = "farmer"\n[constraints]\nsafe = "worst(cost[s] for s) <= 0"\n')
    with pytest.raises(SpecError, match=r"model.toml:3: constraints.safe links"):
        hedgespec.solve(path, information=True)


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [("transport", {}, "has none"), ("farmer", {"roll": "crop", "window": 1, "keep": 1}, "which --roll does not find")],
)
def test_a_wrong_call_is_refused(name, flags, words):
    with pytest.raises(SpecError, match=words):
        hedgespec.solve(name, information=True, **flags)


def test_a_spec_without_a_plan_has_no_figures():
    result = solve_document(document(**booking(constraints={"none": "book <= -1"})), information=True)
    assert (result.status, result.information.evpi) == ("infeasible", None)


def test_an_interrupt_keeps_the_plan_and_the_figures_so_far():
    def interrupt(progress):
        if progress.stage == "planning for the mean data":
            raise KeyboardInterrupt

    result = solve_document(load("farmer"), progress=interrupt, information=True)
    assert (result.status, result.information.evpi, result.information.vss) == ("optimal", near(7015.5556), None)
    assert "interrupted" in result.information.notes[0]


def test_the_time_limit_is_for_all_solves_together(monkeypatch):
    def use_up_the_time(progress):
        if progress.stage == "planning for the mean data":
            remaining = Session.remaining
            monkeypatch.setattr(
                Session, "remaining", lambda self: remaining(Session(self.settings, began=self.began - 999))
            )

    result = solve_document(load("farmer", {"solver.time_limit": 999}), progress=use_up_the_time, information=True)
    assert (result.information.evpi, result.information.vss) == (near(7015.5556), None)
    assert "time limit" in result.information.notes[0]
