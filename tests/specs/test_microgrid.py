"""The microgrid example against the same model written by hand in linopy."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.frontend.shipped import shipped_folder
from hedgespec.engine import solve_document

DAYS = pd.Index(range(15, 367, 30), name="s")
HOURS = pd.RangeIndex(24, name="hour")


def by_hand(variant):
    year = pd.read_csv(shipped_folder() / "data/year.csv")
    wind, demand = (
        xr.DataArray(year[c].to_numpy().reshape(366, 24)[DAYS - 1], [DAYS, HOURS]) for c in ("wind_a", "load")
    )
    tariff = xr.DataArray(50 + year["price"].to_numpy().reshape(366, 24).mean(axis=0), [HOURS])
    if variant == "deterministic":
        wind, demand = (series.mean("s").broadcast_like(series) for series in (wind, demand))
    model = linopy.Model()
    turbines, energy, power = (model.add_variables(lower=0) for _ in range(3))
    blown, level, charge, discharge, made, buy = (model.add_variables(lower=0, coords=[DAYS, HOURS]) for _ in range(6))
    on, start = (model.add_variables(binary=True, coords=[HOURS]) for _ in range(2))
    for rule in (
        blown - wind * turbines <= 0,
        level - energy <= 0,
        charge - power <= 0,
        discharge - power <= 0,
        level - level.roll(hour=1) - 0.95 * charge + discharge / 0.95 == 0,
        made - 0.2 * on >= 0,
        made - 1.5 * on <= 0,
        start - on + on.roll(hour=1) >= 0,
        start + start.roll(hour=1) + start.roll(hour=2) - on <= 0,
        buy <= 1.5,
        blown + discharge - charge + made + buy == 4 * demand,
    ):
        model.add_constraints(rule)
    daily = (150 * made + tariff * buy).sum("hour")
    fixed = 350 * turbines + 40 * energy + 25 * power + 40 * start.sum()
    # The worst move of a quarter of the probability takes it from the three cheapest days, and gives it to the dearest.
    dearest, cut = model.add_variables(), model.add_variables()
    above = model.add_variables(lower=0, coords=[DAYS])
    model.add_constraints(daily - dearest <= 0)
    model.add_constraints(daily - cut - above <= 0)
    operation = {"worst_case": 1 * dearest, "distributionally_robust": (3 * dearest + 9 * cut + above.sum()) / 12}
    model.add_objective(fixed + operation.get(variant, daily.sum() / 12))
    model.solve("highs", mip_rel_gap=1e-4, output_flag=False, io_api="direct")
    return model.objective.value


def test_each_variant_costs_what_it_does_by_hand_and_more_than_the_one_before():
    variants = ["deterministic", "stochastic", "distributionally_robust", "worst_case"]
    costs = [solve_document(load(f"microgrid@{variant}")).objective for variant in variants]
    assert costs == pytest.approx([by_hand(variant) for variant in variants], rel=1e-4)
    assert np.diff(costs).min() > 1
