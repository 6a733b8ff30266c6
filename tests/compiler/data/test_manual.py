import re
from pathlib import Path

import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.engine import solve_document

MANUAL = (Path(__file__).parents[3] / "docs/reference/data.md").read_text("utf-8")


def test_the_example_has_the_stated_cost(tmp_path):
    for name, content in re.findall(r"```(?:csv (\S+)|toml)\n(.*?)```", MANUAL, re.DOTALL):
        (tmp_path / (name or "model.toml")).write_text(content, "utf-8")
    stated = float(re.search(r"least cost is (\d+)", MANUAL)[1])
    assert solve_document(load(tmp_path / "model.toml")).objective == pytest.approx(stated)
