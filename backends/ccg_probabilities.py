"""The adversary that chooses the probabilities of scenarios.

What is decided in a scenario does not depend on its probability, so the master needs one copy of it, binaries and
cones included, and each iteration adds only a cut.
"""

from dataclasses import dataclass

import numpy as np

from hedgespec.backends.ccg import Appraisal
from hedgespec.compiler.check.weights import worst_weights
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model


@dataclass
class WorstProbabilities:
    master: Model

    def appraise(self, x: np.ndarray, objective: float) -> Appraisal:
        master, true, added = self.master, x.copy(), False
        for atoms in master.weighings:
            costs = atoms.arguments.at(x).reshape(len(atoms), -1)
            chances, _ = worst_weights(
                atoms, costs, master.scenarios[atoms.scenarios], np.zeros(len(atoms)), master.solve
            )
            worst = (chances * costs).sum(axis=1)
            short = worst - x[atoms.columns] > 1e-9 * np.maximum(1, np.abs(worst))
            true[atoms.columns] = np.maximum(worst, x[atoms.columns])
            cuts = (atoms.arguments * chances.ravel()).sum_by(atoms.owner, len(atoms)) - atoms.value
            master.require("cut", atoms.origin, atoms.frame.take(short), cuts.take(short))
            added |= bool(short.any())
        # With the true expectations in place of the estimates, the plan must still meet all that reads them.
        readers = [rows.body for rows in master.rows if rows.label != "cut"]
        meets = all(_hardly_worse(body, x, true) for body in readers)
        meets &= all(
            _hardly_worse(sign * cones.body, x, true, slack=False) for cones in master.cones for sign in (1.0, -1.0)
        )
        rise = float(master.objective.at(true)[0] - master.objective.at(x)[0])
        return Appraisal(objective + rise if meets else np.inf, true, added)


def _hardly_worse(body: Linear, before: np.ndarray, after: np.ndarray, *, slack: bool = True) -> bool:
    size = ragged.largest(body.rows, np.abs(body.weights * after[body.columns]), len(body), 1.0)
    allowed = body.at(before).clip(min=0) if slack else body.at(before)
    return bool((body.at(after) <= allowed + 1e-7 * size).all())
