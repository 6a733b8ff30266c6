import pytest

import hedgespec


def test_a_bound_with_a_nonlinear_term_keeps_the_other_bound():
    spec = {
        "variables": {"x": {"min": "abs(y)", "max": 5}, "y": {"min": -9, "max": 9}},
        "objective": {"maximize": "x + y"},
    }
    assert hedgespec.solve(spec).attrs["objective"] == pytest.approx(10)
