"""Specs of a few lines, for the tests of the language and of the nonlinear passes."""

import os
import tomllib

import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.engine import check_document, solve_document
from hedgespec.schemas.errors import SpecError

SENSES = ("minimize", "maximize")


def seeds(count):
    """HEDGESPEC_SEEDS=100:900 tries others."""
    return range(*map(int, os.environ.get("HEDGESPEC_SEEDS", f"0:{count}").split(":")))


def spec(**sections):
    """Each section is a dict, or TOML with "; " for a line break. `minimize` or `maximize` is the objective."""
    objective = {sense: sections.pop(sense) for sense in SENSES if sense in sections}
    read = {
        name: tomllib.loads(section.replace("; ", "\n")) if isinstance(section, str) else section
        for name, section in sections.items()
    }
    return read | ({"objective": objective} if objective else {})


def document(**sections):
    return load(spec(**sections), {"solver.gap": 1e-8})


def solve(pins=None, **sections):
    return solve_document(document(**sections), pins)


def optimum(pins=None, **sections):
    result = solve(pins, **sections)
    assert result.status == "optimal", (result.message, result.check)
    assert result.check.passed
    return result


def value(expression, over=(), **sections):
    """What an expression comes to, as a number or nested lists."""
    result = optimum(expressions={"answer": {"over": list(over), "value": expression}}, **sections)
    return result.expressions["answer"].data.tolist()


def complaint(**sections):
    with pytest.raises(SpecError) as caught:
        check_document(document(**sections))
    return str(caught.value)


def near(expected, within=1e-6):
    return pytest.approx(expected, rel=within, abs=within)
