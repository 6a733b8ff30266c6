import json


def test_list_shows_each_spec_with_its_variants(run):
    example = next(spec for spec in run("list --json").json["specs"] if spec["name"] == "battery_year")
    printed = run("list").out
    assert example["description"] in printed
    assert f"@robust {example['variants']['robust']}" in " ".join(printed.split())


def test_new_copies_a_spec_once(run, depot):
    assert run("new copy --from model.toml").code == 0
    assert (depot / "copy" / "prices.csv").read_text() == (depot / "prices.csv").read_text()
    again = run("new copy --json")
    assert (again.code, again.json["status"]) == (2, "error")


def test_schema_prints_what_it_writes(run, depot):
    assert run("schema -o schema.json").out == ""
    schema = run("schema").json
    assert schema == json.loads((depot / "schema.json").read_text())
    assert "variables" in schema["properties"]
