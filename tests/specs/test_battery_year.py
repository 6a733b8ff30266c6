"""The example's two objectives, by a formulation that shares nothing with the compiler."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import hedgespec

YEAR = pd.read_csv(Path(__file__).parents[2] / "specs/data/year.csv")


def by_hand(wind_share):
    """The columns are energy, power, and then level, charge, discharge, buy and sell for each hour."""
    hours = len(YEAR)
    each, all_hours = sparse.eye_array(hours), np.ones((hours, 1))
    change = each - sparse.eye_array(hours, k=-1) - sparse.eye_array(hours, k=hours - 1)
    rows = sparse.block_array(
        [
            [None, None, change, -0.95 * each, each / 0.95, None, None],
            [None, None, None, each, -each, -each, each],
            [-all_hours, None, each, None, None, None, None],
            [None, -all_hours, None, each, None, None, None],
            [None, -all_hours, None, None, each, None, None],
        ],
        format="csr",
    )
    surplus = 6 * wind_share * YEAR.wind_a + 5 * YEAR.pv - 5 * YEAR.load
    cost = np.concatenate([[9000, 8000], np.zeros(3 * hours), YEAR.price + 60, -YEAR.price])
    bounds = [(0, None)] * (2 + 3 * hours) + [(0, 4)] * (2 * hours)
    return linprog(cost, rows[hours:], np.append(surplus, np.zeros(3 * hours)), rows[:hours], np.zeros(hours), bounds)


# Less wind never helps, so the robust plan is the plan for the least wind.
@pytest.mark.parametrize(("variant", "wind_share"), [("", 1.0), ("@robust", 0.8)])
def test_the_objective_is_that_of_a_hand_written_model(variant, wind_share):
    result, wanted = hedgespec.solve(f"battery_year{variant}"), by_hand(wind_share)
    assert result.attrs["status"] == "optimal"
    assert result.attrs["objective"] == pytest.approx(wanted.fun, rel=1e-7)
    assert [float(result["energy"]), float(result["power"])] == pytest.approx(wanted.x[:2], rel=1e-3)
    assert result["level"].sizes == {"t": 8784}
