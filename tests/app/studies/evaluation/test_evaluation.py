import json

import numpy as np
import pytest
from scipy import stats

from hedgespec import engine, evaluate, results
from hedgespec.compiler.frontend.loading import load
from hedgespec.schemas.errors import SpecError
from hedgespec.studies.executor import Executor

# Order 10 + 2 z(0.9), and pay 5 for each unit that is short.
VENDOR = {
    "uncertain": {"need": {"mean": 10, "std": 2, "distribution": "normal", "min": 0, "max": 30}},
    "variables": {"order": {"min": 0}, "rush": {"min": 0, "adapts_to": "need"}},
    "expressions": {"short": "max(need - order, 0)", "cover": "sqrt(order / need)", "price": "dual(enough)"},
    "constraints": {"likely": "prob(order >= need) >= 0.9", "enough": "order + rush >= need"},
    "objective": {"minimize": "20 * order + 5 * expected(rush)"},
}
ORDER = 10 + 2 * stats.norm.ppf(0.9)
ADAPTS = "need[k] for k in t if k <= t"
STORE = {
    "sets": {"t": {"from": 1, "to": 3}},
    "uncertain": {"need": {"over": ["t"], "min": 0, "max": 1}},
    "variables": {
        "size": {"min": 0},
        "buy": {"over": ["t"], "min": 0, "max": 3, "adapts_to": ADAPTS},
        "level": {"over": ["t"], "min": 0, "max": "size", "initial": 0, "adapts_to": ADAPTS},
    },
    "expressions": {"first": "buy[1]", "second": "buy[2]"},
    "constraints": {"stock": {"over": ["t"], "rule": "level[t] == level[t-1] + buy[t] - need[t]"}, "room": "size >= 5"},
    "objective": {"minimize": "size + worst(sum(t * buy[t] for t))"},
}


def plan_of(spec, **settings):
    result = engine.solve_document(load(spec, settings))
    assert result.status == "optimal"
    return result


@pytest.fixture(scope="module")
def vendor():
    return plan_of(VENDOR)


@pytest.fixture(scope="module")
def store():
    return plan_of(STORE)


@pytest.fixture
def table(tmp_path):
    def write(header, *rows):
        (tmp_path / "samples.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
        return tmp_path / "samples.csv"

    return write


@pytest.fixture
def here(monkeypatch):
    """Answers the batches in this process, which saves starting a worker."""
    monkeypatch.setattr(Executor, "map", lambda self, tasks: [self._job(task) for task in tasks])


def days(table, *needs):
    return table("sample,t,need", *((k, t, need) for k, day in enumerate(needs) for t, need in enumerate(day, 1)))


def test_a_variable_with_no_entries_has_no_bound_to_break():
    spec = VENDOR | {"variables": VENDOR["variables"] | {"absent": {"min": 0, "where": "1 > 2"}}}
    assert evaluate(spec, fix=plan_of(spec), draws=10).violated.keys() >= {"likely", "enough"}


def test_a_normal_chance_rule_is_broken_as_often_as_it_allows(vendor):
    found = evaluate(VENDOR, fix=vendor, draws=20_000, set={"expressions.cover": "0"})
    low, high = found.intervals["likely"]
    assert low < 0.1 < high
    assert (low, high) == pytest.approx(
        stats.binomtest(round(found.violated["likely"] * 20_000), 20_000).proportion_ci()
    )
    assert found.violated["enough"] == found.infeasible == 0
    z = stats.norm.ppf(0.9)
    assert found.expressions["short"]["mean"] == pytest.approx(2 * (stats.norm.pdf(z) - 0.1 * z), rel=0.07)
    assert found.expressions["price"]["mean"] is None


def test_policies_and_solves_meet_the_outcomes_of_a_file(vendor, table, here):
    need = np.array([4, 15, 45.0])
    file = table("Sample,need", *enumerate(need))
    by_policy, by_solve = (evaluate(VENDOR, fix=vendor, samples=file, recourse=how) for how in ("policy", "solve"))
    # The policy is the chord of the shortfall over the range. The solve is not held to that range.
    assert by_policy.per_outcome.objective == pytest.approx(20 * ORDER + 5 * need * (30 - ORDER) / 30)
    assert by_solve.per_outcome.objective == pytest.approx(20 * ORDER + 5 * np.maximum(need - ORDER, 0))
    assert (by_policy.violated["enough"], by_solve.violated["enough"]) == (1 / 3, 0)
    for found in (by_policy, by_solve):
        assert found.violated["likely"] == 2 / 3
        assert found.per_outcome.expressions["cover"] == pytest.approx(np.sqrt(ORDER / need))


def test_an_outcome_without_an_answer_is_counted_and_left_out(vendor, table, here):
    file = table("sample,need", (1, 4), (2, 13), (3, 20), (4, 25))
    found = evaluate(VENDOR, fix=vendor, samples=file, recourse="solve", set={"variables.rush.max": 1})
    assert (found.infeasible, found.statuses) == (0.5, {"optimal": 2, "infeasible": 2})
    assert found.objective["max"] == pytest.approx(20 * ORDER + 5 * (13 - ORDER))


@pytest.mark.parametrize("recourse", ["policy", "solve"])
def test_a_pin_outside_its_bounds_is_named(vendor, recourse, here):
    found = evaluate(VENDOR, fix=vendor, draws=3, recourse=recourse, set={"variables.order.max": 5})
    assert found.violated["variables.order.max"] == 1
    assert found.infeasible == (recourse == "solve")


@pytest.mark.parametrize("recourse", ["policy", "solve"])
def test_a_penalty_is_paid_and_counted(vendor, table, recourse, here):
    settings = {"constraints.cap": {"rule": "need <= order", "penalty": 100}, "objective.minimize": "order"}
    found = evaluate(VENDOR, fix=vendor, samples=table("sample,need", (1, 4), (2, 20)), recourse=recourse, set=settings)
    assert found.per_outcome.objective == pytest.approx([ORDER, ORDER + 100 * (20 - ORDER)])
    assert (found.violated["cap"], found.infeasible) == (0.5, 0)


@pytest.mark.parametrize(
    ("variables", "goal", "best"),
    [
        ({"x": {"min": -1, "max": 2}}, "u * x", lambda u: np.minimum(-u, 2 * u)),
        ({"x": {"min": 0}}, "(x - u)^2", lambda u: np.minimum(u, 0) ** 2),
        ({"x": {"min": "u - 1", "max": "u + 2"}}, "-abs(x)", lambda u: -np.maximum(abs(u - 1), abs(u + 2))),
        ({"x": {"min": "u", "type": "integer"}}, "x", np.ceil),
    ],
)
def test_the_outcome_is_data_in_products_squares_and_big_ms(vendor, table, here, variables, goal, best):
    spec = {
        "uncertain": {"u": {"min": 0, "max": 1}},
        "variables": {"order": {}, **variables},
        "objective": {"minimize": f"worst({goal})"},
    }
    values = np.array([-300.5, -0.2, 0, 1.5, 40.1])
    found = evaluate(spec, fix=vendor, samples=table("sample,u", *enumerate(values)), recourse="solve")
    assert found.per_outcome.objective == pytest.approx(best(values), abs=1e-5)


def test_an_outcome_that_cannot_be_compiled_costs_only_itself(vendor, table, here):
    spec = {"uncertain": {"u": {}}, "variables": {"order": {}, "x": {}}, "objective": {"minimize": "worst(u * x^2)"}}
    file = table("sample,u", *enumerate([-1] + [1] * 19))
    found = evaluate(spec, fix=vendor, samples=file, recourse="solve")
    assert found.statuses == {"optimal": 19, "error": 1}
    assert "not convex" in found.notes[-1]


@pytest.mark.parametrize("recourse", ["policy", "solve"])
def test_measures_over_scenarios_stay(table, recourse, here):
    spec = {
        "sets": {"s": [1, 3]},
        "scenarios": {"s": {"ambiguity": {"linf": 0.25}}},
        "uncertain": {"u": {"min": 1, "max": 2}},
        "variables": {"x": {"min": 1}},
        "expressions": {"ratio": "worst(s * u for s) / (x + u)"},
        "objective": {"minimize": "expected(s * (x + u) for s)"},
    }
    found = evaluate(spec, fix=plan_of(spec), samples=table("sample,u", (1, 3), (2, 12)), recourse=recourse)
    assert found.per_outcome.objective == pytest.approx([2.5 * 4, 2.5 * 13])
    assert found.per_outcome.expressions["ratio"] == pytest.approx([9 / 4, 36 / 13])


def test_a_later_outcome_cannot_change_an_earlier_decision(store, table, here):
    file = days(table, [0.5, 0.2, 0.1], [0.5, 0.2, 0.9], [0.5, 0.7, 0.9])

    def bought(spec=STORE, **rolling):
        found = evaluate(spec, fix=store, samples=file, recourse="solve", **rolling).per_outcome.expressions
        return np.array([found["first"], found["second"]]).T

    assert bought() == pytest.approx(np.array([[0.8, 0], [1.6, 0], [2.1, 0]]))
    assert bought(roll="t", window=2, keep=1) == pytest.approx(np.array([[0.7, 0.1], [0.7, 0.9], [1.2, 0.9]]))
    assert bought(roll="t", window=1, keep=1) == pytest.approx(np.array([[0.5, 0.2], [0.5, 0.2], [0.5, 0.7]]))
    # Nor does a rule that reads a later outcome, or a big-M that would follow from one, let it through.
    peeking = {
        "constraints.peek": "buy[1] >= need[3] - 0.4",
        "objective.minimize": "worst(sum(-abs(buy[t] - 2) for t))",
    }
    first, second, _ = bought(set=peeking, roll="t", window=1, keep=1)
    assert first.tolist() == second.tolist() == [0.5, 0.2]
    found = evaluate(
        STORE,
        fix=store,
        samples=file,
        recourse="solve",
        roll="t",
        window=1,
        keep=1,
        set={"constraints.peek": "buy[1] >= need[3]"},
    )
    assert found.per_outcome.status.tolist() == ["feasible", "infeasible", "infeasible"]


def test_a_policy_is_matched_by_member():
    spec = {
        "sets": {"k": ["a", "b"]},
        "uncertain": {"u": {"over": ["k"], "min": 0, "max": 1}},
        "variables": {"y": {"over": ["k"], "adapts_to": "u"}},
        "constraints": {"one": 'y["a"] == 2 * u["b"] + 1', "two": 'y["b"] == -u["a"]'},
    }
    found = evaluate(spec, fix=plan_of(spec), draws=20, set={"sets.k": ["b", "a"]})
    assert found.violated == {"one": 0, "two": 0}
    assert found.objective is None


def test_the_answer_does_not_depend_on_the_workers_and_is_resumed(store, tmp_path, monkeypatch, capfd):
    call = {"fix": store, "draws": 40, "recourse": "solve", "output": tmp_path / "found.json"}
    alone = evaluate(STORE, workers=1, **call)
    with monkeypatch.context() as patch:
        patch.setattr(type(alone), "write", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            evaluate(STORE, workers=2, **call)
    assert evaluate(STORE, workers=2, **call).to_json() == alone.to_json()
    assert "Resuming: 14 finished runs" in capfd.readouterr().err


def test_the_command_gives_json_a_table_and_a_page(vendor, command, tmp_path, open_page):
    spec, plan = tmp_path / "vendor.json", tmp_path / "plan.json"
    spec.write_text(json.dumps(VENDOR | {"name": "<b>vendor", "expressions": {"short": "max(need - order, 0)"}}))
    results.write_result(vendor, plan)
    call = ["evaluate", str(spec), "--fix", str(plan), "--draws", "300"]
    code, found = command(*call, "-o", str(tmp_path / "found.html"))
    assert code == 0
    assert {"mean", "std", "min", "max", "quantiles"} <= found["objective"].keys() & found["expressions"][
        "short"
    ].keys()
    assert command(*call, "-o", str(tmp_path / "found.csv")) == (0, found) != command(*call, "--seed", "1")
    rows = (tmp_path / "found.csv").read_text().splitlines()
    assert sum(row.endswith("likely") for row in rows) == round(300 * found["violated"]["likely"])
    assert command(*call, "-o", str(plan))[0] == 2
    visit = open_page(tmp_path / "found.html")
    visit.assert_sound(charts=4)
    assert "<b>vendor" in visit.text


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([(1, 1, 0), (1, 2, 0)], "Sample 1 has no value of need at t = 3"),
        ([(1, 1, 0), (1, 2, ""), (1, 3, 0)], "no value of need at t = 2"),
        ([(1, 1, 0), (1, 2, 0), (1, 3, 0), (1, 2, 0)], "samples.csv:5: need at t = 2 in sample 1 is given twice"),
        ([(1, 1, 0), ("", 2, 0), (1, 3, 0)], "samples.csv:3"),
        ([(1, 1, 0), (1, 2, "lots"), (1, 3, 0)], "samples.csv:3"),
    ],
)
def test_a_faulty_table_is_refused(store, table, rows, said):
    with pytest.raises(SpecError, match=said):
        evaluate(STORE, fix=store, samples=table("sample,t,need", *rows))


def test_a_value_without_the_tables_set_is_repeated_or_given_once(store, table):
    def rate(*cells):
        file = table("sample,t,need,rate", *(("a", t, 0, cell) for t, cell in enumerate(cells, 1)))
        spec = STORE | {"uncertain": STORE["uncertain"] | {"rate": {}}, "expressions": {"seen": "rate"}}
        return evaluate(spec, fix=store, samples=file).expressions["seen"]["mean"]

    assert rate(7, 7, 7) == rate("", 7, "") == 7
    with pytest.raises(SpecError, match="given twice"):
        rate(7, 8, 7)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        ({"draws": 0}, "--draws is 0"),
        ({"draws": 5, "samples": "a.csv"}, "both given"),
        ({"recourse": "luck"}, "policy or solve"),
        ({"roll": "t", "window": 1, "keep": 1}, "--recourse solve"),
        ({"spec": STORE | {"variables": STORE["variables"] | {"extra": {}}}}, "neither a value nor a policy for extra"),
        ({"fix": None}, "no plan to try"),
    ],
)
def test_a_wrong_call_is_refused(store, call, said):
    with pytest.raises(SpecError, match=said):
        evaluate(**{"spec": STORE, "fix": store} | call)


def test_an_exact_plan_has_no_policy(here):
    spec = VENDOR | {
        "variables": {"order": {"min": 0}, "rush": {"min": 0, "adapts_to": "need", "policy": "exact"}},
        "constraints": {"enough": "order + rush >= need"},
        "objective": {"minimize": "20 * order + 5 * worst(rush)"},
        "expressions": {"seen": "need"},
    }
    plan = plan_of(spec)
    with pytest.raises(SpecError, match="--recourse solve"):
        evaluate(spec, fix=plan)
    per_outcome = evaluate(spec, fix=plan, draws=5, recourse="solve").per_outcome
    assert per_outcome.objective == pytest.approx(5 * per_outcome.expressions["seen"])
