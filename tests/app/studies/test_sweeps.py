import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from hedgespec.backends.processes.workers import LocalPool
from hedgespec.compiler.frontend.loading import load
from hedgespec.schemas.errors import SpecError, spec_error
from hedgespec.studies import sweeps
from hedgespec.studies.study_model import pack_model
from hedgespec.studies.sweeps import sweep


def test_variants_between_two_settings_change_at_the_pace_of_their_place(shop, command):
    flags = ["--vary", "price=4,8", "--variants=base,cheap", "--vary", "least=0,1", "--workers", "1"]
    runs = command("sweep", shop, *flags)[1]["runs"]
    assert [(run["set"]["price"], run["variant"], run["set"]["least"]) for run in runs] == [
        (price, variant, least) for price in (4, 8) for variant in ("base", "cheap") for least in (0, 1)
    ]


def test_every_combination_is_solved_with_the_last_flag_fastest(shop, command):
    flags = ["--variants", "base,cheap+short", "--vary", "price=4:8:2", "--vary", "least=0,20"]
    code, found = command("sweep", shop, *flags, "--workers", "2")
    assert code == 0
    assert [(run["variant"], run["set"]["price"], run["set"]["least"], run["objective"]) for run in found["runs"]] == [
        ("base", 4, 0, 10),
        ("base", 4, 20, None),
        ("base", 8, 0, 50),
        ("base", 8, 20, None),
        ("cheap+short", 4, 0, 12),
        ("cheap+short", 4, 20, None),
        ("cheap+short", 8, 0, 28),
        ("cheap+short", 8, 20, None),
    ]
    assert [run["status"] for run in found["runs"][:2]] == ["optimal", "infeasible"]
    _, alone = command("sweep", shop, *flags, "--workers", "1")
    assert [run | {"seconds": 0} for run in alone["runs"]] == [run | {"seconds": 0} for run in found["runs"]]


def test_a_failed_run_is_a_row_in_every_format(shop):
    found = sweep(shop, {"price": [-1, 4, 6]}, variants=["base", "cheap"], workers=1, output="runs.csv")
    assert found.runs[2].result["make"] == 10
    found.write("runs.xlsx")
    for table in (found.table(), pd.read_csv("runs.csv"), pd.read_excel("runs.xlsx")):
        assert table.status.tolist() == ["error"] * 2 + ["optimal"] * 4
        assert table.variant.tolist() == ["base", "cheap"] * 3
        assert table.objective[2:].tolist() == [10, 30, 30, 50]
        assert table.outlay[2:].tolist() == [30, 10, 30, 10]
        assert "price" in table.message[0]
    assert json.loads(found.to_json())["runs"][0]["errors"][0]["message"]
    found.write("runs.html")
    page = Path("runs.html").read_text("utf-8")
    assert "variant = cheap" in page and "<b>kg" not in page


def test_a_run_needs_no_disk(shop):
    Path("more.csv").write_text("t,demand\n1,40\n2,60\n")
    settings = {"parameters.demand.file": "more.csv"}
    model = pickle.dumps(pack_model({None: load(shop)}, {"parameters.demand.file": ["more.csv"]}, None, None))
    for file in (shop, "demand.csv", "more.csv"):
        Path(file).unlink()
    assert [pickle.loads(model).solve(None, given).objective for given in ({}, settings)] == [20, 200]


def test_a_sweep_resumes_unless_its_data_has_changed(shop, monkeypatch):
    def full_disk(*_):
        raise spec_error("The disk is full.")

    with monkeypatch.context() as patch, pytest.raises(SpecError, match="full"):
        patch.setattr(sweeps.Sweep, "write", full_disk)
        sweep(shop, {"price": [4, 5]}, workers=1, output="runs.csv")
    journal = Path("runs.csv.journal").read_bytes()
    with monkeypatch.context() as patch:
        patch.delattr(LocalPool, "answers")
        assert [run.objective for run in sweep(shop, {"price": [4, 5]}, output="runs.csv").runs] == [10, 20]
    assert not Path("runs.csv.journal").exists()
    Path("runs.csv.journal").write_bytes(journal)
    Path("demand.csv").write_text("t,demand\n1,4\n2,7\n")
    assert [run.objective for run in sweep(shop, {"price": [4, 5]}, workers=1, output="runs.csv").runs] == [11, 22]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--vary", "prise=1,2"], "--vary names prise"),
        (["--vary", "variables.mkae.max=1,2"], "Did you mean make"),
        (["--vary", "variables.make.mx=1,2"], "mx"),
        (["--variants", "cheap,dear"], "no variant 'dear'"),
        (["--vary", "price=1,2", "-o", "demand.csv"], "reads that file"),
        (["--vary", "price=1,2", "-o", "runs.pdf"], ".pdf"),
        (["--vary", "price=0:1:1000", "--vary", "cost=0:1:1000"], "HEDGESPEC_MAX_RUNS"),
        ([], "nothing to vary"),
    ],
)
def test_a_wrong_call_is_refused_before_any_run(shop, command, monkeypatch, flags, words):
    monkeypatch.delattr(LocalPool, "answers")
    code, found = command("sweep", shop, *flags)
    assert code == 2 and words in found["errors"][0]["message"]


def test_a_mistake_in_every_run_is_the_specs(shop, command):
    code, found = command("sweep", shop, "--vary", "price=1,2", "--set", "cost=nothing", "--workers", "1")
    assert code == 2 and "nothing" in found["errors"][0]["message"]


def test_the_page_draws_a_curve_for_each_variant(shop, open_page):
    sweep(shop, {"price": [6, -1, 4]}, variants=["base", "cheap"], workers=1, output="runs.html")
    visit = open_page("runs.html")
    visit.assert_sound(charts=3)
    curves = visit.chart("Objective")["series"]
    assert (curves["variant = base"]["x"], curves["variant = base"]["y"]) == ([-1, 4, 6], [None, 10, 30])
    assert curves["variant = cheap"]["y"] == [None, 30, 50]
