"""Runs the main job with the command that is installed beside this Python, and writes into the working folder.

The answers are published: 153.675 by Dantzig (1963), which doubles with the freight rate, and 202.677 kW of losses for
the feeder of Baran and Wu (1989).
"""

import json
import math
import subprocess
import sysconfig
from importlib.metadata import version
from pathlib import Path
from typing import Any

import highspy

COMMAND = Path(sysconfig.get_path("scripts"), "hedgespec")


def run(line: str) -> Any:
    print(f"  hedgespec {line}", flush=True)
    done = subprocess.run([COMMAND, *line.split(), "--json"], capture_output=True, text=True, timeout=300)
    if done.returncode or "Warning" in done.stderr:
        raise SystemExit(f"It ended with code {done.returncode}.\n{done.stdout}\n{done.stderr}")
    return json.loads(done.stdout)


def expect(found: float, known: float) -> None:
    if not math.isclose(found, known, rel_tol=1e-4):
        raise SystemExit(f"It gives {found}, and the known answer is {known}.")


def optimum_of(model_file: str) -> float:
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(model_file)
    solver.run()
    return solver.getObjectiveValue()


def main() -> None:
    print(" ", ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "xarray", "linopy")))
    expect(run("solve transport -o plan.nc")["objective"], 153.675)
    expect(run("solve transport --solver scip -o plan.xlsx")["objective"], 153.675)

    run("compile transport -o model.lp")
    expect(optimum_of("model.lp"), 153.675)

    compared = run("diff plan.nc transport@dear -o diff.html")["objective"]
    expect(compared["a"], 153.675)
    expect(compared["b"], 307.35)

    expect(run("solve distflow -o report.html")["objective"], 202.677)  # a cone, with its data in CSV files
    if "202.677" not in Path("report.html").read_text("utf-8"):
        raise SystemExit("The report does not show the objective.")


if __name__ == "__main__":
    main()
