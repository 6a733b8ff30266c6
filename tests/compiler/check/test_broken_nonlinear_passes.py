"""The check reads the spec and not the compiled model, so a wrong rewrite ends as `unverified`."""

from dataclasses import replace

import pytest
from short_specs import optimum, solve

from hedgespec import engine
from hedgespec.compiler.passes import pipeline
from hedgespec.compiler.passes.contracts import compiler_pass


def after(monkeypatch, sound, damage):
    """Run `damage` on the model right after a pass."""
    passes = pipeline.PIPELINE
    at = passes.index(sound) + 1
    monkeypatch.setattr(pipeline, "PIPELINE", (*passes[:at], compiler_pass(sound.gives)(damage), *passes[at:]))


def loosen(label):
    def damage(model):
        model.rows = [replace(rows, body=rows.body - 0.5 * (rows.label == label)) for rows in model.rows]

    return damage


def breaches(**sections):
    result = solve(**sections)
    assert result.status == "unverified" and not result.check.passed
    return {breach.constraint for breach in result.check.breaches}


@pytest.mark.parametrize(
    "sound, label, rule, objective, blamed",
    [
        (pipeline.epigraphs.epigraphs, "above", "abs(x) <= 1", "x", "c"),
        (pipeline.epigraphs.epigraphs, "above", "x <= -1", "abs(x - 0.5)", "objective"),
        (pipeline.big_m.big_m, "indicator", "abs(x) >= 2", "abs(x - 0.1)", "c"),
    ],
)
def test_a_loose_rewrite(sound, label, rule, objective, blamed, monkeypatch):
    model = {"variables": "x = { min = -3, max = 3 }", "constraints": {"c": rule}, "minimize": objective}
    optimum(**model)
    after(monkeypatch, sound, loosen(label))
    assert breaches(**model) == {blamed}


@pytest.mark.parametrize(
    "damage, blamed",
    [
        (lambda program: {"row_lower": program.row_lower - 1}, "c"),
        (lambda program: {"upper": program.upper + 1}, "variables.y.max"),
        (lambda program: {"cost": 2 * program.cost}, "objective"),
        (lambda program: {"offset": -1.0}, "objective"),
    ],
    ids=["limit", "bound", "cost", "constant"],
)
def test_a_wrong_lowering(damage, blamed, monkeypatch):
    model = {"variables": "x = {}; y.max = 1", "constraints": 'c = "x + y >= 4"', "minimize": "2 * x + y"}
    optimum(**model)
    sound = engine.lower

    def broken(rewritten):
        lowered = sound(rewritten)
        return replace(lowered, program=replace(lowered.program, **damage(lowered.program)))

    monkeypatch.setattr(engine, "lower", broken)
    assert breaches(**model) == {blamed}
