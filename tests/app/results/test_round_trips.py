import json

import numpy as np
import pytest
import xarray as xr
from made_up_results import HOURS, SITES, array, infeasible_result, rich_result

from hedgespec.results import as_result, read_result, to_dataset, to_json, write_result
from hedgespec.schemas.errors import SpecError
from hedgespec.schemas.result import Result


def assert_same(found, wanted):
    np.testing.assert_equal(found.model_dump(), wanted.model_dump())
    assert [a.data.shape for a in found.variables.values()] == [a.data.shape for a in wanted.variables.values()]


@pytest.mark.parametrize("suffix", [".json", ".nc"])
@pytest.mark.parametrize("make", [rich_result, infeasible_result, lambda: Result(status="stopped")])
def test_a_saved_result_comes_back_whole(tmp_path, make, suffix):
    write_result(make(), tmp_path / f"résultat{suffix}")
    assert_same(read_result(tmp_path / f"résultat{suffix}"), make())


def test_json_is_strict_and_shaped_as_documented():
    result = rich_result()
    result.variables["Size"].data[0] = -0.0
    text = to_json(result).decode("ascii")
    saved = json.loads(text, parse_constant=pytest.fail)
    assert saved["variables"]["size"] == {"dims": [], "data": 4.25, "unit": "MWh", "description": "=2+2"}
    assert saved["variables"]["level"]["data"] == [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9.5]]
    assert saved["expressions"]["ratio"]["data"][:2] == [0.1, None]
    assert saved["parameters"]["limit"]["data"] == [None, None, None, 1, 2]
    assert saved["model"]["class"] == "LP"
    assert "conflict" not in saved
    assert "-0.0" not in text


def test_the_promised_keys_stand_even_without_a_plan():
    saved = json.loads(to_json(Result(status="unbounded")))
    promised = {
        "format",
        "status",
        "objective",
        "bound",
        "exactness",
        "sets",
        "variables",
        "expressions",
        "duals",
        "check",
    }
    assert promised <= saved.keys()


def test_the_dataset_has_the_authors_names_and_real_coordinates():
    dataset = to_dataset(rich_result())
    assert (dataset.attrs["status"], dataset.attrs["objective"]) == ("optimal", 1234.5)
    assert dataset["level"].sel(s="wet", t="2016-10-30T01:00") == 8  # the second 02:00 in Berlin
    assert dataset["dual.level"].values.tolist() == [1, 0, 0, 2.5, 3]
    assert dataset["level"].attrs["units"] == "MWh"
    assert dataset["t"].attrs["zone"] == "Europe/Berlin"
    assert dataset["t.local"].values.tolist() == HOURS
    assert dataset["site"].values.tolist() == SITES
    assert dataset["pair"].sel(n=1, k=3) == 3
    assert dataset["probability.s"].sel(s="dry") == 0.7


def test_xarray_opens_the_file_and_units_stay_labels(tmp_path):
    write_result(rich_result(), tmp_path / "plan.nc")
    dataset = xr.load_dataset(tmp_path / "plan.nc")
    assert dataset["flow"].sel(site="北京").values[0] == 5
    assert dataset["电池.level"].values.tolist() == [7]


def test_an_array_over_one_set_twice_comes_back():
    result = Result(status="optimal", sets={"k": [1, 2]}, parameters={"c": array(["k", "k"], [[1, 2], [3, 4]])})
    assert_same(as_result(to_dataset(result)), result)


def test_a_reordered_dataset_means_the_same():
    assert_same(as_result(to_dataset(rich_result()).sortby(["site", "n"]).transpose()), rich_result())


def test_a_number_changed_in_the_dataset_counts():
    dataset = to_dataset(rich_result())
    dataset["size"] = 6.0
    assert as_result(dataset).variables["size"].data == 6


@pytest.mark.parametrize("cut", [lambda d: d.isel(t=slice(2)), lambda d: d.drop_vars("size"), lambda d: d.sel(s="dry")])
def test_a_cut_dataset_is_refused(cut):
    with pytest.raises(SpecError, match="removed after the solve"):
        as_result(cut(to_dataset(rich_result())))


def test_json_that_powershell_saved_opens(tmp_path):
    (tmp_path / "plan.json").write_text(to_json(rich_result()).decode(), "utf-16")
    assert_same(read_result(tmp_path / "plan.json"), rich_result())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"format": 2, "status": "optimal"}', "format 2.*\nUpgrade"),
        ('{"sets": {}}', "not a saved result"),
        ("[1, 2]", "not a saved result"),
        ('{"format": 1, "stat', "neither valid JSON"),
        ('{"status": "error", "errors": []}', "a run that failed"),
        ('{"format": 1, "status": "fine"}', "damaged: status"),
        ('{"format": 1, "status": "optimal", "variables": {"x": {"dims": [], "data": [1, 2]}}}', "variables.x"),
        ('{"format": 1, "status": "optimal", "variables": {"x": {"dims": ["t"], "data": [1]}}}', "variables.x"),
        ("CDF, and then nothing of the kind", "Cannot read"),
    ],
)
def test_what_is_no_result_is_refused_by_name(tmp_path, content, words):
    (tmp_path / "plan.json").write_text(content)
    with pytest.raises(SpecError, match=rf"plan\.json: .*{words}"):
        read_result(tmp_path / "plan.json")


def test_another_programs_netcdf_and_a_missing_file_are_refused(tmp_path):
    xr.Dataset({"x": 1.0}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(SpecError, match="not a result"):
        read_result(tmp_path / "other.nc")
    with pytest.raises(SpecError, match="does not exist"):
        read_result(tmp_path / "absent.json")
