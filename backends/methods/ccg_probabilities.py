"""The subproblem of C&CG that chooses the probabilities of scenarios.

What is decided in a scenario does not depend on its probability, so the master needs one copy of it, binaries and
cones included, and each iteration adds only a cut. The search runs on the set that the passes would dualise. The check
states that set anew, and so stays independent.
"""

import numpy as np

from hedgespec.backends.methods.ccg import Separation
from hedgespec.backends.methods.master import Master
from hedgespec.backends.programs import largest_terms
from hedgespec.compiler.ir.blocks import AmbiguousMean
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.magnitudes import typical_values


class WorstProbabilities:
    def __init__(self, master: Master, mean: AmbiguousMean) -> None:
        self.master, self.mean, self.stated = master, mean, master.program
        self.typical = typical_values(master.program)

    def separate(self, x: np.ndarray) -> Separation:
        worst, short = self._cut(x)
        true = x.copy()
        true[self.mean.estimates[short]] = worst[short]
        return Separation(true if self._still_holds(x, true) else None, bool(short.any()))

    def cut_off(self, ray: np.ndarray) -> bool:
        return bool(self._cut(ray)[1].any())

    def _cut(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The worst means at x, and which estimates fall short of them. Each of those gets a cut."""
        estimates, costs = self.mean.estimates, self.mean.costs.at(x).reshape(len(self.mean.estimates), -1)
        slopes = (costs - costs.min(axis=1, keepdims=True)).reshape(1, -1)
        probabilities = self.mean.probabilities.maximisers(slopes).clip(min=0).reshape(costs.shape)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        worst = (probabilities * costs).sum(axis=1)
        short = worst - x[estimates] > 1e-9 * np.maximum(np.abs(costs).max(axis=1), self.typical[estimates])
        owner = np.repeat(np.arange(len(estimates)), costs.shape[1])
        cuts = (self.mean.costs * probabilities.ravel()).sum_by(owner, len(estimates)) - Linear.of_columns(estimates)
        self.master.require(cuts.take(short))
        return worst, short

    def _still_holds(self, x: np.ndarray, true: np.ndarray) -> bool:
        """Whether the rules that read the estimates are no worse with the true means in their place."""
        program = self.stated
        x, true = x[: len(program.cost)], true[: len(program.cost)]
        sizes = np.maximum(np.abs(true), 0.1 * self.typical)
        before, after = (
            np.maximum(program.row_lower - activity, activity - program.row_upper)
            for activity in (program.matrix @ x, program.matrix @ true)
        )
        changes = [(program.matrix, after - before.clip(min=0))]
        changes += [(family.matrix, np.abs(family.matrix @ (true - x))) for family in program.cones]
        return all((change <= 1e-7 * largest_terms(matrix, sizes)).all() for matrix, change in changes)
