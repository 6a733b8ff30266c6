"""This module lowers the deterministic model to a Program, and keeps the maps that recover a solution."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from hedgespec.compiler.analysis.expansion import coefficients
from hedgespec.compiler.analysis.sizes import RowSizes
from hedgespec.compiler.ir.blocks import ConeRows, Rows
from hedgespec.compiler.ir.columns import DECISION
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import DeterministicModel
from hedgespec.compiler.lowering.decomposition import Decomposition, StageCopy, decomposition
from hedgespec.compiler.program import FEASIBILITY_TOL, Cones, Program, optimal_point


@dataclass(frozen=True)
class PlacedBlock:
    """This is a block of rows or cones, with the position at which it starts in the program."""

    block: Rows | ConeRows
    start: int


@dataclass(frozen=True)
class Lowered:
    """A lowered model is a program, with the maps from its rows and columns back to the model's."""

    model: DeterministicModel
    program: Program
    kept: np.ndarray  # a mask of the model's columns; the program may have one more, which is pinned to 0
    rows: list[PlacedBlock]
    cones: list[PlacedBlock]  # one for each family of the program

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return a value for each of the model's columns. One that the program lacks is as near 0 as it may be."""
        columns, values = self.model.columns, np.zeros(len(self.kept))
        values[self.kept] = x[: np.count_nonzero(self.kept)]
        size = len(values)
        values = np.where(columns.integer[:size], values.round(), values)
        values = np.where(self.kept, values, np.clip(0, columns.lower[:size], columns.upper[:size])) + 0.0
        for merged, replacing in self.model.recovery.merged_columns:
            values[merged] = values[replacing]
        return values

    @property
    def decomposition(self) -> Decomposition:
        return decomposition(self.model, self.program, self.kept)

    def with_master(self, master: Program, copies: Sequence[StageCopy]) -> "Lowered":
        """Return the lowered model with a later master problem, and with blocks for its copies of second stages."""
        rows = list(self.rows)
        for stage, start, _ in copies:
            for block in self.model.deferred.second_stages[stage].rows:
                rows.append(PlacedBlock(block, start))
                start += block.frame.size
        return replace(self, program=master, rows=rows)


def lower(model: DeterministicModel) -> Lowered:
    columns = model.columns
    pinned = columns.lower == columns.upper
    sizes = functools.cache(lambda: RowSizes(model, np.where(pinned, columns.lower, 0)))
    blocks = [_without_constant_rows(rows, pinned, columns.lower, sizes) for rows in model.rows]
    blocks = [rows for rows in blocks if rows.frame.size]
    kept = _needed_columns(model, blocks)
    keeps_all, count = bool(kept.all()), int(np.count_nonzero(kept))
    number = None if keeps_all else (np.cumsum(kept) - 1).astype(np.int32)
    # A false row without variables gets a column that is 0, since solvers overlook an empty row.
    extra = int(any(not rows.body.lengths.all() for rows in blocks))
    width = count + extra

    def renumbered(linear: Linear) -> Linear:
        return linear if number is None else replace(linear, columns=number[linear.columns])

    def per_column(values: np.ndarray) -> np.ndarray:
        own = values if keeps_all else values[kept]
        return np.append(own, np.zeros(1, values.dtype)) if extra else own

    bodies = [renumbered(rows.body) for rows in blocks]
    if extra:
        bodies = [body + Linear.of_columns(np.where(body.lengths == 0, count, -1)) for body in bodies]
    places, matrix, row_lower, row_upper = _stacked(blocks, bodies, width)
    cones, families = [], []
    for block in model.cones:
        body = renumbered(block.body)
        cones.append(PlacedBlock(block, 0))
        families.append(Cones(block.kind, body.matrix(width), np.array(body.constant), block.starts))

    objective, squares = renumbered(model.objective), renumbered(model.squares)
    cost, diagonal = np.zeros(width), np.zeros(width) if squares.terms else None
    cost[objective.columns] = objective.weights
    if diagonal is not None:
        diagonal[squares.columns] = squares.weights
    low, high, integer = map(per_column, (columns.lower, columns.upper, columns.integer))
    offset = float(objective.constant[0])
    units = per_column(columns.block_numbers)
    program = Program(cost, low, high, integer, matrix, row_lower, row_upper, offset, diagonal, tuple(families), units)
    return Lowered(model, program, kept, places, cones)


def optimal_values(model: DeterministicModel) -> np.ndarray:
    """Solve an auxiliary model that needs no pass and must have an optimum. Return a value for each column."""
    lowered = lower(model)
    return lowered.values(optimal_point(lowered.program, model.solve))


def _without_constant_rows(rows: Rows, pinned: np.ndarray, values: np.ndarray, sizes: Callable[[], RowSizes]) -> Rows:
    """Drop the rows that have no free variable and that hold."""
    body = rows.body
    is_constant = body.lengths == (body.count(pinned[body.columns]) if pinned.any() else 0)
    if not is_constant.any():
        return rows
    data = body.take(is_constant)
    excess = np.abs(data.at(values)) if rows.equal else data.at(values)
    # A row that has lost all its terms holds what is left of constants that cancel.
    size = np.where(data.lengths > 0, sizes().of(data, excess), 1.0) if (excess > 0).any() else 1.0
    is_constant[is_constant] = excess <= 0.5 * FEASIBILITY_TOL * size
    return rows.take(~is_constant)


def _needed_columns(model: DeterministicModel, blocks: list[Rows]) -> np.ndarray:
    kept = np.zeros(len(model.columns), bool)
    for block in model.columns.blocks:
        kept[block.start : block.start + block.frame.size] = block.declared
    kept &= model.columns.role == DECISION
    if not kept.all():
        bodies = [rows.body for rows in blocks] + [cones.body for cones in model.cones]
        for linear in (model.objective, model.squares, *bodies):
            kept[linear.columns] = True
        for rows in model.deferred.rows:
            affine = coefficients(model, rows.body)
            read = np.append(affine.nominal.columns, affine.slope.columns)
            kept[read[model.columns.role[read] == DECISION]] = True
        assert (model.columns.role[kept] == DECISION).all(), "a pass left a term that no solver takes"
    return kept


def _stacked(
    blocks: list[Rows], bodies: list[Linear], width: int
) -> tuple[list[PlacedBlock], csr_array, np.ndarray, np.ndarray]:
    """Stack the blocks in preallocated arrays. A row that the author wrote with >= gets its own sign back."""
    height, terms = sum(map(len, bodies)), sum(body.terms for body in bodies)
    starts, columns, weights = np.zeros(height + 1, np.int32), np.empty(terms, np.int32), np.empty(terms)
    lower, upper = np.empty(height), np.empty(height)
    places, row, term = [], 0, 0
    for rows, body in zip(blocks, bodies, strict=True):
        sign = -1.0 if rows.flipped else 1.0
        own, within = slice(row, row + len(body)), slice(term, term + body.terms)
        np.add(body.starts[1:], term, out=starts[1:][own])
        columns[within] = body.columns
        np.multiply(body.weights, sign, out=weights[within])
        stated, other = (lower, upper) if rows.flipped else (upper, lower)
        np.multiply(body.constant, -sign, out=stated[own])
        other[own] = stated[own] if rows.equal else np.inf if rows.flipped else -np.inf
        places.append(PlacedBlock(rows, row))
        row, term = own.stop, within.stop
    return places, csr_array((weights, columns, starts), shape=(height, width)), lower, upper
