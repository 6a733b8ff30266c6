"""Files, variants, `remove`, settings and `data`, each laid over what came before."""

import json
import pickle
import shutil
from datetime import datetime

import numpy as np
import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.frontend.settings import parse_setting
from hedgespec.schemas.errors import SpecError

BASE = """
[sets]
t = { from = 1, to = 3, cyclic = true }
g = ["coal", "gas"]
[tables.units]
file = "data/units.csv"
over = ["g"]
parameters = { low = "Least", high = "Most" }
[parameters]
eta = 0.9
load = { over = ["t"], file = "data/day.csv", column = "MW", rows = ["t"], unit = "MW" }
site = { table = "units", column = "Site" }
limit = { over = ["g"], value = { coal = 4, gas = 2 } }
[variables]
size = { min = 0, max = inf }
[constraints]
budget = "size <= 5"
[objective]
minimize = "size"
[variants]
flat.parameters.load = 3
other.parameters.load.file = "other.csv"
named.sets.t = ["a", "b"]
most = { objective.maximize = "size", description = "Turned round", unit = "EUR" }
free.remove = ["constraints.budget", "variables.size.max"]
more_gas.parameters.limit.value.gas = 7
no_low.remove = ["parameters.low"]
"""


@pytest.fixture(autouse=True)
def base(write):
    write(BASE)


def test_short_forms_are_written_out():
    spec = load("model.toml").as_json()
    assert spec["sets"]["g"] == {"members": ["coal", "gas"]}
    assert spec["parameters"]["eta"] == {"value": 0.9}
    assert spec["constraints"] == {"budget": {"rule": "size <= 5"}}


def test_a_value_replaces_a_file_with_the_keys_that_read_it():
    assert load("model.toml@flat").as_json()["parameters"]["load"] == {"over": ["t"], "unit": "MW", "value": 3}


def test_a_file_that_replaces_a_value_is_read_as_the_first_file_was():
    expected = {"over": ["t"], "unit": "MW", "file": "other.csv", "column": "MW", "rows": ["t"]}
    assert load("model.toml@flat,other").as_json()["parameters"]["load"] == expected


def test_forms_replace_each_other_and_other_keys_stay():
    document = load("model.toml@named,most")
    assert document.as_json()["sets"]["t"] == {"members": ["a", "b"], "cyclic": True}
    assert document.as_json()["objective"] == {"maximize": "size"}
    assert (document.name, document.spec.description) == (f"{document.draft.stem}@named,most", "")


def test_tables_by_member_merge_key_by_key():
    assert load("model.toml@more_gas").spec.parameters["limit"].value == {"coal": 4, "gas": 7}


def test_remove():
    spec = load("model.toml@free,no_low").spec
    assert (spec.constraints, spec.variables["size"].max) == ({}, None)
    assert "low" not in spec.parameters and "high" in spec.parameters


def test_remove_needs_what_it_names(write, refused):
    write('extends = "model.toml"\nremove = [\n  "constraints.budgt",\n]', "child.toml")
    [problem] = refused("child.toml")
    assert "Did you mean constraints.budget?" in problem.remedy
    assert str(problem.places[0]) == "child.toml:3"


def test_a_table_declares_parameters_and_lends_its_sets():
    parameters = load("model.toml").as_json()["parameters"]
    assert parameters["low"] == {"table": "units", "column": "Least", "over": ["g"]}
    assert parameters["site"]["over"] == ["g"]


@pytest.mark.parametrize("name", ["low", "site"])
def test_a_value_in_place_of_a_table_keeps_the_sets(name):
    assert load("model.toml", {name: 2}).as_json()["parameters"][name] == {"over": ["g"], "value": 2}


def test_paths_are_relative_to_the_file_that_names_them(write, tmp_path):
    write('extends = "../model.toml"\n[variants.other]\nparameters.eta.file = "eta.csv"', "study/child.toml")
    document = load("study/child.toml@other", {"tables.units.file": "mine.csv"})
    files = [tmp_path / name for name in ("study/eta.csv", "other.csv", "mine.csv")]
    assert document.files() == [str(file) for file in files]
    assert [document.file_name(file) for file in document.files()] == ["eta.csv", "../other.csv", "../mine.csv"]


def test_a_path_may_hold_an_at_sign(write):
    write(BASE, "me@work/a@b.toml")
    assert load("me@work/a@b.toml").name == "a@b"
    assert load("me@work/a@b.toml@flat").spec.parameters["load"].value == 3


def test_a_shipped_spec_can_be_extended(write):
    write('extends = "microgrid"', "mine.toml")
    assert load("mine.toml@worst_case").spec == load("microgrid@worst_case").spec


def test_extends_in_a_circle(write, refused):
    write('extends = "b.toml"', "a.toml")
    write('extends = "./a.toml"', "b.toml")
    assert "a.toml extends b.toml extends a.toml" in refused("a.toml")[0].message


@pytest.mark.parametrize(
    ("reference", "remedy"),
    [("model.toml@flt", "Did you mean flat?"), ("modl.toml@flat", "mean model.toml?"), ("microgird", "microgrid?")],
)
def test_misspelt_reference(refused, reference, remedy):
    assert remedy in refused(reference)[0].remedy


@pytest.mark.parametrize(
    ("text", "value"),
    [("a=0.95", 0.95), ("a = [1, 2]", [1, 2]), ("a=x <= 3", "x <= 3"), ("a=x==1", "x==1"), ('a="3"', "3")],
)
def test_a_setting_is_toml_or_else_text(text, value):
    assert parse_setting(text) == ("a", value)


@pytest.mark.parametrize("text", ["eta", "=3", "eta=", "eta=1e999"])
def test_malformed_setting(text):
    with pytest.raises(SpecError, match="--set"):
        parse_setting(text)


def test_settings_follow_any_path():
    settings = {"eta": np.float64(0.5), "variables.size.fixed": 2, "solver.gap": 0, "parameters.limit.value.coal": 1}
    spec = load("model.toml@more_gas", settings | {"constraints.floor": "size >= 1"}).spec
    assert (spec.parameters["eta"].value, spec.variables["size"].fixed, spec.solver.gap) == (0.5, 2, 0)
    assert spec.parameters["limit"].value == {"coal": 1, "gas": 7}
    assert list(spec.constraints) == ["budget", "floor"]


@pytest.mark.parametrize(
    ("path", "meant"),
    [
        ("etta", "eta"),
        ("hihg", "high"),
        ("parameters.etta", "eta"),
        ("variables.sise.max", "size"),
        ("variables.size.mx", "max"),
        ("variable.size.max", "variables.size.max"),
        ("size.max", "variables.size.max"),
        ("size", "variables.size.fixed"),
        ("limit.coal", "parameters.limit.value.coal"),
        ("constraints.budgt", "budget"),
        ("solver.gaps", "gap"),
    ],
)
def test_a_slip_in_a_setting_creates_nothing(refused, path, meant):
    [problem] = refused("model.toml", {path: "1"})
    assert f"Did you mean {meant}?" in problem.remedy
    assert problem.places[0].file == f"--set {path}"


def test_a_packed_document_takes_settings_with_no_disk(write, tmp_path):
    write("parameters.size = 1", "work/part.toml")
    write('use.a.component = "part.toml"\nparameters.p.file = "p.csv"', "work/model.toml")
    write("p\n1\n", "work/p.csv")
    sent = pickle.dumps(load("work").packed())
    shutil.rmtree(tmp_path / "work")
    document = pickle.loads(sent).with_settings({"a.size": 2})
    assert document.spec.parameters["a.size"].value == 2
    assert document.contents == {document.spec.parameters["p"].file: b"p\n1\n"}


def test_data_stands_in_for_a_file_or_a_value_until_a_setting_replaces_it():
    document = load("model.toml", data={"load": [1, 2, 3], "eta": 0.7, "units": object()})
    assert (document.files(), document.spec.parameters["eta"].value) == ([], None)
    changed = document.with_settings({"eta": 0.6})
    assert (list(changed.data), changed.spec.parameters["eta"].value) == (["load", "units"], 0.6)


def test_data_must_name_a_declaration(refused):
    assert "Did you mean load?" in refused("model.toml", data={"lod": [1]})[0].remedy


def test_the_json_form_loads_to_the_same_spec(write):
    times = [datetime(2024, 1, 1), datetime(2024, 1, 2)]
    document = load("model.toml", {"sets.t": times, "sets.g": {"from": times[0], "to": times[1], "step": "1h"}})
    write(json.dumps({"$schema": "x"} | document.as_json(), allow_nan=False), "same.json")
    assert load("same.json").as_json() == document.as_json()
    assert load("same.json").spec.sets == document.spec.sets
