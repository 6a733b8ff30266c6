import json
from dataclasses import dataclass

import pytest

from hedgespec.commands import main

# The cheap site sends all it can, 4, and the other sends 2: 3 * 4 + 5 * 2 + 10 * 6 = 82.
SPEC = """
name = "depot"

[sets]
site = ["[red]near", "far"]

[parameters]
need = 6
most = 4
price = { over = ["site"], file = "prices.csv", column = "price" }

[variables]
size = { min = 0, max = 20, unit = "t", description = "Room \\u001b[2J in store" }
send = { over = ["site"], min = 0, max = "most", unit = "t" }

[expressions]
transport = "sum(price[site] * send[site] for site)"

[constraints]
demand = "sum(send[site] for site) >= need"
room = "sum(send[site] for site) <= size"

[objective]
minimize = "10 * size + transport"
unit = "EUR"

[variants.untidy]
parameters.spare = 1

[variants.short]
parameters.need = 9

[variants.endless]
remove = ["variables.size.max"]
objective.minimize = "transport - size"

[variants.adapting]
uncertain.extra = { min = 0, max = 1 }
variables.send.adapts_to = "extra"
constraints.demand = "sum(send[site] for site) >= need + extra"
objective.minimize = "10 * size + worst(transport)"
"""


@dataclass
class CommandRun:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def depot(tmp_path, monkeypatch):
    """The working folder, with model.toml and its data."""
    (tmp_path / "model.toml").write_text(SPEC)
    (tmp_path / "prices.csv").write_text("site,price\n[red]near,3\nfar,5\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(depot, capsys):
    def run(line):
        code = main(line.split())
        return CommandRun(code, *capsys.readouterr())

    return run
