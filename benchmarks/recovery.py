"""Time recovering, checking and writing a solution. The target is at most twice the time to compile.

    python benchmarks/recovery.py [MODEL ...]

Each model runs in a process of its own, and the figures are CPU seconds. The compile is shown with and without the
imports. The two large linear programs would take hours to solve, so they get the first plan that meets their rules, and
random duals, which are as long to write as real ones.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

MODELS = ("dense", "network", "inventory", "wasserstein")


def cpu() -> float:
    return sum(os.times()[:4])


def measure(model: str) -> bool:
    import linopy
    import numpy as np

    from hedgespec import engine, results
    from hedgespec.backends.interface import Settings
    from hedgespec.backends.methods.session import MethodResult, Session
    from hedgespec.compiler.frontend.loading import load
    from hedgespec.solving import result_builder

    linopy.Model()  # xarray finishes its imports on first use
    imported = cpu()
    compiled = engine.compile_document(load(Path(__file__).with_name(f"{model}.toml"), {"solver.name": "highs"}))
    compiled.load()
    whole, lowered = cpu(), compiled.lowered
    program = lowered.program
    if model in ("dense", "network"):
        solution = Session(Settings("highs")).solve(replace(program, cost=0 * program.cost))
        duals = np.random.default_rng(0).random(len(program.row_lower))
        solution = replace(solution, objective=program.value(solution.x), bound=None, row_duals=duals)
    else:
        solution = Session(Settings()).solve(program)
    solved = cpu()
    result = result_builder.from_method(compiled, MethodResult(solution, program)).result
    with tempfile.TemporaryDirectory() as folder:
        results.write_result(result, Path(folder, "result.json"))
    back = cpu() - solved
    print(f"{model}: back {back:.2f}; compile {whole - imported:.2f}, or {whole:.2f} with imports; {result.status}")
    return result.check.passed and back <= 2 * (whole - imported)


if __name__ == "__main__":
    if len(sys.argv) == 2:
        sys.exit(not measure(sys.argv[1]))
    sys.exit(max(subprocess.run([sys.executable, __file__, model]).returncode for model in sys.argv[1:] or MODELS))
