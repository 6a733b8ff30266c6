"""Python objects in place of files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

SETS = 'g = ["coal", "gas"]\nt = [1, 2]'
OVER_T = 'over = ["t"], file = "absent.csv"'
OVER_BOTH = 'over = ["g", "t"], file = "absent.csv", column = "x"'
WIDE = pd.DataFrame([[4, 3], [2, 1]], index=["gas", "coal"], columns=[2, 1])
LONG = WIDE.stack().rename_axis(["g", "t"])


@pytest.mark.parametrize(
    "given",
    [
        [[1, 2], [3, 4]],
        np.array([[1, 2], [3, 4]], np.float32),
        {"gas": {1: 3, 2: 4}, "coal": {1: 1, 2: 2}},
        WIDE,
        WIDE.T.rename_axis("t"),
        LONG,
        LONG.swaplevel(),
        LONG.to_frame("x"),
        LONG.rename("x").reset_index(),
        LONG.to_xarray().T,
        xr.DataArray([[1, 3], [2, 4]], dims=["t", "g"]),
    ],
)
def test_objects_are_aligned_by_label(bench, given):
    assert bench.read(SETS, OVER_BOTH, p=given) == [[1, 2], [3, 4]]


def test_a_number_fills_every_entry(bench):
    assert bench.read(SETS, OVER_T, p=3) == [3, 3]
    assert bench.read(SETS, "value = 1", p=np.float64(2.5)) == 2.5


def test_nothing_is_filled_in(bench):
    assert bench.read(SETS, OVER_T, p=pd.Series({2: 5, 3: 6})) == [None, 5]
    assert "skipped 1 row" in bench.notes
    assert bench.read(SETS, OVER_T, p=[None, 1.234]) == [None, 1.234]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (pd.Series([5, 6]), "labelled 0, 1, 2"),
        (pd.DataFrame({"a": [5, 6]}), "labelled 0, 1, 2"),
        (pd.Series([5, 6], [1, 1]), "two rows"),
        ([1, 2, 3], "shape (3,)"),
        ([[1], [2, 3]], "different lengths"),
        (LONG, "indexed by 'g', 't'"),
        (xr.DataArray([1, 2], coords={"hour": [1, 2]}), "indexed by 'hour'"),
        (xr.DataArray([1, 2, 3], dims="t"), "3 entries"),
        (["a", "b"], "not a number"),
        (object(), "not a number"),
    ],
)
def test_objects_that_do_not_fit(bench, given, words):
    assert words in bench.spec_error(SETS, OVER_T, p=given)


def test_a_series_of_times_is_resampled_as_a_file_is(bench):
    hours = 't = { from = 2024-01-01T01:00:00, to = 2024-01-01T02:00:00, step = "1h", zone = "Europe/Berlin" }'
    given = pd.Series([1, 2, 3, 4], pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC"))
    keys = OVER_T + ', resample = "sum", time = "Date", format = "%d.%m.%Y %H:%M", column = "x"'
    assert bench.read(hours, keys, p=given) == [3, 7]
    assert bench.read(hours, keys, p=given.to_frame("x")) == [3, 7]


def test_a_frame_stands_in_for_a_table_and_its_set(bench):
    units = pd.DataFrame({"name": ["b", "a"], "x": [2.0, 1.0]}).set_index("name")
    table = '[tables.units]\nfile = "absent.csv"\nkeys = { g = "name" }'
    sets, parameter = 'g = { table = "units", column = "name" }', 'over = ["g"], table = "units", column = "x"'
    assert bench.read(sets, parameter, None, table, units=units) == [2, 1]
    assert bench.set("g").labels() == ["b", "a"]


@pytest.mark.parametrize("given", [[7, 8], range(7, 9), np.array([7.0, 8.0]), pd.Index([7, 8]), xr.DataArray([7, 8])])
def test_members_from_an_object(bench, given):
    assert bench.open(SETS, t=given).set().labels() == [7, 8]


def test_the_digest_follows_the_content(bench):
    def digest(given):
        bench.read(SETS, OVER_T, p=given)
        return bench.data.digests["data:p"]

    assert digest(pd.Series({1: 5, 2: 6})) == digest(pd.Series({1: 5, 2: 6})) != digest(pd.Series({2: 5, 1: 6}))
