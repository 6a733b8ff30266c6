"""What the language rules out is refused, and the error names the declaration."""

import pytest
from uncertain_specs import document

from hedgespec.engine import compile_document
from hedgespec.schemas.errors import SpecError

BASE = """
sets = { k = [1, 2], n = [1, 2, 3], s = [1, 2] }
scenarios.s = {}
parameters.history = { over = ["n"], value = [1, 2, 6] }
parameters.sigma = { over = ["k", "j in k"], value = [[1, 2], [2, 1]] }
uncertain.z = { over = ["k"], min = -1, max = 1 }
variables = { x = { min = 0, max = 9 }, y = { min = 0, max = 9 }, b.type = "binary", p = { min = 0.5, max = 1 } }
constraints.rule = "x + y >= z[1]"
objective.minimize = "x"
"""
MOMENTS = {"uncertain__z": {"over": ["k"], "mean": 0, "std": 1}}
NORMAL = MOMENTS | {"uncertain__z__distribution": "normal"}
UNIMODAL = MOMENTS | {"uncertain__z__distribution": "unimodal"}
SAMPLES = {"uncertain__z": {"over": ["k"], "samples": "history[n] for n"}}
BALL = SAMPLES | {"uncertain__z__wasserstein": 1}
CHOSEN = {"uncertain__z__max": "x"}
AFFINE = {"variables__y__adapts_to": "z"}
EXACT = AFFINE | {"variables__y__policy": "exact"}
LIKELY = {"uncertain__z__mean": 0, "uncertain__z__std": 0.1}


def rule(text, **more):
    return {"constraints__rule": {"rule": text, **more}}


def within(text):
    return {"uncertain__z__within": text}


MAXIMUM = rule("expected(abs(z[1])) <= x")
REFUSED = {
    "crossed range": ({"uncertain__z__min": 2}, "uncertain.z is empty"),
    "empty polyhedron": (within("z[1] + z[2] >= 3"), "uncertain.z is empty"),
    "empty ball": (within("norm(z[k] - 5 for k) <= 1"), "uncertain.z is empty"),
    "open range": ({"uncertain__z__max": "inf"}, "unbounded"),
    "open polyhedron": ({"uncertain__z": {"over": ["k"], "within": "z[1] + z[2] <= 1"}}, "unbounded"),
    "set not convex": (within("abs(z[1]) + abs(z[2]) >= 1"), "not convex"),
    "decision in within": (within("z[1] + z[2] <= x"), "within"),
    "uncertain squared": (rule("z[1]^2 <= x"), "affine"),
    "uncertain product": (rule("z[1] * z[2] <= x"), "affine"),
    "uncertain norm": (rule("norm(z[1], x) <= y"), "affine"),
    "maximum the wrong way": (rule("abs(z[1] + x) >= 1"), "not used convexly"),
    "maximum times either sign": (rule("(x - 1) * abs(z[1]) <= y"), "not used convexly"),
    "maximum in an equality": (rule("abs(z[1]) == x"), "not used convexly"),
    "bare objective": ({"objective__minimize": "x * z[1]"}, "worst"),
    "bare policy": (AFFINE | {"objective__minimize": "y"}, "worst"),
    "worst in an equality": (rule("worst(z[1] * x) == y"), "direction"),
    "chosen range with within": (CHOSEN | within("z[1] + z[2] <= 1"), "within"),
    "chosen range times a variable": (CHOSEN | rule("y * z[1] <= 1"), "data only"),
    "range that adapts": (AFFINE | {"uncertain__w": {"min": 0, "max": "y"}}, "adapt"),
    "policy on a chosen range in prob": (CHOSEN | LIKELY | AFFINE | rule("prob(y <= 1) >= 0.9"), "plan chooses"),
    "policy on a chosen range in expected": (CHOSEN | LIKELY | AFFINE | rule("expected(y) <= 1"), "plan chooses"),
    "integer policy": (AFFINE | {"variables__y__type": "integer"}, "continuous"),
    "policy times uncertain": (AFFINE | rule("y * z[1] <= 1"), "data only"),
    "policy times a binary": (AFFINE | rule("y * b >= z[1]"), "data only"),
    "exact policy times a binary": (EXACT | rule("y * b >= z[1]"), "data only"),
    "exact beside affine": (EXACT | {"variables__x__adapts_to": "z", "objective__minimize": "p"}, "exact"),
    "exact on some entries": (EXACT | {"variables__y__adapts_to": "z[1]"}, "entries"),
    "exact on a ball": (EXACT | within("norm(z[k] for k) <= 1"), "curved"),
    "exact on an open set": (EXACT | {"uncertain__z__min": "-inf"}, "unbounded"),
    "exact on a chosen range": (EXACT | CHOSEN, "exact"),
    "exact with two worsts": (EXACT | {"objective__minimize": "worst(y) + worst(y - z[1])"}, "one worst"),
    "exact with worst in a rule": (EXACT | rule("worst(y) <= x"), "one worst"),
    "exact with prob": (EXACT | LIKELY | rule("prob(z[1] <= x) >= 0.9"), "exact"),
    "exact with expected": (EXACT | LIKELY | {"objective__minimize": "expected(y)"}, "exact"),
    "prob with no distribution": (rule("prob(z[1] <= x) >= 0.9"), "how likely"),
    "expected with no distribution": (rule("expected(z[1]) <= x"), "how likely"),
    "mixed distributions": (
        NORMAL | {"uncertain__w": {"mean": 0, "std": 1}} | rule("prob(z[1] + w <= x) >= 0.9"),
        "mixes",
    ),
    "mixed kinds": (SAMPLES | {"uncertain__w": {"mean": 0, "std": 1}} | rule("expected(z[1] + w) <= x"), "mixes"),
    "two radii": (BALL | {"uncertain__w": {"samples": "history[n] for n", "wasserstein": 2}}, "radius"),
    "negative std": (MOMENTS | {"uncertain__z__std": -1}, "std"),
    "negative radius": (BALL | {"uncertain__z__wasserstein": -1}, "wasserstein"),
    "no covariance": ({"uncertain__z": {"over": ["k"], "mean": 0, "covariance": "sigma"}}, "semidefinite"),
    "mean outside": (LIKELY | MAXIMUM | {"uncertain__z__mean": 2}, "cannot hold"),
    "std too large": (LIKELY | MAXIMUM | {"uncertain__z__std": 1.1}, "cannot hold"),
    "std too large for within": (LIKELY | MAXIMUM | within("norm(z[k] for k) <= 0.05"), "cannot hold"),
    "mean outside within": (LIKELY | MAXIMUM | within("z[1] + z[2] >= 1"), "cannot hold"),
    "sample outside": (BALL | MAXIMUM | {"uncertain__z__max": 5}, "cannot hold"),
    "sample outside within": (BALL | MAXIMUM | within("z[1] + z[2] <= 11"), "cannot hold"),
    "maximum under a normal": (NORMAL | MAXIMUM, "any"),
    "maximum under a unimodal": (UNIMODAL | MAXIMUM, "any"),
    "concave maximum under moments": (MOMENTS | rule("expected(abs(z[1] - x)) >= 2"), "not used convexly"),
    "concave maximum under a ball": (BALL | rule("expected(abs(z[1] - x)) >= 2"), "not used convexly"),
    "probability in percent": (MOMENTS | rule("prob(z[1] <= x) >= 90"), "0 to 1"),
    "probability of 1": (MOMENTS | rule("prob(z[1] <= x) >= 1"), "probability of 1"),
    "normal below a half": (NORMAL | rule("prob(z[1] <= x) >= 0.4"), "0.5"),
    "unimodal below 5/6": (UNIMODAL | rule("prob(z[1] <= x) >= 0.8"), "0.8333"),
    "unimodal below 2/3": (UNIMODAL | rule("prob(-x <= z[1] <= x) >= 0.6"), "0.6667"),
    "variable that may be below 2/3": (UNIMODAL | rule("prob(-x <= z[1] <= x) >= p"), "0.6667"),
    "variable with one limit": (MOMENTS | rule("prob(z[1] <= x) >= p"), "variable"),
    "variable with a normal": (NORMAL | rule("prob(-x <= z[1] <= x) >= p"), "variable"),
    "variable with a chosen std": (MOMENTS | rule("prob(-x <= y * z[1] <= x) >= p"), "variable"),
    "binaries under a ball": (BALL | rule("prob(z[1] <= x) >= 0.9", method="binaries"), "cvar"),
    "method with moments": (MOMENTS | rule("prob(z[1] <= x) >= 0.9", method="cvar"), "samples"),
    "probabilities that do not add up": ({"scenarios__s__probability": 0.4}, "add up"),
    "negative probability": ({"scenarios__s__probability": "3 * s - 4"}, "negative"),
    "negative ambiguity": ({"scenarios__s__ambiguity": {"l1": -1}}, "l1"),
    "cvar at 1": (rule("cvar(1, s * x for s) <= y"), "level"),
    "expected over a plain set": (rule("expected(k * x for k) <= y"), "scenarios"),
}


def test_the_spec_that_they_change_is_sound():
    assert compile_document(document(BASE)).summary.exactness == "exact"


@pytest.mark.parametrize("case", REFUSED)
def test_it_is_refused_with_the_reason(case):
    changes, reason = REFUSED[case]
    with pytest.raises(SpecError) as caught:
        compile_document(document(BASE, **changes))
    assert reason in str(caught.value)
    assert all(problem.remedy for problem in caught.value.problems)
