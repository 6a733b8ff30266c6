"""What it costs to try a plan, and to roll. The target: 5,000 outcomes by policy cost less than the solve.

    python benchmarks/evaluate.py

Each time is the CPU time of the whole command, from its start to its JSON, with one worker and one thread.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

OPEN_YEAR = ["sets.t.cyclic=false", "variables.level.initial=0", "variables.energy.fixed=10", "variables.power.fixed=3"]


def timed(title: str, *arguments: str) -> tuple[float, dict[str, Any]]:
    before = os.times()
    command = [sys.executable, "-m", "hedgespec", *arguments, "--threads", "1", "--json"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, check=True)
    seconds = sum(os.times()[2:4]) - sum(before[2:4])  # of the children
    print(f"{seconds:7.1f} s  {title}", flush=True)
    return seconds, json.loads(done.stdout)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        plan = str(Path(folder, "plan.json"))
        trial = ["--fix", plan, "--draws", "5000", "--workers", "1"]
        solve, _ = timed("solve ding2022", "solve", "ding2022", "-o", plan)
        policy, _ = timed("5,000 outcomes by policy", "evaluate", "ding2022", *trial)
        _, found = timed(
            "5,000 outcomes by new solves", "evaluate", "ding2022/real_time", *trial, "--recourse", "solve"
        )
    year = [f"--set={setting}" for setting in OPEN_YEAR]
    timed("a year of hours in 366 windows", "solve", "battery_year", *year, "--roll=t", "--window=48", "--keep=24")
    print(f"The policies take {policy / solve:.0%} of the solve's time (target: under 100%).")
    return 0 if policy < solve and not found["infeasible"] else 1


if __name__ == "__main__":
    sys.exit(main())
