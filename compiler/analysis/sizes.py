"""How large the terms of a model are, so that a tolerance can be a share of that and needs no unit."""

from functools import cached_property

import numpy as np

from hedgespec.compiler.atoms import SQUARE
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ChosenRange, ConeRows, Rows
from hedgespec.compiler.ir.columns import DECISION, UNCERTAIN
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.phases import UncertainModel
from hedgespec.compiler.magnitudes import typical_values
from hedgespec.compiler.program import FEASIBILITY_TOL, Cones, Program

SHARE_OF_BLOCK = 1e-3  # a value counts as at least this share of the largest value of its variable
SHARE_OF_TYPICAL = 0.1  # and as at least this share of the size that the model's constants suggest


def typical_columns(model: Model) -> np.ndarray:
    """A magnitude for each column, from the model's numbers alone."""
    columns, width = model.columns, len(model.columns)
    constraints = [*model.constraints(), *(model.within if isinstance(model, UncertainModel) else ())]
    at_most_0, cones = list[Linear](), list[Cones]()
    for block in constraints:
        match block:
            case ChosenRange():
                at_most_0 += [Linear.of_columns(block.columns) - end for end in (block.low, block.high)]
            case ConeRows():
                cones.append(Cones(block.kind, block.body.matrix(width), np.array(block.body.constant), block.starts))
            case _:
                at_most_0 += [block.body, -block.body] if isinstance(block, Rows) and block.equal else [block.body]
    for atoms in model.atoms:
        if atoms.kind is SQUARE:
            body = Linear.interleave([atoms.value, Linear.of(1.0, len(atoms)), atoms.arguments])
            cones.append(Cones("rotated", body.matrix(width), body.constant, 3 * np.arange(len(atoms) + 1)))
        elif atoms.kind.is_homogeneous:
            at_most_0.append(atoms.arguments - atoms.value.take(atoms.owner))
    body, lower, upper = Linear.stack(at_most_0), columns.lower.copy(), columns.upper.copy()
    reached = large_uncertain_values(model)
    forced = np.flatnonzero(np.abs(reached) > 0)
    lower[forced], upper[forced] = np.abs(reached[forced]), np.inf
    cost, unlimited = model.objective.matrix(width).toarray()[0], np.full(len(body), -np.inf)
    program = Program(
        cost,
        lower,
        upper,
        columns.integer,
        body.matrix(width),
        unlimited,
        -body.constant,
        cones=tuple(cones),
        blocks=columns.block_numbers,
    )
    return typical_values(program)


def large_uncertain_values(model: Model) -> np.ndarray:
    """For each uncertain entry, a large value that it does take. It is 0 where only `within` limits the entry."""
    size = int(np.argmin(np.append(model.columns.role, DECISION) == UNCERTAIN))  # they are the first columns
    ends = np.nan_to_num([model.columns.lower[:size], model.columns.upper[:size]], posinf=0, neginf=0)
    reach = np.where(np.abs(ends[0]) > np.abs(ends[1]), ends[0], ends[1])
    if not isinstance(model, UncertainModel) or not model.uncertain_entries:
        return reach
    distributions, reach = model.distributions, reach[: model.uncertain_entries]
    likely = np.fmax(
        np.abs(distributions.mean) + np.nan_to_num(distributions.std),
        np.fmax.reduce(np.abs(distributions.samples), 1, initial=0),
    )
    return np.where(
        (distributions.of_entry >= 0) & (likely > 0), np.where(distributions.mean < 0, -likely, likely), reach
    )


class RowSizes:
    """The size of rows at a point `x`, which has a value for each of the model's columns."""

    def __init__(self, model: Model, x: np.ndarray) -> None:
        self.model, self.x = model, np.nan_to_num(x)
        numbers = model.columns.block_numbers
        largest = ragged.largest(numbers, np.abs(self.x), len(model.columns.blocks), 0.0)
        self.binary = model.columns.binary
        self.values = np.maximum(np.abs(self.x), SHARE_OF_BLOCK * largest[numbers]) * ~self.binary

    @cached_property
    def typical(self) -> np.ndarray:
        return typical_columns(self.model)

    def of(self, body: Linear, excess: np.ndarray | None = None) -> np.ndarray:
        """Each row's largest term. Where `excess` is given, a row that it shows to be met gets no closer look.

        The terms of binaries are added to the constant, since a big-M and the constant that it cancels are no size.
        """
        constant = body.keep(self.binary[body.columns]).at(self.x) if self.binary.any() else body.constant
        terms = ragged.largest(body.rows, np.abs(body.weights) * self.values[body.columns], len(body), 0.0)
        sizes = np.fmax(terms, np.nan_to_num(np.abs(constant), posinf=0))
        doubtful = np.ones(len(body), bool) if excess is None else ~(excess <= 1e-3 * FEASIBILITY_TOL * sizes)
        if doubtful.any():
            sizes[doubtful] = np.maximum(sizes[doubtful], self._floors(body.take(doubtful)))
        return sizes.clip(min=1e-300)

    def _floors(self, body: Linear) -> np.ndarray:
        """For rows whose terms are all traces of 0. A penalty on a value that is exactly 0 must not set the size."""
        rows, is_binary = body.rows, self.binary[body.columns]
        terms = np.abs(body.weights) * self.typical[body.columns]
        traces = ragged.largest(rows, terms * (self.x[body.columns] != 0) * ~is_binary, len(body), 0.0)
        counted = ~is_binary | (body.count(~is_binary) == 0)[rows]
        return SHARE_OF_TYPICAL * np.fmax(traces, ragged.quantile(rows[counted], terms[counted], len(body), 0.5))
