"""CPU seconds from the command to a checked plan for each paper, beside the target.

    python benchmarks/papers.py [--scip]

The target is 3 times a hand-derived script: its solve, as recorded on this kind of machine, and a second to start.
With --scip, the two papers that the relaxation serves also get two minutes of SCIP, which `auto` should beat 5 times.
"""

import json
import os
import subprocess
import sys

HAND_DERIVED = {"ding2022": 21, "wei2023": 0.2, "wang2024": 0.7, "tang2024": 2, "chen2023": 6}
ONE_THREAD = {f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "POLARS_MAX")}


def seconds(spec: str, *flags: str) -> float:
    command, before = [sys.executable, "-m", "hedgespec", "solve", spec, "--json", *flags], sum(os.times()[2:4])
    done = subprocess.run(command, capture_output=True, env=os.environ | ONE_THREAD)
    if (status := json.loads(done.stdout)["status"]) != "optimal":
        if not flags:
            raise SystemExit(f"{spec} was not solved to the gap")
        print(f"  at the time limit it is {status}")
    return sum(os.times()[2:4]) - before


def main() -> int:
    met = True
    for spec, by_hand in HAND_DERIVED.items():
        taken, target = min(seconds(spec) for _ in range(3)), 3 * (by_hand + 1)
        met &= taken <= target
        print(f"{spec}: {taken:.1f} s (target {target:.1f})", flush=True)
        if "--scip" in sys.argv and by_hand < 1:
            ratio = seconds(spec, "--solver", "scip", "--time-limit", "120") / taken
            met &= ratio >= 5
            print(f"  SCIP takes {ratio:.1f} times as long (target 5)", flush=True)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
