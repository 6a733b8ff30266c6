"""This module proves that a second stage can meet every outcome, or finds one that it cannot.

For a fixed plan the stage is  W y + c + H u <= 0.  By Farkas's lemma it fails at u just when some pi >= 0 has W'pi = 0
and pi.(c + H u) > 0. Scaling pi changes nothing, so it may be bounded, and no big-M is guessed. The products of pi and
u are linearised by the reformulation-linearisation technique (Sherali and Adams 1990), which is exact at the vertices.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hedgespec.backends.methods.ccg_local_search import LocalSearch
from hedgespec.backends.methods.ccg_polytope import Polytope, polytope_of
from hedgespec.backends.methods.ccg_stage import FixedPlanStage, Response
from hedgespec.backends.methods.ccg_violation import ViolationProgram
from hedgespec.compiler.analysis.expansion import Coefficients
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.program import Program, Solution

FEW_PRODUCTS = 5_000  # With no more than this, the mixed-integer program is solved at once.
MOST_PRODUCTS = 150_000


class Proof:
    def __init__(
        self, outcomes: Outcomes, local_search: LocalSearch, solve: Callable[[Program, float], Solution]
    ) -> None:
        self.outcomes, self.local_search, self.solve = outcomes, local_search, solve

    @cached_property
    def polytope(self) -> Polytope:
        return polytope_of(self.outcomes)

    def candidates(self, stage: FixedPlanStage, known: list[Response]) -> Iterator[np.ndarray]:
        """Yield outcomes to try. If the stage can meet all that are yielded, it can meet every outcome.

        The caller adds its responses to `known`. The worst of those is the last, and meets the stage.
        """
        polytope = self.polytope.without_idle_moves(stage.scaled_rows)
        rows = polytope.in_moves(stage.scaled_rows)
        *smaller, largest = _neighbourhoods(rows, stage, polytope)
        if stage.columns.integer.any():
            yield from self._with_integers(stage, known, polytope, smaller[0] if smaller else largest)
            return
        around = polytope.in_moves(stage.scaled_around(known[-1]))
        # The linear relaxation is the dual of the problem with an affine policy. It often is a proof by itself.
        for products in (*smaller, largest) if smaller else ():
            found = ViolationProgram(polytope, [around], stage.is_cost, products, self.solve).relaxed_solution()
            if found is None:
                return
            yield self.local_search.best_from(stage, np.array([found[0], self._vertex(stage, found[1])]))
        for outcome, multipliers in ViolationProgram(
            polytope, [around], stage.is_cost, largest, self.solve
        ).solutions():
            # The program's own outcome meets the set only within a tolerance, and may lie inside a face.
            yield self._vertex(stage, multipliers, outcome)[None]

    def _vertex(self, stage: FixedPlanStage, multipliers: np.ndarray, binaries: np.ndarray | None = None) -> np.ndarray:
        """Return the vertex that is worst under the multipliers, with the binary entries of `binaries` if given."""
        rows, outcomes = stage.scaled_rows, self.outcomes
        slopes = ragged.total(rows.entry, multipliers[rows.row] * rows.slope.constant, len(outcomes))
        outcomes = outcomes if binaries is None else outcomes.with_binaries_at(binaries.round())
        return outcomes.maximisers(slopes[None])[0]

    def _with_integers(
        self, stage: FixedPlanStage, known: list[Response], polytope: Polytope, products: csr_array
    ) -> Iterator[np.ndarray]:
        """Yield outcomes that no known values of the integers can meet, as long as each brings new values.

        This is the inner loop of nested column-and-constraint generation (Zhao and Zeng 2012).
        """
        tried = 0
        while True:
            distinct = {response.values[stage.columns.integer].round().tobytes(): response for response in known}
            if len(distinct) == tried:
                return
            tried, stages = len(distinct), [polytope.in_moves(stage.scaled_around(one)) for one in distinct.values()]
            for outcome, _ in ViolationProgram(polytope, stages, stage.is_cost, products, self.solve).solutions():
                yield np.where(self.outcomes.binary, outcome.round(), outcome)[None]


def _neighbourhoods(rows: Coefficients, stage: FixedPlanStage, polytope: Polytope) -> list[csr_array]:
    """Return growing patterns of the pairs of a row and a move whose product is linearised.

    Each holds the rows within twice as many steps of a move as the one before, where a step leads through a response
    that two rules share. That lets an affine policy follow only the moves nearby, such as those of the last hours.
    """
    height, nominal = len(stage.is_cost), rows.nominal
    usable = ~stage.columns.integer & ~ragged.mask_of(rows.slope.columns, stage.width)
    reads = replace(nominal, weights=np.ones(nominal.terms)).keep(usable[nominal.columns])
    of_rows, of_rules = reads.matrix(stage.width), (reads * ~stage.is_cost).matrix(stage.width).T.tocsr()
    pattern = csr_array((np.ones(len(rows.row)), (rows.row, rows.entry)), (height, polytope.width))
    found: list[csr_array] = []
    for step in range(1, height + 2):
        wider = csr_array((pattern + of_rows @ (of_rules @ pattern) > 0).astype(float))
        if wider.nnz == pattern.nnz or (found and wider.nnz > MOST_PRODUCTS):
            break
        pattern = wider
        if step & (step - 1) == 0:
            found.append(pattern)
    if pattern.nnz <= FEW_PRODUCTS:
        return [pattern]
    return found if found and found[-1] is pattern else [*found, pattern]
