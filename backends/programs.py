"""Programs made from programs, and measures of a plan."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hedgespec.compiler.program import Cones, Program

FEASIBILITY_TOL = 1e-6  # the largest `violation` of a plan that needs no second look
BIG_M = 2.0**20
FINEST_GAP = 1e-6  # a solver pursues any gap, but its tolerances blur a proof that is finer than this


def has_integers(program: Program) -> bool:
    return bool(program.integer.any())


def is_linear(program: Program) -> bool:
    return program.kind in ("LP", "MILP")


def has_objective(program: Program) -> bool:
    return bool(program.cost.any()) or program.squares is not None


def normalised(program: Program) -> Program:
    """The same program, with whole bounds on its integers, and None for squares that it does not have."""
    if program.squares is not None and not program.squares.any():
        program = replace(program, squares=None)
    if not program.integer.any():
        return program
    lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower)
    upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper)
    return replace(program, lower=lower, upper=upper)


def relaxed(program: Program) -> Program:
    return replace(program, integer=np.zeros_like(program.integer))


def without_objective(program: Program) -> Program:
    return replace(program, cost=np.zeros_like(program.cost), squares=None, offset=0.0)


def rounded(program: Program, x: np.ndarray) -> np.ndarray:
    return np.clip(np.where(program.integer, np.round(x), x), program.lower, program.upper) + 0.0


def with_integers_fixed(program: Program, x: np.ndarray) -> Program:
    """The continuous rest, once the integers are as in x."""
    whole = rounded(program, x)
    lower, upper = np.where(program.integer, whole, program.lower), np.where(program.integer, whole, program.upper)
    return replace(relaxed(program), lower=lower, upper=upper)


def allowance(program: Program, x: np.ndarray, gap: float) -> float:
    """How far the bound may lie below the objective of x. Terms that cancel leave noise, even at an objective of 0."""
    terms = float(np.abs(program.cost) @ np.abs(x))
    return float(max(gap * abs(program.value(x)), 1e-9 * max(1.0, terms)))


def within_gap(program: Program, x: np.ndarray, bound: float | None, gap: float) -> bool:
    return bound is not None and program.value(x) - bound <= allowance(program, x, gap)


def largest_terms(matrix: csr_array, x: np.ndarray) -> np.ndarray:
    """For each row, the largest |coefficient * x|."""
    largest = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data * x[matrix.indices]), matrix.indptr[:-1][filled])
    return largest


def large_big_ms(program: Program) -> np.ndarray:
    """The places in the matrix of big-M coefficients that are too large for a solver's integrality tolerance.

    Only a row's single such coefficient counts. The program is scaled, so its other terms are about 1.
    """
    matrix = program.matrix
    places = np.flatnonzero(np.abs(matrix.data) > BIG_M)
    places = places[program.binary[matrix.indices[places]]]
    rows = np.searchsorted(matrix.indptr, places, "right") - 1
    return places[np.bincount(rows)[rows] == 1]


def cone_of_entry(family: Cones) -> np.ndarray:
    """For each entry, the number of its cone."""
    return np.repeat(np.arange(len(family)), np.diff(family.starts))


def squared_entries(family: Cones) -> np.ndarray:
    """Which entries are squared, in second-order or rotated cones."""
    place = np.arange(len(family.constant)) - family.starts[cone_of_entry(family)]
    return place >= (2 if family.kind == "rotated" else 1)


def cone_violations(family: Cones, x: np.ndarray) -> np.ndarray:
    """For each cone, about how far its entries must move, relative to their size or to 1."""
    entries = family.matrix @ x + family.constant
    sizes = np.maximum(1, largest_terms(family.matrix, x))
    heads = family.starts[:-1]
    if family.kind == "exponential":
        power, scale, top = entries.reshape(-1, 3).T
        positive_scale, positive_top = np.maximum(scale, 1e-300), np.maximum(top, 1e-300)
        upwards = positive_scale * np.exp(np.minimum(power / positive_scale, 600)) - top
        sideways = power - positive_scale * (np.log(positive_top) - np.log(positive_scale))
        short = np.minimum(upwards / sizes[heads + 2], sideways / sizes[heads])
        return np.maximum(short, -np.minimum(scale, top))
    squared = np.bincount(cone_of_entry(family), entries**2 * squared_entries(family), len(family))
    if family.kind == "second_order":
        return (np.sqrt(squared) - entries[heads]) / np.maximum.reduceat(sizes, heads)
    # The least t with (s0 + t * size0) * (s1 + t * size1) >= squared.
    first, second = entries[heads] / sizes[heads], entries[heads + 1] / sizes[heads + 1]
    return (np.sqrt((first - second) ** 2 + 4 * squared / (sizes[heads] * sizes[heads + 1])) - first - second) / 2


def violation(program: Program, x: np.ndarray) -> float:
    """The worst miss of a row or cone, relative to its largest term or to 1. x is within its bounds.

    A binary's term does not count, since a big-M and the constant that it cancels would excuse any miss.
    """
    if not np.isfinite(x).all():
        return np.inf
    activity = program.matrix @ x
    short = np.maximum(program.row_lower - activity, activity - program.row_upper)
    misses = [short / np.maximum(1, largest_terms(program.matrix, x * ~program.binary))]
    misses += [cone_violations(family, x) for family in program.cones if len(family)]
    return float(max(miss.max(initial=0) for miss in misses))


def zero_cone_duals(program: Program) -> tuple[np.ndarray, ...]:
    return tuple(np.zeros(len(family.constant)) for family in program.cones)
