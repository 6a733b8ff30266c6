"""No verdict depends on the units of the numbers, on a bound that cannot bind, or on a penalty that is not paid.

HEDGESPEC_SEEDS=0:5000 tries more.
"""

import numpy as np
import pytest
from random_specs import CLASSES, random_changes
from short_specs import seeds

from hedgespec.compiler.frontend.loading import load
from hedgespec.engine import solve_document
from hedgespec.schemas.errors import SpecError


def solved(spec):
    return solve_document(load(spec, {"solver.gap": 1e-7, "solver.time_limit": 60}))


@pytest.mark.parametrize("seed", seeds(4 * len(CLASSES)))
def test_status_and_optimum_stay(seed):
    random = np.random.default_rng(seed)
    draft = list(CLASSES.values())[seed % len(CLASSES)](random)
    plain = solved(draft.spec())
    assert plain.status in ("optimal", "infeasible", "unbounded"), (plain.message, plain.check)
    changes = random_changes(random, draft, plain.status)
    changed = solved(draft.spec(changes))
    assert changed.status == plain.status, (changes, changed.message, changed.check)
    if plain.status == "optimal":
        assert changed.objective / changes.costs == pytest.approx(plain.objective, rel=1e-5, abs=1e-6), changes


def test_what_double_precision_cannot_settle_is_an_error_that_names_the_numbers():
    spec = {"variables": {"x": {}, "y": {}}, "constraints": {"c": "x^2 <= 4e6 * y"}, "objective": {"maximize": "x"}}
    with pytest.raises(SpecError, match=r"double precision.*from 1, in .* to 4e\+06, in constraints.c"):
        solved(spec)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_rule_on_data_is_judged_by_its_own_terms(size):
    def status(rule):
        return solved({"parameters": {"a": size}, "variables": {"x": {"fixed": 0}}, "constraints": {"c": rule}}).status

    assert status("0.1 * a + 0.2 * a - 0.3 * a == 0") == "optimal"
    assert status("2 * a <= a") == "infeasible"


def test_a_limit_of_1e20_or_more_is_a_limit():
    spec = {"variables": {"x": {"min": 1, "max": 1e25}}, "objective": {"maximize": "x"}}
    assert solved(spec).objective == pytest.approx(1e25)


def test_a_penalty_that_is_paid_leaves_the_small_costs_in_order():
    variables = {"shed": {"min": 0}, "cheap": {"min": 0}, "dear": {"min": 0}}
    rules = {"load": "shed + cheap + dear >= 4", "line": "cheap + dear <= 3"}
    objective = {"minimize": "1e11 * shed + 0.11 * dear + 0.10 * cheap"}
    plan = solved({"variables": variables, "constraints": rules, "objective": objective}).variables
    assert [plan[name].data for name in variables] == pytest.approx([1, 3, 0])


def test_a_big_m_of_1e9_beside_millionths():
    spec = {"variables": {"x": {"min": -1e9, "max": 1e9}}, "constraints": {"apart": "abs(x - 1e-6) >= 3e-6"}}
    assert solved(spec | {"objective": {"minimize": "abs(x)"}}).objective == pytest.approx(2e-6, rel=1e-6)
