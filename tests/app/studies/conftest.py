import json

import pytest

from hedgespec.commands import main

# The optimum is to make 10 if price > cost, for a profit of 10 (price - cost); or else to make `least`.
SHOP = """
name = "shop"
sets.t = { from = 1, to = "days" }
[parameters]
days = 2
price = { value = 5, min = 0 }
cost = 3
least = 0
demand = { over = ["t"], file = "demand.csv", column = "demand" }
[variables]
make = { min = "least", max = "sum(demand[t] for t)", unit = "<b>kg" }
[expressions]
outlay = "cost * make"
[objective]
maximize = "price * make - outlay"
[variants]
cheap.parameters.cost = 1
short.parameters.days = 1
"""


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop.toml").write_text(SHOP)
    (tmp_path / "demand.csv").write_text("t,demand\n1,4\n2,6\n")
    return "shop.toml"


@pytest.fixture
def command(capfd):
    """Runs a command with --json, and gives its exit code and its document."""

    def run(*arguments):
        code = main([*arguments, "--json"])
        return code, json.loads(capfd.readouterr().out)

    return run
