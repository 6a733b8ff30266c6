"""Small random specs of every class, each of which can be written in other units and with idle parts added."""

import re
from dataclasses import dataclass, field

NAMES = ("x", "y", "z")


@dataclass
class Changes:
    """None of these changes the status or the optimum, other than by the factor on the costs."""

    units: dict = field(default_factory=dict)  # how many of its new units a variable's old unit has
    costs: float = 1.0
    idle_bound: float | None = None
    penalty: float | None = None
    penalty_inside: bool = False  # whether the penalty stands inside the risk measure, if there is one


@dataclass
class Draft:
    """Formulas hold COST where a price stands, and SLACK where a penalised slack may be added to the costs."""

    variables: dict
    constraints: dict
    objective: str
    uncertain: dict = field(default_factory=dict)
    rest: dict = field(default_factory=dict)
    wide: tuple = ()  # variables whose bounds of 100 cannot bind

    def spec(self, changes=None):
        changes = changes or Changes()

        def rewritten(text):
            for name, unit in changes.units.items():
                text = re.sub(rf"\b{name}\b(\[[^]]*\])?", lambda found, unit=unit: f"({found[0]} / {unit!r})", text)
            return text.replace("COST", repr(changes.costs))

        def declared(name, keys):
            keys, unit = dict(keys), changes.units.get(name, 1)
            for key in ("min", "max", "mean", "std", "wasserstein"):
                if key in keys:
                    keys[key] = f"{unit!r} * ({rewritten(str(keys[key]))})"
            if "samples" in keys:
                keys["samples"] = f"{unit!r} * {keys['samples']}"
            if "within" in keys:
                keys["within"] = rewritten(keys["within"])
            if changes.idle_bound and keys.get("type") != "binary" and "mean" not in keys and "samples" not in keys:
                far = {"min": -changes.idle_bound, "max": changes.idle_bound}
                keys = keys | far if name in self.wide else far | keys
            return keys

        variables = {name: declared(name, keys) for name, keys in self.variables.items()}
        constraints = {name: keys | {"rule": rewritten(keys["rule"])} for name, keys in self.constraints.items()}
        objective, penalty = rewritten(self.objective), ""
        if changes.penalty:
            variables["slack"], penalty = {"min": 0}, f"+ {changes.penalty!r} * slack"
            constraints["need"]["rule"] = "slack + " + constraints["need"]["rule"]
        inside = changes.penalty_inside and "SLACK" in objective
        objective = objective.replace("SLACK", penalty * inside) + " " + penalty * (not inside)
        uncertain = {name: declared(name, keys) for name, keys in self.uncertain.items()}
        sections = {"variables": variables, "constraints": constraints, "uncertain": uncertain}
        return self.rest | sections | {"objective": {"minimize": objective}}


def form(random, names=NAMES, least=-3):
    weights = random.integers(least, 4, len(names)) + random.choice([0, 0.25, 0.5], len(names))
    weights[0] += not weights.any()
    return " + ".join(f"({weight:g}) * {name}" for weight, name in zip(weights, names, strict=True) if weight)


def linear(random, least_cost=-1):
    variables = {
        name: {"min": 0} | ({"max": int(random.integers(2, 9))} if random.random() < 0.6 else {}) for name in NAMES
    }
    rules = {
        "need": f"{form(random, least=1)} >= {random.integers(1, 9)}",
        "first": f"{form(random)} <= {random.integers(-1, 12)}",
        "second": f"{form(random)} <= {random.integers(0, 20)}",
    }
    constraints = {name: {"rule": rule} for name, rule in rules.items()}
    return Draft(variables, constraints, f"COST * ({form(random, least=least_cost)})")


def with_integers(draft, random):
    draft.variables |= {"on": {"type": "binary"}, "n": {"type": "integer", "min": 0}}
    draft.constraints["opened"] = {"rule": f"x <= {random.integers(5, 12)} * on"}
    draft.constraints["lots"] = {"rule": f"y <= {random.choice([0.7, 1.5])} * n"}
    draft.objective += f" + COST * ({random.integers(1, 5)} * on + {random.choice([0.3, 1.1])} * n)"
    return draft


def quadratic(random):
    draft = linear(random, -3)
    draft.objective += f" + COST * (0.5 * x^2 + ({form(random)} - {random.integers(5)})^2)"
    return draft


def conic(random):
    draft = linear(random)
    draft.constraints["ball"] = {"rule": f"norm({form(random)}, y - 1, z) <= {random.integers(4, 12)} + 0.5 * x"}
    draft.constraints["bowl"] = {"rule": f"(x - 1)^2 <= {random.integers(3, 12)} + y"}
    return draft


def disjunctive(random):
    variables = {name: {"min": -100, "max": 100} for name in NAMES} | {"on": {"type": "binary"}}
    rules = {
        "need": f"x + y + {random.integers(1, 4)} * z >= {random.integers(1, 6)}",
        "apart": f"abs(x - {random.integers(1, 3)}) >= {random.integers(2, 5)}",
        "either": f"max(y, z - 1, x - 4) >= {random.integers(1, 5)}",
        "gated": f"on * y + z >= {random.integers(0, 3)}",
    }
    objective = f"COST * ({form(random, ('abs(x)', 'abs(y)', 'abs(z)', 'on'), 1)})"
    return Draft(variables, {name: {"rule": rule} for name, rule in rules.items()}, objective, wide=NAMES)


def robust(random):
    draft = linear(random, 0)
    within = random.choice(["abs(u) + abs(v) <= 1.2", "norm(u, v) <= 0.8", "u + v <= 1"])
    box = {"min": -1, "max": 1} if within == "u + v <= 1" or random.random() < 0.5 else {}
    draft.uncertain = {"u": box | {"within": str(within)}, "v": box}
    draft.constraints["need"]["rule"] = "0.3 * u * x - v + " + draft.constraints["need"]["rule"]
    draft.objective += " + worst(COST * (v * y + 0.5 * u * z + z) SLACK)"
    return draft


def adaptive(random, policy="affine"):
    draft = linear(random, 1)
    draft.uncertain = {"u": {"min": 0, "max": 3, "within": "u + v <= 4"}, "v": {"min": 0, "max": 2}}
    adapts = {"adapts_to": ["u", "v"], "policy": policy, "min": 0}
    draft.variables |= {"late": adapts | {"max": int(random.integers(1, 5))}, "spill": adapts}
    draft.constraints["serve"] = {"rule": f"x + z + late - spill == {random.integers(1, 4)} + u + 0.5 * v"}
    draft.constraints["share"] = {"rule": "late + y >= v"}
    draft.objective += f" + worst(COST * ({random.integers(1, 7)} * late + 0.4 * spill) SLACK)"
    return draft


def observed(random, **keys):
    rest = {"sets": {"k": {"from": 1, "to": 6}}}
    rest["parameters"] = {"seen": {"over": ["k"], "value": random.uniform(1, 7, 6).round(1).tolist()}}
    return {"u": {"samples": "seen[k] for k"} | keys}, rest


def moments(random, **keys):
    return {"u": {"mean": int(random.integers(3, 6)), "std": float(random.choice([0.5, 1, 2]))} | keys}, {}


def chance(random):
    draft, kind = linear(random, 0), random.integers(4)
    if kind < 2:
        draft.uncertain, draft.rest = moments(random, distribution=("any", "normal")[kind])
    else:
        draft.uncertain, draft.rest = observed(random, **({"wasserstein": 0.1} if kind == 3 else {}))
    draft.variables["z"].setdefault("max", 20)
    draft.constraints["likely"] = {"rule": f"prob(x + y >= u * (1 + {random.choice([0, 0.1])} * z)) >= 0.8"}
    return draft


def expectation(random):
    draft, support = linear(random, 0), {"min": 0, "max": 12} if random.random() < 0.6 else {}
    if random.random() < 0.5:
        draft.uncertain, draft.rest = moments(random, **support)
    else:
        draft.uncertain, draft.rest = observed(random, wasserstein=0.4, **support)
    draft.objective += f" + expected(max(COST * {random.integers(3, 9)} * (u - x - y), 0) SLACK)"
    return draft


def scenarios(random):
    draft = linear(random, 0)
    ambiguity = [{}, {"l1": 0.3}, {"linf": 0.1}, {"chi2": 0.2}, {"kl": 0.1}][random.integers(5)]
    draft.rest = {
        "sets": {"s": [1, 2, 3, 4]},
        "parameters": {"demand": {"over": ["s"], "value": random.integers(1, 10, 4).tolist()}},
        "scenarios": {"s": {"ambiguity": ambiguity} if ambiguity else {}},
        "solver": {"method": str(random.choice(["direct", "ccg"]))},
    }
    draft.variables["late"] = {"over": ["s"], "min": 0}
    draft.constraints["serve"] = {"over": ["s"], "rule": "x + y + late[s] >= demand[s]"}
    measure = random.choice(["expected(", "cvar(0.6, ", "worst("])
    draft.objective += f" + {measure}COST * {random.integers(2, 9)} * late[s] SLACK for s)"
    return draft


CLASSES = {
    "linear": linear,
    "integer": lambda random: with_integers(linear(random), random),
    "quadratic": quadratic,
    "conic": conic,
    "integer quadratic": lambda random: with_integers(quadratic(random), random),
    "integer conic": lambda random: with_integers(conic(random), random),
    "disjunctive": disjunctive,
    "robust": robust,
    "affine policy": adaptive,
    "exact policy": lambda random: adaptive(random, "exact"),
    "chance": chance,
    "expectation": expectation,
    "scenarios": scenarios,
    "integer scenarios": lambda random: with_integers(scenarios(random), random),
}


def random_changes(random, draft, status):
    """One change or several. A bound is idle only if there is an optimum, and a slack only if there is a plan."""
    wanted = random.random(4) < 0.25
    wanted[random.integers(4)] = True
    changes = Changes()

    def power(least, most):
        return float(10.0 ** (most if random.random() < 0.4 else random.integers(least, most + 1)))

    if wanted[1]:
        changes.costs = power(1, 8) ** int(random.choice([-1, 1]))
    if wanted[2] and status != "unbounded":
        changes.idle_bound = power(5, 9)
    if wanted[3] and status != "infeasible":
        changes.penalty, changes.penalty_inside = max(power(6, 15), 1e5 * changes.costs), random.random() < 0.5
    if wanted[0] or changes == Changes():
        names = [name for name, keys in (draft.variables | draft.uncertain).items() if "type" not in keys]
        for name in random.choice(names, random.integers(1, 3), replace=False):
            changes.units[str(name)] = power(1, 6) ** int(random.choice([-1, 1]))
        changes.idle_bound = changes.idle_bound and max(changes.idle_bound, 1e3 * max(changes.units.values()))
    return changes
