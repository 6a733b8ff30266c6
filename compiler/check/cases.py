"""This module evaluates rows in many cases at once. `x` has a row for each model column, and a column for each case."""

import numpy as np
from scipy.sparse import csr_array

from hedgespec.compiler.analysis.sizes import SHARE_OF_TYPICAL
from hedgespec.compiler.atoms import EXPECTED, LONG_SUM, MAX, NORM, SCENARIO_MEASURES, SQUARE, WORST
from hedgespec.compiler.check.scenario_weights import worst_weights
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.phases import UncertainModel
from hedgespec.compiler.program import FEASIBILITY_TOL

MOST_NUMBERS = 2_000_000  # in one array


def cases_at_once(model: Model) -> int:
    heights = [len(model.columns), *(len(rows.body) for rows in model.rows), *(len(a.arguments) for a in model.atoms)]
    return max(1, MOST_NUMBERS // max(1, *heights))


def values(linear: Linear, x: np.ndarray) -> np.ndarray:
    return linear.matrix(len(x)) @ x + linear.constant[:, None]


def evaluate_atoms(model: UncertainModel, x: np.ndarray, worst_direction: np.ndarray) -> None:
    """Fill in the nonlinear terms. `worst_direction` is 1 for a column whose high values are worse, else -1."""
    for atoms in model.atoms:
        x[atoms.columns] = atom_values(model, atoms, values(atoms.arguments, x), worst_direction[atoms.columns])


def atom_values(model: UncertainModel, atoms: Atoms, arguments: np.ndarray, worst_direction: np.ndarray) -> np.ndarray:
    """Return each atom's value in each case. In one outcome, `worst` and `expected` equal their argument."""
    if atoms.kind in (WORST, EXPECTED, LONG_SUM):
        return arguments
    count = arguments.shape[1]
    if atoms.kind in (MAX, NORM, SQUARE) and (atoms.counts == atoms.counts[0]).all():  # a fast path
        table = arguments.reshape(len(atoms), -1, count)
        if atoms.kind is MAX:
            return table.max(axis=1)
        return (table**2).sum(axis=1) ** (0.5 if atoms.kind is NORM else 1)
    copies = atoms.take(np.tile(np.arange(len(atoms)), count))
    if atoms.kind not in SCENARIO_MEASURES:
        return copies.evaluate(arguments.T.ravel()).reshape(count, len(atoms)).T
    sign = np.tile(worst_direction, count)
    costs = arguments.T.reshape(len(copies), -1) * sign[:, None]
    _, weights = worst_weights(copies, np.nan_to_num(costs), model.scenarios[atoms.scenarios], model.solve)
    return (sign * (weights * costs).sum(axis=1)).reshape(count, len(atoms)).T


def largest_term(body: Linear, row: np.ndarray, x: np.ndarray, case: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the size of each pair of a row and a case, as `RowSizes` does, given each column's `typical` value."""
    pair, term = ragged.items_of(body.starts, row)
    weights, values = np.abs(body.weights[term]), np.abs(x[body.columns[term], case[pair]])
    floors = SHARE_OF_TYPICAL * weights * typical[body.columns[term]]
    sizes = ragged.largest(pair, np.maximum(weights * values, floors * (values != 0)), len(row), 0.0)
    return np.fmax(np.maximum(sizes, np.abs(body.constant[row])), ragged.quantile(pair, floors, len(row), 0.5))


def violated(
    body: Linear, excess: np.ndarray, x: np.ndarray, typical: np.ndarray, tolerance: float = FEASIBILITY_TOL
) -> np.ndarray:
    """Return a mask of the rows that are violated in each case. A row that reads an undefined value is not."""
    broken = excess > 0
    cases = max(1, 4 * MOST_NUMBERS // max(1, body.terms))
    least = ragged.smallest(body.rows, np.abs(body.weights) * typical[body.columns], len(body))
    broken &= excess > tolerance * np.where(body.lengths > 0, SHARE_OF_TYPICAL * least, 1)[:, None]
    for first in range(0, x.shape[1], cases):
        row, case = np.nonzero(broken[:, first : first + cases])
        case += first
        broken[row, case] = excess[row, case] > tolerance * largest_term(body, row, x, case, typical)
    return broken


class RowFunction:
    """This evaluates rows as a function of the columns `inputs`, and holds only the atoms that the rows read.

    Any other column that they read is as in `otherwise`.
    """

    def __init__(self, model: UncertainModel, body: Linear, inputs: np.ndarray, otherwise: np.ndarray) -> None:
        read, self.model = ragged.mask_of(body.columns, len(model.columns)), model
        terms: list[Atoms] = []
        for atoms in reversed(model.atoms):
            if len(own := atoms.take(read[atoms.columns])):
                read[own.arguments.columns] = True
                terms.insert(0, own)
        order = np.concatenate([inputs, *(atoms.columns for atoms in terms)])
        read[order] = False
        number, others = np.zeros(len(read), np.int32), np.flatnonzero(read)
        number[order], self.width = np.arange(len(order)), len(order)

        def prepared(linear: Linear) -> tuple[csr_array, np.ndarray]:
            linear = linear.substitute(others, Linear.of(otherwise[others])).renumbered(number)
            return linear.matrix(self.width), linear.constant[:, None]

        self.terms = [(atoms, number[atoms.columns], *prepared(atoms.arguments)) for atoms in terms]
        self.matrix, self.constant = prepared(body)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.matrix @ self._columns(points) + self.constant

    def sizes(self, points: np.ndarray) -> np.ndarray:
        """Return the sum of the sizes of each row's terms."""
        return abs(self.matrix) @ np.abs(self._columns(points))

    def _columns(self, points: np.ndarray) -> np.ndarray:
        x = np.empty((self.width, points.shape[1]))
        x[: len(points)] = points
        for atoms, columns, matrix, constant in self.terms:
            x[columns] = atom_values(self.model, atoms, matrix @ x + constant, np.ones(len(atoms)))
        return x
