"""A linear program that encloses one with squares and cones, and the tangents that draw it tighter.

Every square and every second-order or rotated cone is split into pieces  u * v >= w^2  of three affine entries, since
a few tangents enclose each piece as closely as very many would enclose a long cone:

    q x^2 in the objective   becomes   q r,            r * 1  >= x^2
    s0 >= |t|                becomes   s0 >= sum(r),   r_i * s0 >= t_i^2
    s0 * s1 >= |t|^2         becomes   s0 >= sum(r),   r_i * s1 >= t_i^2

A piece's tangent of slope k is  u - 2 k w + k^2 v >= 0.  That of an exponential cone at the ratio k = s0 / s1 is
s2 >= exp(k) * (s0 + (1 - k) * s1).  Affine forms are sparse rows whose last column is the constant.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from hedgespec.backends.programs import cone_of_entry, squared_entries
from hedgespec.compiler.program import Cones, Program, Solution

STEEPEST = 1e5  # the square of a slope must stay within what a simplex method can hold
WIDEST_RATIO = 20.0


def _weighted(*terms: tuple[np.ndarray, csr_array]) -> csr_array:
    first, *others = (diags_array(weights) @ forms for weights, forms in terms)
    return sum(others, first).tocsr()


class OuterApproximation:
    """`guide` is a rough solution, which sets the units of the squares."""

    def __init__(self, program: Program, guide: np.ndarray) -> None:
        self.program = program
        self.columns = len(program.cost)
        self.squared = np.flatnonzero(program.squares) if program.squares is not None else np.zeros(0, int)
        self.square_units = np.maximum(1, np.abs(guide[self.squared]))
        self.families = [family for family in program.cones if len(family)]
        quadratic = [family for family in self.families if family.kind != "exponential"]
        self.width = self.columns + len(self.squared) + sum(int(_split(family).sum()) for family in quadratic) + 1
        self.next_column = self.columns
        none = csr_array((0, self.width))
        self.linear = [none]  # forms that are at least 0
        self.raised: list[np.ndarray] = []  # for each piece, whether its u is a column of its own
        pieces = [self._square_pieces(), *map(self._cone_pieces, quadratic)]
        self.u, self.v, self.w = (vstack(forms, format="csr") for forms in zip(*pieces, strict=True))
        exponential = [self.forms(family) for family in self.families if family.kind == "exponential"]
        entries = vstack([none, *exponential], format="csr")
        self.power, self.scale, self.top = entries[0::3], entries[1::3], entries[2::3]
        self.linear += [self.scale, self.top]

    def __len__(self) -> int:
        return int(self.u.shape[0] + self.top.shape[0])

    def forms(self, family: Cones) -> csr_array:
        padding = csr_array((len(family.constant), self.width - self.columns - 1))
        return hstack([family.matrix, padding, csr_array(family.constant[:, None])], format="csr")

    def _unit(self, columns: np.ndarray) -> csr_array:
        return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), self.width))

    def _new_columns(self, count: int) -> csr_array:
        self.next_column += count
        return self._unit(np.arange(self.next_column - count, self.next_column))

    def _square_pieces(self) -> tuple[csr_array, csr_array, csr_array]:
        count = len(self.squared)
        self.raised.append(np.ones(count, bool))
        ones = self._unit(np.full(count, self.width - 1))
        return self._new_columns(count), ones, _weighted((1 / self.square_units, self._unit(self.squared)))

    def _cone_pieces(self, family: Cones) -> tuple[csr_array, csr_array, csr_array]:
        forms, owner, heads = self.forms(family), cone_of_entry(family), family.starts[:-1]
        first = second = heads
        if family.kind == "rotated":  # v is the constant factor, where there is one
            swap = np.diff(family.matrix.indptr)[heads] == 0
            first, second = heads + swap, heads + ~swap
            self.linear.append(forms[second])
        split = _split(family)
        whole = squared_entries(family) & ~split
        count = int(split.sum())
        shares = self._new_columns(count)
        totals = csr_array((np.ones(count), (owner[split], np.arange(count))), (len(family), count))
        self.linear.append(forms[first] - totals @ shares)
        self.raised += [np.ones(count, bool), np.zeros(whole.sum(), bool)]
        order = np.r_[np.flatnonzero(split), np.flatnonzero(whole)]
        return vstack([shares, forms[first[owner[whole]]]]), forms[second[owner[order]]], forms[order]

    def outer(self) -> Program:
        """The program without its curves, and with the pieces' own columns."""
        program, extra = self.program, np.zeros(self.width - self.columns - 1)
        cost = np.r_[program.cost, extra]
        if program.squares is not None:
            cost[self.columns : self.columns + len(self.squared)] = program.squares[self.squared] * self.square_units**2
        matrix = program.matrix
        return Program(
            cost=cost,
            lower=np.r_[program.lower, extra],
            upper=np.r_[program.upper, extra + np.inf],
            integer=np.r_[program.integer, extra > 0],
            matrix=csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], self.width - 1)),
            row_lower=program.row_lower,
            row_upper=program.row_upper,
            offset=program.offset,
        )

    def lifted(self, x: np.ndarray) -> np.ndarray:
        """A plan of the program as one of the enclosure."""
        point = np.r_[x, np.zeros(self.width - self.columns - 1), 1]
        shares = (self.w @ point) ** 2 / (self.v @ point).clip(1e-9)
        point[self.columns : -1] = shares[np.concatenate(self.raised)]
        return point[:-1]

    def tangents(self, pieces: np.ndarray, slopes: np.ndarray) -> csr_array:
        slopes = slopes.clip(-STEEPEST, STEEPEST)
        slopes = np.where(np.abs(slopes) < 1 / STEEPEST, 0, slopes)
        ones = np.ones(len(slopes))
        return _weighted((ones, self.u[pieces]), (-2 * slopes, self.w[pieces]), (slopes**2, self.v[pieces]))

    def exponential_tangents(self, cones: np.ndarray, ratios: np.ndarray) -> csr_array:
        ratios = ratios.clip(-WIDEST_RATIO, WIDEST_RATIO)
        half = np.exp(ratios / 2)
        return _weighted(
            (1 / half, self.top[cones]), (-half, self.power[cones]), (half * (ratios - 1), self.scale[cones])
        )

    def first_cuts(self) -> csr_array:
        """What is known without a point: the linear rows, and a coarse outline."""
        pieces, cones = np.arange(self.u.shape[0]), np.arange(self.top.shape[0])
        outline = [self.tangents(pieces, np.full(len(pieces), slope)) for slope in (-1.0, 1.0)]
        outline += [self.exponential_tangents(cones, np.full(len(cones), ratio)) for ratio in (-2.0, 0.0, 2.0)]
        return vstack(self.linear + outline, format="csr")

    def cuts_around(self, x: np.ndarray, offsets: tuple[float, ...] = (0.0,)) -> csr_array:
        """Tangents at a plan of the program, and at these relative distances from it."""
        point = np.r_[self.lifted(x), 1]
        v, scale = self.v @ point, self.scale @ point
        pieces = np.flatnonzero((v > 1e-7) & (np.abs(self.w @ point) > v / STEEPEST))
        cones = np.flatnonzero(scale > 1e-9)
        slopes, ratios = (self.w @ point)[pieces] / v[pieces], (self.power @ point)[cones] / scale[cones]
        cuts = [self.tangents(pieces, slopes * np.exp(offset)) for offset in offsets]
        return vstack(cuts + [self.exponential_tangents(cones, ratios + offset) for offset in offsets], format="csr")

    def dual_cuts(self, solution: Solution) -> csr_array:
        """duals @ entries >= 0 for each cone at its tip, where the plan does not say which tangent matters."""
        cuts = [csr_array((0, self.width))]
        for family, duals in zip(self.program.cones, solution.cone_duals, strict=False):
            if len(family):
                heads, entries = family.starts[:-1], family.matrix @ solution.x + family.constant
                divisor = entries[heads + (family.kind != "second_order")]
                if family.kind == "rotated":
                    divisor = np.minimum(divisor, entries[heads])
                needed = (divisor < 1e-6) & (np.maximum.reduceat(np.abs(duals), heads) > 1e-7)
                sums = csr_array((duals, np.arange(len(duals)), family.starts), (len(family), len(duals)))
                cuts.append(sums[needed] @ self.forms(family))
        return vstack(cuts, format="csr")

    def cuts_against(self, outer_x: np.ndarray, tolerance: float) -> csr_array:
        """Tangents that cut off a plan of the enclosure."""
        point = np.r_[outer_x, 1]
        u, v, w = (self.u @ point).clip(0), (self.v @ point).clip(0), self.w @ point
        pieces = np.flatnonzero(w**2 - u * v > tolerance * np.maximum(w**2, 1e-3 * (u + v)).clip(1e-9))
        u, v, w = u[pieces], v[pieces], w[pieces]
        # Any slope between u / w and w / v cuts the point off. The second is best, unless v is about 0.
        slopes = np.sign(w) * np.minimum(np.abs(w) / v.clip(1e-300), np.maximum(4 * u / np.abs(w), 4 + 1e6 * v))
        power, scale, top = self.power @ point, (self.scale @ point).clip(1e-12), (self.top @ point).clip(1e-12)
        highest = np.log(top / scale)
        cones = np.flatnonzero(power - scale * highest > tolerance * np.maximum(scale, np.abs(power)))
        ratios = np.minimum(power / scale, np.maximum(highest, 0) + 1)[cones]
        return vstack([self.tangents(pieces, slopes), self.exponential_tangents(cones, ratios)], format="csr")


def _split(family: Cones) -> np.ndarray:
    """The squared entries that need a column of their own, because their cone has several."""
    squared, owner = squared_entries(family), cone_of_entry(family)
    return squared & (np.bincount(owner, squared)[owner] > 1)
