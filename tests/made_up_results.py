"""Results written by hand, with every field filled and with the texts and times that formats tend to spoil."""

import numpy as np

from hedgespec.schemas.result import Array, Result

# The night on which Berlin's clocks go back, so that 02:00 comes twice.
HOURS = [
    "2016-10-30T00:00:00+02:00",
    "2016-10-30T01:00:00+02:00",
    "2016-10-30T02:00:00+02:00",
    "2016-10-30T02:00:00+01:00",
    "2016-10-30T03:00:00+01:00",
]
SITES = ["<b>", "=1+1", "50% a_b", "北京", "NA"]
MARKUP = "</script><img src=x> [red]& \x1b[31m"


def array(dims, data, **facts):
    return Array(dims=dims, data=np.array(data, float), **facts)


def rich_result():
    return Result(
        status="optimal",
        objective=1234.5,
        bound=1234.0,
        exactness="safe",
        name="made up <i>",
        description=MARKUP,
        sense="minimize",
        unit="€",
        route="highs",
        seconds=0.25,
        notes=["3 rows were skipped."],
        sets={"t": HOURS, "site": SITES, "s": ["dry", "wet"], "n": [3, 1], "none": [], "day": ["2024-02-29T00:00:00"]},
        set_facts={
            "t": {"kind": "time", "zone": "Europe/Berlin"},
            "site": {"kind": "text"},
            "s": {"kind": "text", "scenarios": True},
            "n": {"kind": "integer"},
            "none": {"kind": "text"},
            "day": {"kind": "time"},
        },
        variables={
            "size": array([], 4.25, unit="MWh", description="=2+2"),
            "Size": array(["n"], [1, 2]),
            "level": array(["s", "t"], [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9.5]], unit="MWh"),
            "flow": array(["site", "t"], np.arange(25).reshape(5, 5) / 3, unit="hours"),
            "pair": array(["n", "k"], [[1, 2], [3, 4]], sets=["n", "n"]),
            "unused": array(["none", "n"], np.zeros((0, 2))),
            "电池.level": array(["day"], [7], unit="days since new"),
        },
        expressions={
            "ratio": array(["site"], [0.1, np.nan, 1e-300, 1e300, -3]),
            "other": array(["k"], [8, 9], sets=["s"]),
        },
        terms=[{"name": "40 * size", "value": 170.0}, {"name": "<u>running</u>", "value": 1064.5}],
        duals={"level": array(["t"], [1, 0, 0, 2.5, 3]), "a/b: c?": array([], -2)},
        integers_fixed=True,
        violations={"serve": array(["t"], [0, 0, 0.5, 0, 0])},
        binding={"serve": array(["t"], [0, 1, 1, 0, 0])},
        policies={
            "pair": {
                "constant": array(["n", "k"], [[1, 0], [0, 1]], sets=["n", "n"]),
                "slopes": {"xi": {"entry": np.array([1, 2]), "seen": np.array([0, 3]), "slope": np.array([0.5, -1.5])}},
            }
        },
        ranges={"xi": {"min": array(["t"], [-1, -2, -1, 0, -1]), "max": array(["t"], [1, 2, 3, 0, 1])}},
        worst={"xi": array(["t"], [1, -2, 3, 0, 1])},
        probabilities={"s": [0.7, 0.3]},
        probability_sets={"s": "s"},
        nominal_probabilities={"s": [0.5, 0.5]},
        iterations=[{"lower": 1000.0, "upper": None}, {"lower": 1234.0, "upper": 1234.5}],
        iterate={"rounds": 1, "history": [{"objective": 1234.5, "parameters": {"life": 10.0}}]},
        check={"passed": True, "max_violation": 1e-9, "rows": 12, "probabilities": {"safe": array([], 0.95)}},
        model={
            "class": "LP",
            "exactness": "safe",
            "variables": 40,
            "constraints": 12,
            "nonzeros": 90,
            "steps": [
                {
                    "path": "variables.pair",
                    "rewrite": "affine",
                    "exactness": "safe",
                    "why": "affine only",
                    "file": "m.toml",
                    "line": 7,
                }
            ],
        },
        spec={
            "uncertain": {"xi": {"over": ["t"]}},
            "variables": {"size": {"max": 3}},
            "constraints": {"serve": {"rule": "size >= 5"}},
        },
        digests={"day.csv": "00ff"},
        parameters={"limit": array(["site"], [np.inf, np.nan, -np.inf, 1, 2]), "eta": array([], np.inf)},
    )


def infeasible_result():
    conflict = [{"constraint": "serve", "at": {"site": "<b>"}}, {"constraint": "variables.size.max"}]
    rich = rich_result()
    return Result(status="infeasible", sense="minimize", sets=rich.sets, spec=rich.spec, conflict=conflict)
