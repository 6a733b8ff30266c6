"""Variables, rules and what a solve reports, on models small enough to solve by hand."""

import math

import pytest
from short_specs import near, optimum, solve

from hedgespec.engine import pins_from
from hedgespec.schemas.errors import SpecError

T = "t = { from = 1, to = 3 }"


def data(arrays):
    return {name: array.data.tolist() for name, array in arrays.items()}


def conflict(result):
    assert result.status == "infeasible"
    return {(row.constraint, *row.at.values()) for row in result.conflict}


def test_entries_that_fail_where_are_zero_despite_their_bounds():
    result = optimum(sets=T, variables='x = { over = ["t"], min = "t", where = "t != 2" }', minimize="sum(x[t] for t)")
    assert data(result.variables) == {"x": [1, 0, 3]}


@pytest.mark.parametrize(
    "cyclic, initial, level",
    [(False, {"initial": 2}, [3, 1, 2]), (False, {"initial": "size / 2"}, [6, 4, 5]), (True, {}, [2, 0, 1])],
)
def test_the_step_before_the_first(cyclic, initial, level):
    result = optimum(
        sets={"t": {"from": 1, "to": 3, "cyclic": cyclic}},
        parameters='inflow = { over = ["t"], value = [1, -2, 1] }',
        variables={"size": {"fixed": 10}, "level": {"over": ["t"], "min": 0, "max": "size"} | initial},
        constraints='store = { over = ["t"], rule = "level[t] == level[t-1] + inflow[t]" }',
        minimize="level[1]",
    )
    assert result.variables["level"].data == near(level)


def test_initial_may_use_the_other_indices():
    result = optimum(
        sets=T + "; g = [10, 20]",
        variables='x = { over = ["g", "t"], initial = "g" }',
        constraints='rise = { over = ["g", "t"], rule = "x[g,t] == x[g,t-2] + 1" }',
    )
    assert data(result.variables) == {"x": [[11, 11, 12], [21, 21, 22]]}


def test_inf_leaves_a_bound_or_a_limit_open():
    result = optimum(
        sets=T,
        parameters='cap = { over = ["t"], value = [1, inf, inf] }',
        variables='x = { over = ["t"], max = "2 * cap[t]" }',
        constraints='own = { over = ["t"], rule = "-inf <= x[t] <= cap[t]" }; all = "x[2] + x[3] <= min(9, cap[2])"',
        maximize="2 * x[1] + x[2] + x[3]",
    )
    assert (result.objective, data(result.duals)) == (near(11), {"own": near([2, 0, 0]), "all": near(1)})


@pytest.mark.parametrize("sense, sign", [("minimize", 1), ("maximize", -1)])
def test_a_penalty_is_paid_for_each_unit_in_either_sense(sense, sign):
    result = optimum(
        variables="x = { min = 0, max = 1 }",
        constraints="""
            equal = { rule = "x == 3", penalty = 2 }
            chain = { rule = "5 <= x <= 7", penalty = 1 }
            data = { rule = "1 <= 0", penalty = 10 }
            met = { rule = "x <= 4", penalty = 100 }
        """,
        **{sense: f"{sign} * x"},
    )
    assert result.objective == near(sign * (1 + 2 * 2 + 4 + 10))
    assert data(result.violations) == near({"equal": 2, "chain": 4, "data": 1, "met": 0})
    assert data(result.duals) == near({"equal": 2 * sign, "chain": sign, "data": -10 * sign, "met": 0})
    assert sum(term.value for term in result.terms) == near(result.objective)


def test_expressions_after_the_solve_may_be_any_function_of_the_plan():
    result = optimum(
        sets=T,
        variables='x = { over = ["t"] }',
        constraints='floor = { over = ["t"], rule = "x[t] >= t - 1" }',
        expressions="""
            cost = "sum(t * x[t] for t)"
            paid = "sum(dual(floor[t]) * x[t] for t)"
            busy = "sum(log(x[t]) * x[t] for t if x[t] > 0.5)"
            share = { over = ["t"], value = "cost / x[t]" }
        """,
        minimize="cost",
    )
    found = data(result.expressions)
    assert (found["cost"], found["paid"], found["busy"]) == near((8, 8, 2 * math.log(2)))
    assert math.isnan(found["share"][0]) and found["share"][1:] == near([8, 4])
    assert any("share" in note and "t = 1" in note for note in result.notes)


@pytest.mark.parametrize(
    "sections, objective",
    [
        ({}, 0),
        ({"constraints": 'true = "1 <= 2"', "maximize": "3"}, 3),
        ({"variables": "x.max = 1", "constraints": 'c = { rule = "x >= 3", penalty = 2 }'}, 4),
        (
            {
                "sets": "t = { from = 1, to = 0 }",
                "variables": 'x = { over = ["t"], min = 1 }; y.min = 1',
                "constraints": 'c = { over = ["t"], rule = "abs(x[t]) >= x[t-1]^2", penalty = 3 }',
                "minimize": "y + sum(x[t]^2 for t) + norm(x[t] for t)",
            },
            1,
        ),
        (
            {
                "sets": T,
                "variables": 'x = { over = ["t"], type = "binary", where = "t > 5" }; y.min = 1',
                "constraints": 'c = { over = ["t"], where = "t > 7", rule = "x[t] >= 5" }; d = "x[1] * y == 0"',
                "minimize": "y + max(x[t] for t)",
            },
            1,
        ),
    ],
    ids=["nothing", "no variables", "no objective", "empty set", "where selects nothing"],
)
def test_models_with_little_in_them(sections, objective):
    assert optimum(**sections).objective == near(objective)


def test_a_sum_of_many_written_terms():
    terms = " + ".join(f"{k} * x[{k}]" for k in range(1, 2001))
    result = optimum(sets="t = { from = 1, to = 2000 }", variables='x = { over = ["t"], max = 1 }', maximize=terms)
    assert result.objective == 2000 * 2001 / 2


def test_a_long_chain_of_named_expressions():
    chain = {"e0": "x"} | {f"e{k}": f"2 * (0.5 * e{k - 1}) + 1" for k in range(1, 400)}
    assert optimum(variables="x.min = 1", expressions=chain, minimize="e399").objective == near(400)


def test_a_long_sum_that_many_rows_read_keeps_the_model_sparse():
    result = optimum(
        sets="t = { from = 1, to = 200 }",
        variables='x = { over = ["t"], min = 0, max = "t" }',
        constraints='flat = { over = ["t"], rule = "x[t] >= mean(x[k] for k in t)" }',
        maximize="sum(x[t] for t)",
    )
    assert result.objective == near(200) and result.model.nonzeros < 1000


@pytest.mark.parametrize("name", ["sign", "lower", "upper", "labels", "rhs", "vars", "coeffs", "scaling"])
def test_a_set_may_have_a_name_that_linopy_uses(name):
    result = optimum(
        sets={name: [1, 2]},
        variables={"x": {"over": [name]}},
        constraints={"c": {"over": [name], "rule": f"x[{name}] == {name}"}},
    )
    assert (result.variables["x"].dims, data(result.variables)) == ([name], {"x": [1, 2]})


def test_a_conflict_names_rules_bounds_and_members():
    result = solve(
        sets=T,
        variables='size.max = 5; x = { over = ["t"], min = 0, max = "size" }',
        constraints='serve = { over = ["t"], rule = "x[t] >= 2 * t" }; idle = "x[1] <= 100"',
    )
    assert conflict(result) == {("serve", 3), ("variables.x.max", 3), ("variables.size.max",)}


def test_a_false_row_without_variables_is_a_conflict():
    assert conflict(solve(sets=T, constraints='early = { over = ["t"], rule = "t <= 2" }')) == {("early", 3)}


def test_bounds_still_hold_for_a_fixed_variable():
    assert conflict(solve(variables="x = { max = 3, fixed = 5 }")) == {("variables.x.fixed",), ("variables.x.max",)}


@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_unbounded_is_told_from_infeasible(kind):
    model = {"variables": {"x": {"type": kind}, "y": {"min": 0}}, "minimize": "x"}
    assert solve(**model, constraints='c = "x <= y"').status == "unbounded"
    assert solve(**model, constraints='c = "x <= y"; d = "y <= -1"').status == "infeasible"


def supply(demand):
    return {
        "sets": {"g": list(demand)},
        "parameters": {"demand": {"over": ["g"], "value": demand}},
        "variables": 'size = { over = ["g"], min = 0 }; buy = { over = ["g"], min = 0 }',
        "constraints": 'serve = { over = ["g"], rule = "size[g] + buy[g] >= demand[g]" }',
        "minimize": "sum(size[g] + 10 * buy[g] for g)",
    }


def test_pins_match_by_member():
    saved, later = optimum(**supply({"a": 1, "b": 2})), supply({"b": 5, "a": 1})
    assert data(optimum(pins_from(saved, ["size"]), **later).variables) == {"size": [2, 1], "buy": [3, 0]}
    assert ("serve", "b") in conflict(solve(pins_from(saved), **later))
    with pytest.raises(SpecError, match="no value of size at g = c"):
        solve(pins_from(saved, ["size"]), **supply({"a": 1, "c": 1}))
    with pytest.raises(SpecError, match="Did you mean size"):
        pins_from(saved, ["sise"])


def iterated(update, **keys):
    return solve(
        parameters='a = 0; derived = "2 * a"',
        variables='x.min = "derived / 2"',
        minimize="x",
        iterate={"update": {"a": update}} | keys,
    )


def test_iterate_counts_its_solves():
    result = iterated("min(x + 1, 3)")
    assert (result.status, result.objective, result.iterate.rounds) == ("optimal", near(3), 4)


def test_iterate_settles_though_it_swings():
    result = iterated("1.7 - 0.7 * x", tolerance=1e-2)
    assert (result.status, result.objective) == ("optimal", near(1, 1e-2))


@pytest.mark.parametrize(
    "update, rounds, why", [("1 - x", 2, "recur"), ("x + 1", 5, "5 solves"), ("1 / x", 1, "no value")]
)
def test_iterate_stops_without_a_fixed_point(update, rounds, why):
    result = iterated(update, max_rounds=5)
    assert (result.status, len(result.iterate.history)) == ("stopped", rounds)
    assert why in result.message
