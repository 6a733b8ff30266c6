"""A result that an earlier release saved still opens, in full. The numbers are worked out by hand from its spec."""

import math
from pathlib import Path

import pytest

from hedgespec.commands import main
from hedgespec.reports.files import RESULT_SUFFIXES, save_result
from hedgespec.results import read_result

SAVED = Path(__file__).parent / "saved"
pytestmark = pytest.mark.parametrize("file", [SAVED / "format_1.json", SAVED / "format_1.nc"], ids=["json", "nc"])


def test_it_opens_with_all_its_parts(file):
    result = read_result(file)
    assert (result.status, result.exactness, result.unit, result.check.passed) == ("optimal", "safe", "€", True)
    assert result.objective == pytest.approx(7 - 2 * 2 + 14 + 2 * (0.25 * 1 + 0.75 * 3) + 0.5)
    assert result.sets["t"][1:3] == ["2016-10-30T02:00:00+02:00", "2016-10-30T02:00:00+01:00"]
    assert result.sets["s"] == ["低", "high"]
    assert result.variables["pair"].data.tolist() == [[0, -2], [2, 0]]
    assert result.variables["unused"].data.shape == (0, 2)
    assert math.isnan(result.expressions["undefined"].data)
    assert result.parameters["open"].data == math.inf
    assert result.duals["least"].data == pytest.approx([0.25, 2.25])
    assert result.violations["small"].data == pytest.approx(1)
    assert result.policies["make"].constant.data == pytest.approx([1, 2, 3, 4])
    assert result.policies["make"].slopes["extra"].slope == pytest.approx([1, 1, 1, 1])
    assert result.ranges["swing"].max.data == pytest.approx(2)
    assert result.worst["extra"].data == pytest.approx([1, 1, 1, 1])
    assert result.probabilities["s"] == pytest.approx([0.25, 0.75])
    assert result.spec["constraints"]["small"]["penalty"] == 0.5


def test_it_can_be_written_in_every_format(file, tmp_path):
    for suffix in RESULT_SUFFIXES:
        save_result(read_result(file), tmp_path / f"again{suffix}")
    assert read_result(tmp_path / "again.nc").objective == pytest.approx(22.5)
    assert "22.5" in (tmp_path / "again" / "summary.csv").read_text("utf-8")


def test_it_can_be_pinned(file, capsys):
    assert main(["solve", str(SAVED / "model.toml"), "--fix", str(file), "--set", "price=[2, 6]"]) == 0
    assert "27.5 €" in capsys.readouterr().out
