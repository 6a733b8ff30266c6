import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from hedgespec.results import read_result


def market_split(rows=6, items=50):
    """Any choice of items is a plan, and no solver proves one of them best in a test's time."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, items))
    return {
        "sets": {"r": {"from": 1, "to": rows}, "i": {"from": 1, "to": items}},
        "parameters": {"w": {"over": ["r", "i"], "value": weights.tolist()}},
        "variables": {"x": {"over": ["i"], "type": "binary"}},
        "objective": {"minimize": "sum(abs(sum(w[r,i] * x[i] for i) - floor(sum(w[r,i] for i) / 2)) for r)"},
    }


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups, to press Ctrl-C as a terminal does")
def test_ctrl_c_keeps_and_writes_the_best_plan(tmp_path):
    (tmp_path / "hard.json").write_text(json.dumps(market_split()))
    call = [sys.executable, "-m", "hedgespec", "solve", "hard.json", "-o", "plan.json", "--json", "--time-limit", "120"]
    with subprocess.Popen(
        call,
        cwd=tmp_path,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a test run in the background ignores it
    ) as solving:
        assert any("best" in line for line in solving.stderr)
        os.killpg(solving.pid, signal.SIGINT)
        printed, logged = solving.communicate()
    report = json.loads(printed)
    assert (solving.returncode, report["status"], report["check"]["passed"]) == (0, "feasible", True)
    assert "interrupt" in report["message"].lower()
    assert "Traceback" not in logged
    assert read_result(tmp_path / "plan.json").objective == report["objective"]
