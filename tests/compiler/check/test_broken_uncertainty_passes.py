"""The check must notice a pass that has been made too loose."""

from dataclasses import replace

import numpy as np
import pytest
from uncertain_specs import optimum, solve

from hedgespec.backends.methods.ccg_local_search import LocalSearch
from hedgespec.backends.methods.ccg_proof import Proof
from hedgespec.compiler.check import scenario_weights
from hedgespec.compiler.passes.uncertainty import chance, chance_moments, expectations, moments, scenarios
from hedgespec.compiler.passes.uncertainty.support import SupportFunction

BASE = """
sets = { k = [1, 2], n = [1, 2, 3, 4], s = [1, 2, 3] }
parameters.history = { over = ["n"], value = [1, 2, 6, 3] }
variables.y = { min = -99, max = 99 }
objective.minimize = "y"
"""


def shrunk(original):
    return lambda *arguments: original(*arguments) * 0.98


def lowered(original):
    return lambda *arguments: original(*arguments) - 0.02


def fewer_samples(original):
    return lambda model, stated, count: original(model, replace(stated, level=stated.level - 0.25), count)


def less_likely(original):
    return lambda model, stated, distribution: original(model, replace(stated, level=stated.level - 0.4), distribution)


def smaller_ball(original):
    def under_wasserstein(model, *arguments):
        distributions = model.distributions
        model.distributions = replace(
            distributions,
            declared=[
                replace(distribution, radius=0.9 * distribution.radius) for distribution in distributions.declared
            ],
        )
        value, model.distributions = original(model, *arguments), distributions
        return value

    return under_wasserstein


def less_ambiguity(original):
    def ambiguity_set(model, atoms, stated):
        return original(model, atoms, replace(stated, ambiguity={k: 0.9 * v for k, v in stated.ambiguity.items()}))

    return ambiguity_set


def about(rule, **declared):
    return {"constraints__rule": rule, "uncertain__z": {"over": ["k"], **declared}}


SUM, MAXIMUM = "z[1] + 2 * z[2]", "max(z[1] - 1, 0)"
MOMENTS, SAMPLES = {"mean": 1, "std": 1}, {"samples": "history[n] for n"}
DUAL = (SupportFunction, "largest", lowered)
FACTOR = (chance_moments, "_safety_factor", shrunk)
BALL = (expectations, "under_wasserstein", smaller_ball)
BROKEN = {
    "box": (DUAL, about(f"{SUM} <= y", min=-1, max=1)),
    "budget": (DUAL, about(f"{SUM} <= y", within="sum(abs(z[k]) for k) <= 1")),
    "ellipsoid": (DUAL, about(f"{SUM} <= y", within="norm(z[k] for k) <= 1")),
    "worst": (DUAL, about("y >= 0", min=-1, max=1) | {"objective__minimize": f"y + worst({SUM})"}),
    "policy": (DUAL, about("z[1] <= w <= y", min=0, max=1) | {"variables__w__adapts_to": "z"}),
    "chosen range": (DUAL, about("z[1] <= 1", min=0, max="-y")),
    **{
        f"{kind} factor": (FACTOR, about(f"prob({SUM} <= y) >= 0.9", distribution=kind, **MOMENTS))
        for kind in ("normal", "any", "unimodal")
    },
    "split": ((chance_moments, "_chosen_split", shrunk), about("prob(-y <= z[k] <= y for k) >= 0.9", **MOMENTS)),
    "binaries": ((chance, "_by_binaries", fewer_samples), about("prob(z[1] <= y) >= 0.75", **SAMPLES)),
    "cvar": ((chance, "_by_cvar", less_likely), about("prob(z[1] <= y) >= 0.9", wasserstein=0.1, **SAMPLES)),
    "scarf": ((moments, "_scarf", shrunk), about(f"expected({MAXIMUM}) <= y", **MOMENTS)),
    "moments": ((moments, "_quadratic_bound", shrunk), about(f"expected({MAXIMUM}) <= y", min=0, max=9, **MOMENTS)),
    "ball": (BALL, about(f"expected({MAXIMUM}) <= y", wasserstein=0.5, **SAMPLES)),
    "ball on a polyhedron": (
        BALL,
        about(f"expected({MAXIMUM}) <= y", wasserstein=0.5, min=0, within="z[1] + z[2] <= 12", **SAMPLES),
    ),
    **{
        f"{key} in {measure}": (
            (scenarios, "_ambiguity_set", less_ambiguity),
            {"scenarios__s__ambiguity": {key: 0.05}, "constraints__rule": f"{measure}s * w for s) <= y"}
            | {"variables__w__min": 1},
        )
        for key, measure in [("l1", "expected("), ("linf", "cvar(0.2, "), ("chi2", "expected("), ("kl", "expected(")]
    },
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_loose_pass_leaves_the_plan_unverified(case, monkeypatch):
    (owner, name, loosened), changes = BROKEN[case]
    sound = optimum(BASE, **changes)
    monkeypatch.setattr(owner, name, loosened(getattr(owner, name)))
    broken = solve(BASE, **changes)
    assert broken.objective < sound.objective
    assert broken.status == "unverified"
    assert broken.check.breaches


def test_a_search_that_misses_the_worst_outcome_leaves_the_plan_unverified(monkeypatch):
    changes = about(f"{SUM} <= w <= y", min=0, max=1) | {"variables__w": {"adapts_to": "z", "policy": "exact"}}
    assert optimum(BASE, **changes).objective == pytest.approx(3)
    for search in (LocalSearch, Proof):
        monkeypatch.setattr(search, "candidates", lambda *_: [np.array([[0.0, 1.0]])])
    assert solve(BASE, **changes).status == "unverified"


@pytest.mark.parametrize("case", ["worst", "scarf", "moments", "ball", "l1 in expected("])
@pytest.mark.parametrize("price", [1e-8, 1e8])
def test_it_does_so_whatever_the_unit_of_the_costs(case, price, monkeypatch):
    (owner, name, loosened), changes = BROKEN[case]
    changes = changes | {"objective__minimize": f"{price} * ({changes.get('objective__minimize', 'y')})"}
    monkeypatch.setattr(owner, name, loosened(getattr(owner, name)))
    assert solve(BASE, **changes).status == "unverified"


@pytest.mark.parametrize("key", ["l1", "linf", "chi2", "kl"])
@pytest.mark.parametrize(("owner", "name"), [(scenarios, "_ambiguity_set"), (scenario_weights, "_worst_probabilities")])
def test_cuts_and_the_check_find_the_worst_probabilities_apart(key, owner, name, monkeypatch):
    """With a smaller radius in either one, the two disagree."""
    changes = {"scenarios__s__ambiguity": {key: 0.05}, "objective__minimize": "expected(s * y for s)"}
    changes |= {"variables__y__min": 1, "solver__method": "ccg"}
    optimum(BASE, **changes)
    original = getattr(owner, name)

    def halved(first, second, stated, *others):
        return original(first, second, replace(stated, ambiguity={key: 0.025}), *others)

    monkeypatch.setattr(owner, name, halved)
    assert solve(BASE, **changes).status == "unverified"


@pytest.mark.parametrize(("within", "sampled"), [([], False), ("z[1] + z[2] <= 1.5", True)])
def test_the_result_says_where_the_check_only_samples(within, sampled):
    changes = about(f"{SUM} <= w <= y", min=0, max=1, within=within)
    result = optimum(BASE, **changes, variables__w={"adapts_to": "z", "policy": "exact"})
    assert result.check.sampled == sampled == any("at random" in note for note in result.notes)
