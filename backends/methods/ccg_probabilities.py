"""The adversary that chooses the probabilities of scenarios.

What is decided in a scenario does not depend on its probability, so the master needs one copy of it, binaries and
cones included, and each iteration adds only a cut.
"""

import numpy as np

from hedgespec.backends.methods.ccg import Appraisal
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.sizes import RowSizes
from hedgespec.compiler.passes.uncertainty.scenarios import AmbiguitySet


class WorstProbabilities:
    """It searches the set that the passes dualise. The check states that set anew, and so stays independent."""

    def __init__(self, master: Model) -> None:
        self.master = master
        self.sets = [AmbiguitySet(atoms, master.scenarios[atoms.scenarios], master.solve) for atoms in master.weighings]

    def appraise(self, x: np.ndarray, objective: float) -> Appraisal:
        master, true, added = self.master, x.copy(), False
        for atoms, allowed in zip(master.weighings, self.sets, strict=True):
            worst, cut = self._cut(atoms, allowed, x)
            true[atoms.columns], added = np.maximum(worst, x[atoms.columns]), added or cut
        # With the true expectations in place of the estimates, the plan must still meet all that reads them.
        sizes = RowSizes(master, true)
        bodies = [(rows.body, rows.body.at(x).clip(min=0)) for rows in master.rows if rows.label != "cut"]
        bodies += [(sign * cones.body, sign * cones.body.at(x)) for cones in master.cones for sign in (1.0, -1.0)]
        excesses = ((body, body.at(true) - before) for body, before in bodies)
        meets = all((excess <= 1e-7 * sizes.of(body, excess)).all() for body, excess in excesses)
        rise = float(master.objective.at(true)[0] - master.objective.at(x)[0])
        return Appraisal(objective + rise if meets else np.inf, true, added)

    def cut_off(self, ray: np.ndarray) -> bool:
        pairs = zip(self.master.weighings, self.sets, strict=True)
        return any([self._cut(atoms, allowed, ray)[1] for atoms, allowed in pairs])  # noqa: C419, each adds its cut

    def _cut(self, atoms: Atoms, allowed: AmbiguitySet, x: np.ndarray) -> tuple[np.ndarray, bool]:
        """The worst expectations at x, and whether some estimate fell short of one and got a cut."""
        costs = atoms.arguments.at(x).reshape(len(atoms), -1)
        probabilities = allowed.worst(costs)
        worst = (probabilities * costs).sum(axis=1)
        short = worst - x[atoms.columns] > 1e-9 * np.abs(costs).max(axis=1)
        cuts = (atoms.arguments * probabilities.ravel()).sum_by(atoms.owner, len(atoms)) - atoms.value
        self.master.require("cut", atoms.origin, atoms.frame.take(short), cuts.take(short))
        return worst, bool(short.any())
