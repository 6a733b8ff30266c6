"""This subproblem of C&CG maximises linear functions on a set, and adds each maximiser to the master as a cut.

It finds the worst probabilities of scenarios, and the worst outages for a rule in which nothing adapts. No decision
depends on either, so the master needs no new columns.
"""

import numpy as np

from hedgespec.backends.methods.ccg import Effort, Separation
from hedgespec.backends.methods.master import Master
from hedgespec.backends.programs import largest_terms, row_violations
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import DeferredMaxima
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.magnitudes import typical_values


class MaximaSubproblem:
    is_quick = True

    def __init__(self, master: Master, maxima: DeferredMaxima) -> None:
        self.master, self.maxima, self.stated = master, maxima, master.program
        self.typical = typical_values(master.program)

    def separate(self, x: np.ndarray, effort: Effort) -> Separation:
        worst, short = self._cut(x)
        raised = np.zeros(len(x))
        raised[self.maxima.estimates[short]] = (worst - x[self.maxima.estimates])[short]
        return Separation(raised if self._still_holds(x, x + raised) else None, bool(short.any()))

    def cut_off(self, ray: np.ndarray) -> bool:
        return bool(self._cut(ray)[1].any())

    def _cut(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the maxima at x, and a mask of the estimates that fall short of them. Each of those gets a cut."""
        estimates, owner, slopes = self.maxima.estimates, self.maxima.owner, self.maxima.slopes
        at_plan = slopes.at(x)
        at_maximisers = (slopes * self.maxima.maximisers(at_plan)).sum_by(owner, len(estimates))
        worst, size = at_maximisers.at(x), ragged.largest(owner, np.abs(at_plan), len(estimates))
        short = worst - x[estimates] > 1e-9 * np.maximum(size, self.typical[estimates])
        self.master.require((at_maximisers - Linear.of_columns(estimates)).take(short))
        return worst, short

    def _still_holds(self, x: np.ndarray, true: np.ndarray) -> bool:
        """Tell whether the rules that read the estimates are no worse with the true maxima in their place."""
        program = self.stated
        x, true = x[: len(program.cost)], true[: len(program.cost)]
        sizes = np.maximum(np.abs(true), 0.1 * self.typical)
        changes = [(program.matrix, row_violations(program, true) - row_violations(program, x).clip(min=0))]
        changes += [(family.matrix, np.abs(family.matrix @ (true - x))) for family in program.cones]
        return all((change <= 1e-7 * largest_terms(matrix, sizes)).all() for matrix, change in changes)
