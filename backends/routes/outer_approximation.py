"""This module builds a linear outer approximation of a program with squares and cones, and the cuts that tighten it.

Every square and every second-order or rotated cone is split into pieces  u * v >= w^2  of three affine entries, since
a few tangents approximate each piece as closely as very many would approximate a long cone:

    q x^2 in the objective   becomes   q r,            r * 1  >= x^2
    s0 >= |t|                becomes   s0 >= sum(r),   r_i * s0 >= t_i^2
    s0 * s1 >= |t|^2         becomes   s0 >= sum(r),   r_i * s1 >= t_i^2

A piece's tangent of slope k is  u - 2 k w + k^2 v >= 0.  That of an exponential cone at the ratio k = s0 / s1 is
s2 >= exp(k) * (s0 + (1 - k) * s1).  An affine form is a sparse row over the program's columns, the columns r, and
last the constant. A cut is a form that must be at least 0.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from hedgespec.backends.programs import cone_of_entry, squared_entries, with_columns_added
from hedgespec.compiler.program import Cones, Program, Solution

STEEPEST_SLOPE = 1e5  # its square must stay within the range of numbers that a simplex method can handle
WIDEST_RATIO = 20.0


def _weighted_sum(*terms: tuple[np.ndarray, csr_array]) -> csr_array:
    first, *others = (diags_array(weights) @ forms for weights, forms in terms)
    return sum(others, first).tocsr()


class OuterApproximation:
    """This holds the forms u, v and w of all pieces, and the forms s0, s1 and s2 of all exponential cones."""

    def __init__(self, program: Program, estimate: np.ndarray) -> None:
        """`estimate` is a rough solution, which sets the units of the squares."""
        self.program = program
        self.columns = self.next_column = len(program.cost)
        self.squared = np.flatnonzero(program.squares) if program.squares is not None else np.zeros(0, int)
        self.square_units = np.maximum(1, np.abs(estimate[self.squared]))
        families = [family for family in program.cones if len(family)]
        quadratic = [family for family in families if family.kind != "exponential"]
        self.added_columns = len(self.squared) + sum(int(_needs_a_column(family).sum()) for family in quadratic)
        self.width = self.columns + self.added_columns + 1
        empty = csr_array((0, self.width))
        self.linear_cuts = [empty]
        self.has_column: list[np.ndarray] = []  # for each piece, whether its u is a column r
        pieces = [self._square_pieces(), *map(self._cone_pieces, quadratic)]
        self.u, self.v, self.w = (vstack(forms, format="csr") for forms in zip(*pieces, strict=True))
        exponential = [self._entry_forms(family) for family in families if family.kind == "exponential"]
        entries = vstack([empty, *exponential], format="csr")
        self.s0, self.s1, self.s2 = entries[0::3], entries[1::3], entries[2::3]
        self.linear_cuts += [self.s1, self.s2]

    def __len__(self) -> int:
        return int(self.u.shape[0] + self.s2.shape[0])

    def _entry_forms(self, family: Cones) -> csr_array:
        padding = csr_array((len(family.constant), self.added_columns))
        return hstack([family.matrix, padding, csr_array(family.constant[:, None])], format="csr")

    def _column_forms(self, columns: np.ndarray) -> csr_array:
        return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), self.width))

    def _new_columns(self, count: int) -> csr_array:
        self.next_column += count
        return self._column_forms(np.arange(self.next_column - count, self.next_column))

    def _square_pieces(self) -> tuple[csr_array, csr_array, csr_array]:
        count = len(self.squared)
        self.has_column.append(np.ones(count, bool))
        ones = self._column_forms(np.full(count, self.width - 1))
        return self._new_columns(count), ones, _weighted_sum((1 / self.square_units, self._column_forms(self.squared)))

    def _cone_pieces(self, family: Cones) -> tuple[csr_array, csr_array, csr_array]:
        forms, cone, heads = self._entry_forms(family), cone_of_entry(family), family.starts[:-1]
        first = second = heads
        if family.kind == "rotated":  # Where a factor is constant, it becomes v.
            swap = np.diff(family.matrix.indptr)[heads] == 0
            first, second = heads + swap, heads + ~swap
            self.linear_cuts.append(forms[second])
        split = _needs_a_column(family)
        alone = squared_entries(family) & ~split
        count = int(split.sum())
        r = self._new_columns(count)
        sum_by_cone = csr_array((np.ones(count), (cone[split], np.arange(count))), (len(family), count))
        self.linear_cuts.append(forms[first] - sum_by_cone @ r)
        self.has_column += [np.ones(count, bool), np.zeros(alone.sum(), bool)]
        order = np.r_[np.flatnonzero(split), np.flatnonzero(alone)]
        return vstack([r, forms[first[cone[alone]]]]), forms[second[cone[order]]], forms[order]

    def linear_program(self) -> Program:
        """Return the program with the columns r in place of its squares and cones, and with no cuts yet."""
        program, zeros = self.program, np.zeros(self.added_columns)
        cost = zeros.copy()
        if program.squares is not None:
            cost[: len(self.squared)] = program.squares[self.squared] * self.square_units**2
        return with_columns_added(replace(program, squares=None, cones=()), cost, zeros, zeros + np.inf)

    def lift(self, x: np.ndarray) -> np.ndarray:
        """Extend a point of the program by the least values of the columns r."""
        point = np.r_[x, np.zeros(self.added_columns), 1]
        least_u = (self.w @ point) ** 2 / (self.v @ point).clip(1e-9)
        point[self.columns : -1] = least_u[np.concatenate(self.has_column)]
        return point[:-1]

    def _tangents(self, pieces: np.ndarray, slopes: np.ndarray) -> csr_array:
        slopes = slopes.clip(-STEEPEST_SLOPE, STEEPEST_SLOPE)
        slopes = np.where(np.abs(slopes) < 1 / STEEPEST_SLOPE, 0, slopes)
        ones = np.ones(len(slopes))
        return _weighted_sum((ones, self.u[pieces]), (-2 * slopes, self.w[pieces]), (slopes**2, self.v[pieces]))

    def _exponential_tangents(self, cones: np.ndarray, ratios: np.ndarray) -> csr_array:
        ratios = ratios.clip(-WIDEST_RATIO, WIDEST_RATIO)
        root = np.exp(ratios / 2)  # Each cut is divided by this, to centre its coefficients on 1.
        return _weighted_sum((1 / root, self.s2[cones]), (-root, self.s0[cones]), (root * (ratios - 1), self.s1[cones]))

    def initial_cuts(self) -> csr_array:
        """Return the cuts that need no point: the linear ones, and a few tangents of fixed slopes."""
        pieces, cones = np.arange(self.u.shape[0]), np.arange(self.s2.shape[0])
        cuts = [self._tangents(pieces, np.full(len(pieces), slope)) for slope in (-1.0, 1.0)]
        cuts += [self._exponential_tangents(cones, np.full(len(cones), ratio)) for ratio in (-2.0, 0.0, 2.0)]
        return vstack(self.linear_cuts + cuts, format="csr")

    def cuts_around(self, x: np.ndarray, offsets: tuple[float, ...]) -> csr_array:
        """Return the tangents at these relative distances from a point of the program."""
        point = np.r_[self.lift(x), 1]
        v, w, s0, s1 = (forms @ point for forms in (self.v, self.w, self.s0, self.s1))
        pieces = np.flatnonzero((v > 1e-7) & (np.abs(w) > v / STEEPEST_SLOPE))
        cones = np.flatnonzero(s1 > 1e-9)
        cuts = [self._tangents(pieces, w[pieces] / v[pieces] * np.exp(offset)) for offset in offsets]
        cuts += [self._exponential_tangents(cones, s0[cones] / s1[cones] + offset) for offset in offsets]
        return vstack(cuts, format="csr")

    def dual_cuts(self, solution: Solution) -> csr_array:
        """Return  duals @ entries >= 0  for each cone at its apex, where the point does not determine a tangent."""
        cuts = [csr_array((0, self.width))]
        for family, duals in zip(self.program.cones, solution.cone_duals, strict=False):
            if len(family):
                heads, entries = family.starts[:-1], family.matrix @ solution.x + family.constant
                divisor = entries[heads + (family.kind != "second_order")]
                if family.kind == "rotated":
                    divisor = np.minimum(divisor, entries[heads])
                needed = (divisor < 1e-6) & (np.maximum.reduceat(np.abs(duals), heads) > 1e-7)
                weights = csr_array((duals, np.arange(len(duals)), family.starts), (len(family), len(duals)))
                cuts.append(weights[needed] @ self._entry_forms(family))
        return vstack(cuts, format="csr")

    def separate(self, lifted: np.ndarray, tolerance: float) -> csr_array:
        """Return tangents that cut off a point of the approximation, for each piece or cone that it violates."""
        point = np.r_[lifted, 1]
        u, v, w = (self.u @ point).clip(0), (self.v @ point).clip(0), self.w @ point
        pieces = np.flatnonzero(w**2 - u * v > tolerance * np.maximum(w**2, 1e-3 * (u + v)).clip(1e-9))
        u, v, w = u[pieces], v[pieces], w[pieces]
        # Any slope between u / w and w / v cuts the point off. The second is best, unless v is about 0.
        slopes = np.sign(w) * np.minimum(np.abs(w) / v.clip(1e-300), np.maximum(4 * u / np.abs(w), 4 + 1e6 * v))
        s0, s1, s2 = self.s0 @ point, (self.s1 @ point).clip(1e-12), (self.s2 @ point).clip(1e-12)
        highest_ratio = np.log(s2 / s1)
        cones = np.flatnonzero(s0 - s1 * highest_ratio > tolerance * np.maximum(s1, np.abs(s0)))
        ratios = np.minimum(s0 / s1, np.maximum(highest_ratio, 0) + 1)[cones]
        return vstack([self._tangents(pieces, slopes), self._exponential_tangents(cones, ratios)], format="csr")


def _needs_a_column(family: Cones) -> np.ndarray:
    """Mark the squared entries that get a column r, because their cone has several."""
    squared, cone = squared_entries(family), cone_of_entry(family)
    return squared & (np.bincount(cone, squared)[cone] > 1)
