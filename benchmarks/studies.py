"""How much faster a sweep is on two workers than on one. The target is 1.6 times, on two idle cores.

    python benchmarks/studies.py [SPEC PATH=LOW:HIGH:16]

Each time is that of the whole command, from its start to its JSON, with the solver held to one thread.
"""

import json
import subprocess
import sys
import time

SPEC, VARY = "chen2023@small", "battery_power_price=120:420:16"
TARGET = 1.6


def timed_sweep(spec: str, vary: str, workers: int) -> tuple[float, list[tuple[str, float]]]:
    flags = ["--vary", vary, "--threads", "1", "--workers", str(workers), "--json"]
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "hedgespec", "sweep", spec, *flags], stdout=subprocess.PIPE, check=True
    )
    seconds = time.perf_counter() - started
    runs = [(run["status"], run["objective"]) for run in json.loads(done.stdout)["runs"]]
    print(f"--workers {workers}: {len(runs)} runs in {seconds:.1f} s", flush=True)
    return seconds, runs


def main(spec: str = SPEC, vary: str = VARY) -> int:
    (alone, first), (shared, second) = (timed_sweep(spec, vary, workers) for workers in (1, 2))
    agree = first == second and all(status == "optimal" for status, _ in first)
    print(f"{alone / shared:.2f} times faster (target {TARGET}); the same optimal answers: {'yes' if agree else 'NO'}")
    return 0 if agree and alone / shared >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
