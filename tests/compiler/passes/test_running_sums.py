"""Cumulative sums against the same model with its stock written out as a variable."""

import pytest

import hedgespec

HOURS = 60
BASE = {
    "sets": {"g": [1, 2], "t": {"from": 1, "to": HOURS}},
    "parameters": {
        "price": {"over": ["g", "t"], "value": "2 + sin(g * t)"},
        "need": {"over": ["t"], "value": "3 + 2 * cos(t)"},
    },
    "variables": {"make": {"over": ["g", "t"], "min": 0, "max": 6}},
    "objective": {"minimize": "worst(sum(price[g,t] * make[g,t] for g, t))"},
}


def models(kept, uncertain):
    adapts = {"adapts_to": "z[k] for k in t if t - 3 <= k <= t"} if uncertain else {}
    spec = BASE | {"variables": {"make": BASE["variables"]["make"] | adapts}}
    spec |= {"uncertain": {"z": {"over": ["t"], "min": -0.1, "max": 0.2}}} if uncertain else {}
    flow = "make[g,K] - need[K]" + " - z[K]" * uncertain
    total = f"sum({kept}^(t - k) * ({flow.replace('K', 'k')}) for k in t if k <= t)"
    stock = {"over": ["g", "t"], "initial": 0} | ({"adapts_to": "z[k] for k in t if k <= t"} if uncertain else {})
    summed = spec | {"constraints": {"room": {"over": ["g", "t"], "rule": f"0 <= {total} <= 9"}}}
    written_out = spec | {
        "variables": spec["variables"] | {"stock": stock},
        "constraints": {
            "room": {"over": ["g", "t"], "rule": "0 <= stock[g,t] <= 9"},
            "step": {"over": ["g", "t"], "rule": f"stock[g,t] == {kept} * stock[g,t-1] + {flow.replace('K', 't')}"},
        },
    }
    return summed, written_out


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize("kept", [1, 0.97])
def test_a_cumulative_sum_runs(kept, uncertain):
    summed, written_out = models(kept, uncertain)
    ours, theirs = hedgespec.solve(summed), hedgespec.solve(written_out)
    assert ours.attrs["status"] == "optimal"
    assert ours.attrs["objective"] == pytest.approx(theirs.attrs["objective"], rel=1e-7)
    sizes = [hedgespec.compile(spec).summary for spec in (summed, written_out)]
    assert "running_sums" in [step["rewrite"] for step in sizes[0]["steps"]]
    assert sizes[0]["nonzeros"] < 1.5 * sizes[1]["nonzeros"]
    if not uncertain:
        assert ours["dual.room"].values == pytest.approx(theirs["dual.room"].values, abs=1e-6)


def test_a_sliding_window_runs():
    rule = "sum(make[g,k] for k in t if t - 40 < k <= t) >= 40"
    spec = BASE | {"sets": {"g": [1, 2], "t": {"from": 1, "to": 200}}}
    spec |= {"constraints": {"window": {"over": ["g", "t"], "where": "t >= 40", "rule": rule}}}
    apart = {
        f"at_{t}": {"over": ["g"], "rule": rule.replace("t - 40 < k <= t", f"{t - 40} < k <= {t}")}
        for t in range(40, 201)
    }
    assert hedgespec.compile(spec).summary["nonzeros"] < 2 * 161 * 8
    assert hedgespec.solve(spec).attrs["objective"] == pytest.approx(
        hedgespec.solve(spec | {"constraints": apart}).attrs["objective"]
    )
