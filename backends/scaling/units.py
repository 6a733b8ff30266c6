"""A program in units in which its numbers are near 1, since solvers judge by absolute tolerances.

All factors are powers of two, so no digit is lost. Two kinds of number cannot be brought near 1 by any choice of units:
a limit that is far beyond every plan, and a penalty that is far above all other costs. The first is left out and the
second is lowered. Both changes relax the program, so a solution that makes no use of them solves the original.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from hedgespec.backends.programs import largest_terms
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.magnitudes import UnitGroups, typical_values
from hedgespec.compiler.program import Cones, Program, Solution

FAR = 2.0**20  # a number that is this many times the typical one
SPREAD = 2.0**10  # how far from 1 the largest coefficient of a row or a column may be
COMFORTABLE = (2.0**-4, 2.0**14)  # a program whose typical values lie between these is solved in its own units


def power_of_two(values: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


@dataclass(frozen=True)
class Scaling:
    """The unit of each column, of each of the program's `Sums` and of the objective."""

    original: Program
    sums: UnitGroups
    columns: np.ndarray
    sizes: np.ndarray
    objective: float = 1.0
    highest_cost: float = np.inf  # for one unit of a column; a penalty above it is lowered
    far: float = FAR  # in the scaled program, a limit beyond this is left out

    @staticmethod
    def of(program: Program) -> "Scaling":
        sums, values = UnitGroups.of(program), typical_values(program)
        scaling = Scaling(program, sums, values, np.ones(sums.count)).with_columns(values)
        if scaling._is_needless():
            far = FAR * max(1.0, np.median(values)) if len(values) else FAR
            scaling = replace(scaling, columns=np.ones(len(values)), sizes=np.ones(sums.count), far=far)
        return scaling.with_usual_objective()

    def _is_needless(self) -> bool:
        """Whether solvers do well without it. A few small rows are ordinary in measured data."""
        low, high = COMFORTABLE
        for sizes in (self.columns[~self.original.integer], self.sizes):
            if np.count_nonzero((sizes < low) | (sizes > high)) > len(sizes) / 50:
                return False
        largest = self.sums.largest_terms(np.ones(len(self.columns)))
        return bool(((largest == 0) | (largest > 1 / SPREAD) & (largest <= FAR)).all() and (self.columns < FAR).all())

    def with_columns(self, values: np.ndarray) -> "Scaling":
        """With about these units for the columns, and with each sum in units of its largest term."""
        program = self.original
        values = np.where(program.integer, 1.0, values)
        widest = np.where(program.lower < program.upper, np.maximum(-program.lower, program.upper), np.inf)
        for _ in range(2):
            # A column whose every term is small would be invisible to the solver.
            share = self._largest_shares(values, self._sizes_at(values))
            faint = ~program.integer & (share > 0) & (share < 1 / SPREAD)
            values[faint] = np.minimum(values[faint] / share[faint], widest[faint])
        values = power_of_two(values)
        return replace(self, columns=values, sizes=self._sizes_at(values))

    def with_sizes(self, sizes: np.ndarray) -> "Scaling":
        """With smaller units for some sums. The columns that would then dwarf them get smaller units too."""
        share = self._largest_shares(self.columns, sizes)
        columns = power_of_two(self.columns / np.where((share > SPREAD) & ~self.original.integer, share, 1))
        return replace(self, columns=columns, sizes=np.minimum(power_of_two(sizes), self._sizes_at(columns)))

    def with_usual_objective(self) -> "Scaling":
        costs = np.sort(self.costs[self.costs > 0])
        if not len(costs):
            return self
        usual = costs[(len(costs) - 1) // 2]
        unit = 1.0 if COMFORTABLE[0] <= usual <= COMFORTABLE[1] else float(power_of_two(usual))
        return replace(self, objective=unit, highest_cost=4 * FAR * usual)

    def _sizes_at(self, columns: np.ndarray) -> np.ndarray:
        """A binary's term sets the unit only of a sum that has no other, since it may be a big-M."""
        sums, sizes = self.sums, self.sums.largest_terms(columns * ~self.original.binary)
        if not sizes.all():
            limits = np.nan_to_num(np.abs([sums.lower, sums.upper]), posinf=0).max(axis=0)
            terms = sums.largest_terms(columns)
            others = np.where(terms > 0, terms, ragged.largest(sums.owner, limits, sums.count, 0.0))
            sizes = np.where(sizes > 0, sizes, others)
        return power_of_two(sizes)

    def _largest_shares(self, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """For each column, its largest coefficient in these units."""
        matrix = self.sums.matrix
        shares = np.abs(matrix.data) / sizes[self.sums.term_owner]
        return columns * ragged.largest(matrix.indices, shares, len(columns), 0.0)

    @cached_property
    def costs(self) -> np.ndarray:
        """What one unit of each column costs, without its sign."""
        program = self.original
        squares = 0 if program.squares is None else program.squares * self.columns**2
        return np.abs(program.cost) * self.columns + squares

    @cached_property
    def cheapest(self) -> np.ndarray:
        """For each column, the bound at which its linear cost is least."""
        return np.where(self.original.cost > 0, self.original.lower, self.original.upper)

    @cached_property
    def lowered(self) -> np.ndarray:
        """The columns whose cost is lowered."""
        return (np.abs(self.original.cost) * self.columns > self.highest_cost) & np.isfinite(self.cheapest)

    @cached_property
    def _cone_maps(self) -> list[csr_array]:
        """For each family, the linear map of its entries. Each maps the cone onto itself."""
        maps, first = [], len(self.original.row_lower)
        for family in self.original.cones:
            sizes = self.sizes[self.sums.owner[first : first + len(family.constant)]]
            maps.append(_cone_map(family, sizes))
            first += len(family.constant)
        return maps

    @cached_property
    def whole(self) -> Program:
        """The scaled program, with all its limits and costs."""
        program, columns, rows = self.original, self.columns, self.sizes[: len(self.original.row_lower)]
        matrix = program.matrix
        if (columns != 1).any() or (rows != 1).any():
            data = matrix.data * columns[matrix.indices] / np.repeat(rows, np.diff(matrix.indptr))
            matrix = csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
        cones = [
            replace(one, matrix=(mapping @ one.matrix @ diags_array(columns)).tocsr(), constant=mapping @ one.constant)
            for one, mapping in zip(program.cones, self._cone_maps, strict=True)
        ]
        return replace(
            program,
            cost=program.cost * columns / self.objective,
            lower=program.lower / columns,
            upper=program.upper / columns,
            matrix=matrix,
            row_lower=program.row_lower / rows,
            row_upper=program.row_upper / rows,
            offset=program.offset / self.objective,
            squares=None if program.squares is None else program.squares * columns**2 / self.objective,
            cones=tuple(cones),
        )

    @cached_property
    def program(self) -> Program:
        """What the solver gets: the scaled program, without its far limits and with its penalties lowered."""
        whole, lowered = self.whole, self.lowered
        cost, offset = whole.cost.copy(), whole.offset
        if lowered.any():
            usual = self.costs[~lowered].max(initial=self.objective)
            cost[lowered] = np.sign(cost[lowered]) * min(self.highest_cost, SPREAD * usual) / self.objective
            offset += float((whole.cost - cost)[lowered] @ (self.cheapest / self.columns)[lowered])
        reach = self.far * largest_terms(whole.matrix, np.ones(len(cost)))
        return replace(
            whole,
            cost=cost,
            offset=offset,
            lower=np.where(whole.lower < -self.far, -np.inf, whole.lower),
            upper=np.where(whole.upper > self.far, np.inf, whole.upper),
            row_lower=np.where(whole.row_lower < -reach, -np.inf, whole.row_lower),
            row_upper=np.where(whole.row_upper > reach, np.inf, whole.row_upper),
        )

    def restored(self, solution: Solution) -> Solution:
        """A solution of the scaled program, in the original's units."""
        unit, rows = self.objective, self.sizes[: len(self.original.row_lower)]
        x = None if solution.x is None else solution.x * self.columns
        pairs = zip(self._cone_maps, solution.cone_duals, strict=False)
        return replace(
            solution,
            x=x,
            objective=None if x is None else self.original.value(x),
            bound=None if solution.bound is None else solution.bound * unit,
            row_duals=None if solution.row_duals is None else solution.row_duals * unit / rows,
            cone_duals=tuple(unit * (mapping.T @ duals) for mapping, duals in pairs),
            ray=None if solution.ray is None else solution.ray * self.columns,
            objective_unit=unit,
        )


def _cone_map(family: Cones, sizes: np.ndarray) -> csr_array:
    """`sizes` has the unit of each entry's sum."""
    heads, count = family.starts[:-1], len(sizes)
    if family.kind == "rotated":  # (u / a) * (v / b) >= (w / sqrt(a * b))^2
        given, sizes = sizes, np.repeat(np.sqrt(sizes[heads] * sizes[heads + 1]), np.diff(family.starts))
        sizes[heads], sizes[heads + 1] = given[heads], given[heads + 1]
    mapping = csr_array((1 / sizes, np.arange(count), np.arange(count + 1)), (count, count))
    if family.kind == "exponential":  # dividing the last entry by k takes log(k) from the exponent
        shifts = np.log(sizes[heads + 1] / sizes[heads + 2]) / sizes[heads + 1]
        mapping = mapping + csr_array((shifts, (heads, heads + 1)), (count, count))
    return mapping
