import json
import shutil
from pathlib import Path

import pytest

from hedgespec.authoring import new
from hedgespec.catalogue import shipped
from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.frontend.shipped import shipped_folder
from hedgespec.schemas.errors import SpecError


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def essence(reference):
    """The spec, with each data file's bytes in place of its name."""
    spec = load(reference).spec.model_dump()
    for entry in (entry for section in ("sets", "tables", "parameters") for entry in spec[section].values()):
        entry["file"] = entry["file"] and Path(entry["file"]).read_bytes()
    return spec


def test_the_catalogue():
    listed = {entry.name: entry for entry in shipped()}
    assert (listed["storage"].kind, listed["microgrid"].kind) == ("component", "example")
    assert listed["microgrid"].variants["worst_case"] == "Only the most expensive day counts"
    assert all(entry.description for entry in listed.values())


def test_the_starter_has_its_data_and_points_at_the_schema():
    assert new("site") == Path("site/model.toml")
    assert sorted(path.name for path in Path("site").iterdir()) == ["day.csv", "hedgespec.schema.json", "model.toml"]
    assert Path("site/model.toml").read_text().startswith("#:schema ./hedgespec.schema.json\n# ")
    assert "variables" in json.loads(Path("site/hedgespec.schema.json").read_text())["properties"]
    assert load("site@robust").files() == [str(Path("site/day.csv").resolve())]


@pytest.mark.parametrize("entry", shipped(), ids=lambda entry: entry.name)
def test_a_copy_of_a_shipped_spec_is_the_same_model_and_stands_alone(entry):
    new("copy", entry.name)
    for variant in ["", *(f"@{name}" for name in list(entry.variants)[-1:])]:
        assert essence(f"copy{variant}") == essence(entry.name + variant)
        assert all(Path(file).parent == Path("copy").resolve() for file in load(f"copy{variant}").files())


def test_shipped_data_keeps_its_credit():
    new("copy", "microgrid")
    originals = [path for path in (shipped_folder() / "data").rglob("*") if path.suffix in (".md", ".txt")]
    copies = [path.read_bytes() for path in Path("copy").rglob("*") if path.is_file()]
    assert originals and [path.name for path in originals if path.read_bytes() not in copies] == []


def test_a_copy_with_variants_applied():
    new("copy", "microgrid@deterministic,worst_case")
    assert essence("copy") == essence("microgrid@deterministic,worst_case")


@pytest.mark.parametrize("top", ["top.toml", "top.json"])
def test_files_that_share_a_name_stay_apart(top):
    files = {
        "top.toml": 'extends = "a/model.toml"  # kept\nuse.u.component = "b/model.toml"',
        "top.json": '{"extends": "a/model.toml", "use": {"u": {"component": "b/model.toml"}}}',
        "a/model.toml": "parameters.p.file = 'p.csv'\nvariants.v.parameters.p.file = '../b/P.csv'",
        "b/model.toml": "parameters.p.file = 'P.csv'",
        "a/p.csv": "p\n1\n",
        "b/P.csv": "p\n2\n",
    }
    for name, text in files.items():
        Path("old", name).parent.mkdir(parents=True, exist_ok=True)
        Path("old", name).write_text(text)
    expected = [essence(f"old/{top}{variant}") for variant in ("", "@v")]
    new("copy", f"old/{top}")
    shutil.rmtree("old")
    assert [essence(f"copy{variant}") for variant in ("", "@v")] == expected
    assert ("# kept" in Path("copy/model.toml").read_text()) == (top == "top.toml")


def test_nothing_is_overwritten_or_left_half_made():
    new("site")
    Path("site/model.toml").write_text('parameters.p.file = "lost.csv"')
    with pytest.raises(SpecError, match="exists already"):
        new("site")
    with pytest.raises(SpecError, match=r"lost\.csv"):
        new("other", "site")
    assert [path.name for path in Path().iterdir()] == ["site"]
    assert "lost.csv" in Path("site/model.toml").read_text()
