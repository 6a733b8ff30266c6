"""This module puts a continuous program in Clarabel's form:  A x + s = b,  with s in a product of cones."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from hedgespec.backends.programs import cone_of_entry, largest_terms
from hedgespec.compiler.program import Cones, Program


@dataclass(frozen=True)
class ConicSolution:
    """This is a primal and dual point from Clarabel, in the terms of the program."""

    x: np.ndarray
    row_duals: np.ndarray
    cone_duals: tuple[np.ndarray, ...]
    bound: float
    bound_error: float  # how far the dual residual could move the bound, for a plan of this size


class ConicForm:
    """These are Clarabel's arrays. Given an `estimate` of the solution, they are scaled by its magnitudes."""

    def __init__(self, program: Program, estimate: np.ndarray | None = None) -> None:
        self.program = program
        columns = len(program.cost)
        self.units = np.ones(columns) if estimate is None else np.maximum(1, np.abs(estimate))
        # Bounds become rows. The equalities come first, then the upper limits, and then the lower ones.
        linear = vstack([program.matrix, eye_array(columns)], format="csr")
        lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
        equal = lower == upper
        sides = [np.flatnonzero(mask) for mask in (equal, ~equal & (upper < 1e20), ~equal & (lower > -1e20))]
        self.rows = np.concatenate(sides)
        signs = np.repeat([1.0, 1.0, -1.0], [len(side) for side in sides])
        limits = np.where(signs > 0, upper[self.rows], lower[self.rows])
        linear = linear[self.rows]
        if estimate is None:
            self.weights = signs / np.maximum(1, np.abs(limits) / 1e4)  # A far limit would loosen every tolerance.
        else:
            self.weights = signs / np.maximum(largest_terms(linear, self.units), np.abs(limits)).clip(1e-6)
        self.maps = [_standard_map(family, estimate) for family in program.cones]
        pairs = list(zip(self.maps, program.cones, strict=True))
        blocks = [diags_array(self.weights) @ linear, *(-(mapping @ family.matrix) for mapping, family in pairs)]
        self.matrix = (vstack(blocks, format="csr") @ diags_array(self.units)).tocsc()
        self.matrix.sort_indices()
        self.limits = np.concatenate([self.weights * limits, *(mapping @ family.constant for mapping, family in pairs)])
        self.cones = [clarabel.ZeroConeT(len(sides[0])), clarabel.NonnegativeConeT(len(self.rows) - len(sides[0]))]
        for family in program.cones:
            if family.kind == "exponential":
                self.cones += [clarabel.ExponentialConeT()] * len(family)
            else:
                self.cones += map(clarabel.SecondOrderConeT, np.diff(family.starts).tolist())
        cost = program.cost * self.units
        squares = np.zeros(columns) if program.squares is None else 2 * program.squares * self.units**2
        self.cost_unit = 1.0 if estimate is None else float(max(np.abs(cost).max(), squares.max())) or 1.0
        self.cost, self.hessian = cost / self.cost_unit, diags_array(squares / self.cost_unit).tocsc()

    def read_solution(self, found: clarabel.DefaultSolution) -> ConicSolution:
        program = self.program
        duals = np.array(found.z) * self.cost_unit
        linear, *conic = np.split(duals, np.cumsum([len(self.rows), *(mapping.shape[0] for mapping in self.maps)])[:-1])
        count, x = len(program.row_lower), np.array(found.x)
        residual = self.cost + self.hessian @ x + self.matrix.T @ np.array(found.z)
        return ConicSolution(
            x=np.clip(x * self.units, program.lower, program.upper),
            row_duals=np.bincount(self.rows, -self.weights * linear, count)[:count].astype(float),
            cone_duals=tuple(mapping.T @ part for mapping, part in zip(self.maps, conic, strict=True)),
            bound=found.obj_val_dual * self.cost_unit + program.offset,
            bound_error=float(np.abs(residual) @ np.abs(x)) * self.cost_unit,
        )


def _standard_map(family: Cones, estimate: np.ndarray | None) -> csr_array:
    """Return the linear map from a family's entries to those of Clarabel's own cones.

    s0 * s1 >= |t|^2  is  a s0 + b s1 >= |(a s0 - b s1, 2 sqrt(a b) t)|  for any a, b > 0. Digits cancel unless a s0
    and b s1 are alike.
    """
    count, heads = len(family.constant), family.starts[:-1]
    sizes = np.ones(count)
    if not count:
        return csr_array((0, 0))
    if estimate is not None:
        sizes = np.abs(family.matrix @ estimate + family.constant)
    if family.kind != "rotated":
        return diags_array(1 / np.maximum.reduceat(sizes, heads).clip(1)[cone_of_entry(family)]).tocsr()
    first, second = 1 / sizes[heads].clip(1e-3), 1 / sizes[heads + 1].clip(1e-3)
    diagonal = 2 * np.sqrt(first * second)[cone_of_entry(family)]
    diagonal[heads], diagonal[heads + 1] = first, -second
    off_diagonal = csr_array((np.r_[second, first], (np.r_[heads, heads + 1], np.r_[heads + 1, heads])), (count, count))
    return (diags_array(diagonal) + off_diagonal).tocsr()
