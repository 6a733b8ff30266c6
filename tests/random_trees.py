"""Random inventory models on scenario trees, each with a twin that states non-anticipativity as rows."""

import copy
import itertools

import numpy as np

SEEN = "need[s,k] for k in t if k <= t"
EARLIER = "need[s,k] for k in t if k < t"
MEASURES = {
    "expected": "expected(cost[s] for s)",
    "cvar": "cvar(0.6, cost[s] for s)",
    "worst": "worst(cost[s] for s)",
    "mixed": "0.7 * expected(cost[s] for s) + 0.3 * cvar(0.8, cost[s] for s)",
}
TERMS = {
    "max": "3 * max(make[s,t] - 4, 0)",
    "abs": "0.5 * abs(kept[s,t] - 2)",
    "square": "0.3 * (make[s,t] - need[s,t])^2",
    "concave": "0.4 * min(make[s,t], 3)",
    "first_stage": "0.2 * max(need[s,t] - size, 0)",
}
FEATURES = (*TERMS, "integer", "penalty", "chain", "where", "subset", "ambiguity", "zero", "maximize")


def random_paths(rng, steps):
    """The needs on each path of an uneven tree, in no order. Two paths may be the same."""
    paths = [[]]
    for _ in range(steps):
        paths = [[*path, int(need)] for path in paths for need in rng.integers(1, 9, rng.integers(1, 4))]
    return rng.permutation(paths if len(paths) > 1 else [*paths, [9] * steps])[:10]


def random_tree(seed, features=None, measure=None):
    rng = np.random.default_rng(seed)
    features = {name for name in FEATURES if rng.random() < 0.3} if features is None else set(features)
    measure, need = measure or rng.choice(list(MEASURES)), random_paths(rng, 3)
    weights = rng.uniform(0.2, 1, len(need))
    weights[0] *= "zero" not in features
    cost = " + ".join(["price[t] * make[s,t] + 9 * buy[s,t] + kept[s,t]", *(TERMS[f] for f in TERMS if f in features)])
    spec = {
        "sets": {"s": list(range(1, len(need) + 1)), "t": [1, 2, 3]},
        "parameters": {
            "need": {"over": ["s", "t"], "value": (need + 0.5 * ("integer" in features)).tolist()},
            "price": {"over": ["t"], "value": rng.uniform(1, 4, 3).tolist()},
            "chance": {"over": ["s"], "value": (weights / weights.sum()).tolist()},
        },
        "scenarios": {"s": {"probability": "chance[s]"}},
        "variables": {
            "size": {"min": 0, "max": 12},
            "make": {"over": ["s", "t"], "min": 0, "max": "size", "adapts_to": EARLIER},
            "buy": {"over": ["s", "t"], "min": 0, "max": "need[s,last(t)] + 9", "adapts_to": SEEN},
            "kept": {"over": ["s", "t"], "min": 0, "initial": 0, "adapts_to": SEEN},
        },
        "expressions": {"cost": {"over": ["s"], "value": f"sum({cost} for t)"}},
        "constraints": {
            "carry": {"over": ["s", "t"], "rule": "kept[s,t] == kept[s,t-1] + make[s,t] + buy[s,t] - need[s,t]"}
        },
        "objective": {"minimize": f"2.1 * size + {MEASURES[measure]}"},
    }
    variables, constraints = spec["variables"], spec["constraints"]
    if "integer" in features:
        variables["make"]["type"] = "integer"
    if "penalty" in features:
        constraints["stock"] = {"over": ["s", "t"], "rule": "kept[s,t] == 1", "penalty": "chance[s] + 0.01 * t"}
    if "chain" in features:
        constraints["band"] = {"over": ["s", "t"], "rule": "5 <= make[s,t] <= 4 + need[s,t]", "penalty": 0.4}
    if "where" in features:
        variables["make"]["where"] = "s != 2 or t != 2"
    if "subset" in features:
        spec["sets"]["odd"] = {"of": "s", "where": "mod(s, 2) == 1"}
        variables["spare"] = {"over": ["odd", "t"], "min": 0, "adapts_to": SEEN.replace("[s,", "[odd,")}
        constraints["reserve"] = {"over": ["odd", "t"], "rule": "kept[odd,t] + spare[odd,t] >= need[odd,3] / 2"}
        constraints["pool"] = {"over": ["odd"], "rule": "sum(spare[odd,t] for t) <= size"}
    if "ambiguity" in features:
        spec["scenarios"]["s"]["ambiguity"] = {str(rng.choice(["l1", "linf"])): 0.15}
    if "maximize" in features:
        spec["objective"] = {"maximize": f"100 - 2.1 * size + {MEASURES[measure].replace('cost[s]', '-cost[s]')}"}
    return spec


def with_explicit_rows(spec):
    """The same model without `adapts_to`. A rule ties each decision to that of every earlier path with its history."""
    spec, need = copy.deepcopy(spec), np.array(spec["parameters"]["need"]["value"])
    for name, variable in spec["variables"].items():
        if seen := variable.pop("adapts_to", None):
            paths = range(0, len(need), 2 if "odd" in variable["over"] else 1)
            for (a, b), t in itertools.product(itertools.combinations(paths, 2), (1, 2, 3)):
                known = t - (seen == EARLIER)
                if (need[a, :known] == need[b, :known]).all():
                    spec["constraints"][f"tie_{name}_{a}_{b}_{t}"] = f"{name}[{a + 1},{t}] == {name}[{b + 1},{t}]"
    return spec
