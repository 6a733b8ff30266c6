"""The program as a labelled linopy model that shares its arrays.

CSRConstraint and Grid are linopy's internals. An upper version bound and tests/compiler/test_lowering.py guard them.
"""

import itertools
from collections.abc import Container
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import HELPER_DIMS
from linopy.constraints import CSRConstraint
from linopy.csr import Grid
from scipy.sparse import csr_array

from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.frame import Frame, shape_of, size_of
from hedgespec.compiler.lowering.arrays import Lowered
from hedgespec.compiler.lowering.labels import placed_columns, row_block_name
from hedgespec.compiler.lowering.linear_part import MARKER, LinearPart, mark

SPARSEST = 16  # a block with fewer than one entry in this many is listed, and not laid out on the grid of its sets
RESERVED = ("labels", "lower", "upper", "coeffs", "vars", "sign", "rhs", "scaling", "solution", "dual")  # by linopy


def labelled(lowered: Lowered, sign: float, lacks: str) -> linopy.Model:
    model = LinearPart() if lacks else linopy.Model()
    label = _add_variables(model, lowered)
    program, matrix = lowered.program, lowered.program.matrix
    # linopy has no constant in the objective, and no model without an objective. A column pinned to 1 gives it both.
    used = np.flatnonzero(program.cost)
    factor = sign
    columns, weights = used.astype(np.int32) if label is None else label[used], program.cost[used]
    if program.offset or not len(used):
        one = model.add_variables(1, 1, name=_fresh("objective.constant", model.variables.data))
        columns, weights = np.append(columns, one.labels.item()), np.append(weights, program.offset)
    for placed in lowered.rows:
        rows = placed.block
        assert isinstance(rows, Rows)
        own = slice(placed.start, placed.start + rows.frame.size)
        starts = matrix.indptr[own.start : own.stop + 1]
        terms = slice(starts[0], starts[-1])
        # Assigned, since the constructor copies a small view of a large array.
        part = csr_array((rows.frame.size, model._xCounter))
        part.data, part.indptr = matrix.data[terms], starts - starts[0] if starts[0] else starts
        part.indices = matrix.indices[terms] if label is None else label[matrix.indices[terms]]
        name = _fresh(row_block_name(rows), model.constraints.data)
        indexes, positions = _layout(name, rows.frame)
        relation, limit = (">=", program.row_lower) if rows.flipped else ("<=", program.row_upper)
        positions = np.arange(rows.frame.size, dtype=np.int32) if positions is None else positions
        relation, unscaled = "=" if rows.equal else relation, np.broadcast_to(1.0, rows.frame.size)
        frozen = CSRConstraint(
            part, positions, limit[own], relation, Grid.from_coords(indexes), model, scaling=unscaled
        )
        model.add_constraints(frozen, name=name, freeze=True)
    weights = weights if factor == 1 else weights * factor
    objective: Any = linopy.LinearExpression(
        xr.Dataset({"coeffs": ("_term", weights), "vars": ("_term", columns)}), model
    )
    if program.squares is not None:
        squared = np.flatnonzero(program.squares)
        pairs = np.tile(squared if label is None else label[squared], (2, 1))
        data = xr.Dataset(
            {"coeffs": ("_term", program.squares[squared] * factor), "vars": (("_factor", "_term"), pairs)}
        )
        objective = linopy.QuadraticExpression(data, model) + objective
    model.add_objective(objective, sense="min" if sign > 0 else "max")
    if lacks:
        mark(model, lacks, _fresh(MARKER, {*model.variables, *model.constraints}))
    return model


def _add_variables(model: linopy.Model, lowered: Lowered) -> np.ndarray | None:
    """linopy's label for each column, unless that is the column's own number."""
    program, firsts, end = lowered.program, [], 0
    for block, kept, start in placed_columns(lowered):
        frame, name = block.frame.take(kept), _fresh(block.name, model.variables.data)
        end = start + frame.size
        integer = program.integer[start:end]
        if integer.any() and not integer.all():  # linopy has one type for a variable
            runs = np.flatnonzero(np.diff(integer, prepend=~integer[0], append=~integer[-1]))
            parts = [(Frame(b - a), start + a) for a, b in itertools.pairwise(runs.tolist())]
        else:
            parts = [(frame, start)]
        for part, first in parts:
            name, own = _fresh(block.name, model.variables.data), slice(first, first + part.size)
            indexes, positions = _layout(name, part)
            firsts.append((model._xCounter, part.size, positions))
            lower, upper = (_on_grid(ends[own], indexes, positions) for ends in (program.lower, program.upper))
            mask = None if positions is None else _on_grid(np.ones(part.size), indexes, positions) > 0
            model.add_variables(
                lower, upper, coords=indexes or None, name=name, mask=mask, integer=bool(program.integer[first])
            )
    if end < len(program.cost):
        firsts.append((model._xCounter, 1, None))
        model.add_variables(0, 0, name=_fresh("zero", model.variables.data))
    if model._xCounter == len(program.cost):
        return None
    return np.concatenate([first + (np.arange(size) if at is None else at) for first, size, at in firsts]).astype(
        np.int32
    )


def _layout(name: str, frame: Frame) -> tuple[list[pd.Index], np.ndarray | None]:
    """The coordinates of a block, and each entry's flat position in them, unless it fills them in order."""
    axes = frame.axes
    if size_of(axes) <= SPARSEST * frame.size:
        flat = frame.flat()
        if (flat[1:] > flat[:-1]).all():
            names = _dimensions([axis.index for axis in axes])
            indexes: list[Any] = [axis.set.index(own) for axis, own in zip(axes, names, strict=True)]
            return indexes, None if frame.size == np.prod(shape_of(axes)) else flat
    return [pd.RangeIndex(frame.size, name=f"{name}.entry")], None


def _dimensions(indices: list[str]) -> list[str]:
    """A name for each index that differs from the others, and from those that linopy uses."""
    names: list[str] = []
    for index in indices:
        name = index.replace("'", "_")
        while name in (*RESERVED, *HELPER_DIMS, *names):
            name += "_"
        names.append(name)
    return names


def _on_grid(values: np.ndarray, indexes: list[pd.Index], positions: np.ndarray | None) -> xr.DataArray:
    shape = tuple(map(len, indexes))
    if positions is not None:
        values, given = np.zeros(np.prod(shape)), values
        values[positions] = given
    return xr.DataArray(values.reshape(shape), indexes)


def _fresh(name: str, taken: Container[str]) -> str:
    found, count = name, 1
    while found in taken:
        count += 1
        found = f"{name}.{count}"
    return found
