"""This module reads the arrays for a solver back from the linopy model, which a user may have changed."""

from dataclasses import dataclass, replace

import linopy
import numpy as np
from scipy.sparse import csr_array, vstack

from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.frame import Frame, Members
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.lowering.arrays import Lowered, PlacedBlock
from hedgespec.compiler.lowering.linear_part import marker_of
from hedgespec.compiler.lowering.linopy_model import LinopyForm
from hedgespec.compiler.program import Program
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import SpecError, spec_error


@dataclass(frozen=True)
class EditedModel:
    """This is the lowered model with a user's changes. Its own rows and columns come first, and keep their places."""

    lowered: Lowered
    labels: np.ndarray  # linopy's label for each column
    added_rows: list[Rows]  # in the program's columns
    has_own_objective: bool  # whether the objective is still the spec's


def read_model(form: LinopyForm, lowered: Lowered) -> EditedModel:
    model, marker = form.model, marker_of(form.model)
    _refuse_unsupported(form)
    own = np.arange(len(form.program.cost)) if form.labels is None else form.labels
    others = np.setdiff1d(model.variables.label_index.vlabels, own if marker is None else np.append(own, marker.labels))
    labels = np.append(own, others)
    order = model.variables.label_index.label_to_pos[labels]
    lower, upper, integer = (values[order] for values in _read_columns(model))
    cost, squares = _read_objective(model, labels, form.sign)

    # One of the model's own constraints that the user has removed or replaced keeps its rows, without limits.
    parts, kept, added = [], set(), []
    for block in form.constraints:
        found = _read_rows(model, block.name, order) if block.name in model.constraints else None
        if found is not None and found[0].shape[0] == block.frame.size:
            kept.add(block.name)
        else:
            infinite = np.full(block.frame.size, np.inf)
            found = csr_array((block.frame.size, len(labels))), -infinite, infinite
        parts.append(found)
    placed, start = list(lowered.rows), len(form.program.row_lower)
    if marker is not None:
        kept.add(marker.name)
    for name in (name for name in model.constraints if name not in kept):
        parts.append(_read_rows(model, name, order))
        added.append(_as_rows(name, model.constraints[name], *parts[-1]))
        placed.append(PlacedBlock(added[-1], start))
        start += added[-1].frame.size

    matrices, lows, highs = zip((csr_array((0, len(labels))), np.empty(0), np.empty(0)), *parts, strict=True)
    cones = tuple(one.widened(len(labels)) for one in form.program.cones)
    units = _variable_numbers(model)[order]
    matrix, low, high = vstack(matrices, format="csr"), np.concatenate(lows), np.concatenate(highs)
    program = Program(cost, lower, upper, integer, matrix, low, high, 0.0, squares, cones, units)
    has_own_objective = _same_objective(form.program, program)
    return EditedModel(replace(lowered, program=program, rows=placed), labels, added, has_own_objective)


def store_solution(model: linopy.Model, labels: np.ndarray, x: np.ndarray) -> None:
    """Give each linopy variable its `solution`, so that a user can read those that the spec does not have."""
    by_label = np.full(model._xCounter + 1, np.nan)
    by_label[labels] = x[: len(labels)]
    model.status = "ok"
    for _, variable in model.variables.items():
        variable.solution = variable.labels.copy(data=by_label[variable.labels.values])


def _unsupported(what: str) -> SpecError:
    return spec_error(f"The linopy model has {what}, which hedgespec cannot solve.", "State that in the spec.")


def _refuse_unsupported(form: LinopyForm) -> None:
    model = form.model
    if removed := [block.name for block in form.variables if block.name not in model.variables]:
        raise spec_error(f"The variable {removed[0]} was removed from the linopy model.", "Fix it at a value instead.")
    if len(model.semi_continuous) or len(model.variables.sos):
        raise _unsupported("semi-continuous variables or special ordered sets")
    if any(constraint.is_indicator for _, constraint in model.constraints.items()):
        raise _unsupported("indicator constraints")


def _unmasked(variable: linopy.Variable, values: object) -> np.ndarray:
    labels = variable.labels.values
    return np.broadcast_to(values, labels.shape)[labels >= 0]  # type: ignore[call-overload]


def _read_columns(model: linopy.Model) -> list[np.ndarray]:
    """Return the lower bounds, the upper bounds and the integrality of all variables, in linopy's order."""
    integers = {*model.integers, *model.binaries}
    parts = [
        [_unmasked(variable, values) for values in (variable.lower.values, variable.upper.values, name in integers)]
        for name, variable in model.variables.items()
    ]
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _variable_numbers(model: linopy.Model) -> np.ndarray:
    return np.concatenate([_unmasked(variable, k) for k, (_, variable) in enumerate(model.variables.items())])


def _read_objective(model: linopy.Model, labels: np.ndarray, sign: float) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the costs and the weights of squares, to be minimised."""
    sense, size = 1.0 if model.objective.sense == "min" else -1.0, model._xCounter
    if sense != sign:
        raise _unsupported("an objective of the other sense than the spec's")
    used, weights = model.objective.linear_terms()
    cost = sense * np.bincount(used, weights, size)[labels]
    if not isinstance(model.objective.expression, linopy.QuadraticExpression):
        return cost, None
    hessian = sense * model.objective.expression.to_matrix()
    diagonal = hessian.diagonal()
    if hessian.count_nonzero() > np.count_nonzero(diagonal) or (diagonal < 0).any():
        raise _unsupported("products or concave squares in its objective")
    return cost, diagonal[labels] / 2


def _same_objective(built: Program, read: Program) -> bool:
    """Compare the objectives. In the linopy model, the constant is the cost of an added column that is fixed."""
    width = len(built.cost)
    added_costs, fixed = read.cost[width:], (read.lower == read.upper)[width:]
    squares = [np.empty(0) if one.squares is None else np.trim_zeros(one.squares, "b") for one in (built, read)]
    return bool(
        np.array_equal(built.cost, read.cost[:width])
        and np.array_equal(squares[0], squares[1])
        and not added_costs[~fixed].any()
        and added_costs[fixed] @ read.lower[width:][fixed] == built.offset
    )


def _read_rows(model: linopy.Model, name: str, order: np.ndarray) -> tuple[csr_array, np.ndarray, np.ndarray]:
    matrix, _, limit, sense = model.constraints[name].to_matrix_with_rhs(model.variables.label_index)
    return matrix[:, order], np.where(sense == "<", -np.inf, limit), np.where(sense == ">", np.inf, limit)


def _as_rows(name: str, constraint: linopy.Constraint, matrix: csr_array, low: np.ndarray, high: np.ndarray) -> Rows:
    """Turn a user's constraint into a block, so that the check tests it and a conflict can name it."""
    active = np.argwhere(constraint.active_row_mask().reshape(constraint.labels.shape))
    members = {
        str(dim): Members(
            IndexSet(str(dim), np.array([str(one) for one in constraint.indexes[dim]], object)), active[:, k]
        )
        for k, dim in enumerate(constraint.labels.dims)
    }
    terms, sign = matrix.tocoo(), np.where(np.isinf(high), -1.0, 1.0)
    body = (Linear.from_terms(terms.row, terms.col, terms.data, len(low)) - np.where(np.isinf(high), low, high)) * sign
    return Rows(Origin(("constraints", name)), Frame(len(low), members), body, bool((low == high).all()))
