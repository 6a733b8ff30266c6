"""This module expands expressions in the uncertain values: into coefficients, into affine pieces, or at points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.atoms import COEFFICIENT, MAX, PIECEWISE, PRODUCT
from hedgespec.compiler.atoms.coefficient import times_uncertain
from hedgespec.compiler.atoms.product import product
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.columns import ADAPTING, UNCERTAIN, VARYING_ATOM
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.phases import RobustModel, UncertainModel
from hedgespec.schemas.errors import SpecError

MOST_PIECES = 100_000  # of one row


@dataclass(frozen=True)
class Coefficients:
    """These rows are affine in the uncertain values u, with coefficients that are affine in the decisions.

    Row i is  nominal[i] + sum(slope[k] * u[entry[k]] for each k with row[k] == i).  Terms are sorted by row and entry.
    """

    nominal: Linear
    row: np.ndarray
    entry: np.ndarray
    slope: Linear

    @staticmethod
    def from_terms(nominal: Linear, row: np.ndarray, entry: np.ndarray, slope: Linear) -> "Coefficients":
        row, entry, which = ragged.distinct_pairs(row, entry)
        summed = Coefficients(nominal, row, entry, slope.sum_by(which, len(row)))
        size = ragged.total(which, np.abs(slope.constant), len(row))
        return summed.take((summed.slope.lengths > 0) | (np.abs(summed.slope.constant) > 1e-13 * size))

    def take(self, which: np.ndarray) -> "Coefficients":
        return Coefficients(self.nominal, self.row[which], self.entry[which], self.slope.take(which))

    def of_rows(self, rows: np.ndarray, factor: np.ndarray) -> "Coefficients":
        """Return the listed rows, which may repeat, each times its factor."""
        row, term = ragged.items_of(np.searchsorted(self.row, np.arange(len(self.nominal) + 1)), rows)
        nominal, slope = self.nominal.take(rows) * factor, self.slope.take(term) * factor[row]
        return Coefficients(nominal, row, self.entry[term], slope)

    def at(self, values: np.ndarray) -> Linear:
        """Return the rows with a value put in for each of `entry`."""
        return self.nominal + (self.slope * values).sum_by(self.row, len(self.nominal))

    def with_entries_fixed(self, which: np.ndarray, values: np.ndarray) -> "Coefficients":
        """Return the rows with the terms that the mask selects evaluated at their `values`."""
        return replace(self.take(~which), nominal=self.take(which).at(values[which]))


def coefficients(model: Model, linear: Linear) -> Coefficients:
    """Return the coefficients of rows that are affine in the uncertain values. Any other row is refused."""
    rows, role = linear.rows, model.columns.role[linear.columns]
    direct = role == UNCERTAIN
    row, entry, slope = [rows[direct]], [linear.columns[direct]], [Linear.of(linear.weights[direct])]
    for atoms, terms, place in model.atoms_in(linear.keep(role == VARYING_ATOM)):
        if atoms.kind is not COEFFICIENT:
            raise not_affine_error(atoms, int(place[0]))
        terms = np.flatnonzero(role == VARYING_ATOM)[terms]
        row.append(rows[terms])
        entry.append(atoms.parameter[place])
        slope.append(atoms.arguments.take(place) * linear.weights[terms])
    nominal = linear.keep(~direct & (role != VARYING_ATOM))
    return Coefficients.from_terms(nominal, np.concatenate(row), np.concatenate(entry), Linear.stack(slope))


def not_affine_error(atoms: Atoms, place: int) -> SpecError:
    where = f"holds {atoms.origin.text}{atoms.frame.describe(place)}"
    if atoms.kind in (MAX, PIECEWISE):
        return atoms.origin.error(f"{where}, which reads uncertain values and is not used convexly", MAX.advice)
    remedy = "A term may read uncertain values only affinely, or through max, min and abs."
    return atoms.origin.error(f"{where}, which is not affine in the uncertain values", remedy)


def uncertain_maxima(model: Model, linear: Linear) -> np.ndarray:
    """Return a mask of the terms that are maxima of uncertain values. One with a negative weight is refused."""
    found = (model.columns_of(MAX) & model.columns.varies)[linear.columns]
    for atoms, _, place in model.atoms_in(linear.keep(found & (linear.weights < 0))):
        raise not_affine_error(atoms, int(place[0]))
    return found


def expand_maxima(model: Model, linear: Linear, terms: np.ndarray) -> tuple[np.ndarray, Linear]:
    """Replace each row  rest + w * max(a, b)  by the two rows  rest + w * a  and  rest + w * b.

    `terms` marks at most one maximum in a row. Return the row that each new row comes from, and the new rows.
    """
    maxima, rest = linear.keep(terms), linear.keep(~terms)
    untouched = np.flatnonzero(maxima.lengths == 0)
    owners, parts = [untouched], [rest.take(untouched)]
    for atoms, own, place in model.atoms_in(maxima, MAX):
        term, argument = ragged.items_of(atoms.starts, place)
        owners.append(maxima.rows[own][term])
        parts.append(rest.take(owners[-1]) + atoms.arguments.take(argument) * maxima.weights[own][term])
    order = np.argsort(np.concatenate(owners), kind="stable")
    return np.concatenate(owners)[order], Linear.stack(parts).take(order)


def affine_pieces(model: Model, linear: Linear) -> tuple[np.ndarray, Linear]:
    """Write each row as a maximum of affine pieces. Return the row of each piece, and the pieces."""
    owner = np.arange(len(linear))
    while (found := uncertain_maxima(model, linear)).any():
        if np.bincount(owner).max() > MOST_PIECES:
            atoms, _, _ = next(model.atoms_in(linear.keep(found)))
            remedy = "Give the inner terms adapting variables of their own, or split the rule."
            complaint = f"has more than {MOST_PIECES:,} pieces once {atoms.origin.text} is expanded"
            raise atoms.origin.error(complaint, remedy)
        before = ragged.starts_of(found)
        first_in_row = found & (before[:-1] == before[linear.starts[linear.rows]])
        parent, linear = expand_maxima(model, linear, first_in_row)
        owner = owner[parent]
    return owner, linear


def piece_counts(model: Model, body: Linear) -> np.ndarray:
    """Return how many pieces `affine_pieces` would give each row."""
    logs = np.zeros(len(model.columns))

    def of(linear: Linear) -> np.ndarray:
        return ragged.total(linear.rows, logs[linear.columns], len(linear)).clip(max=100)

    for atoms in model.atoms_of(MAX):
        counts = ragged.total(atoms.owner, np.exp(of(atoms.arguments)), len(atoms))
        logs[atoms.columns] = np.log(counts) * model.columns.varies[atoms.columns]
    return np.exp(of(body)).round()


def independent_parts(model: RobustModel, body: Linear) -> tuple[np.ndarray, Linear]:
    """Add up each row's terms that read the same entry or linked ones. Return the row of each sum, and the sums."""
    terms = Linear.of_columns(body.columns) * body.weights
    term, entry = entries_read(model, terms)
    link = ragged.distinct_pairs(body.rows[term], model.component_of(entry))[2]
    label = ragged.components(term, link, body.terms)
    _, first, part = np.unique(label, return_index=True, return_inverse=True)
    return body.rows[first], terms.sum_by(part, len(first))


def _subexpressions(model: Model, linear: Linear) -> Iterator[tuple[np.ndarray, Linear]]:
    """Yield the rows, and then the arguments of their varying atoms at any depth, each with its outermost row."""
    waiting = [(np.arange(len(linear)), linear)]
    while waiting:
        owner, linear = waiting.pop()
        yield owner, linear
        varying = linear.keep(model.columns.role[linear.columns] == VARYING_ATOM)
        for atoms, terms, place in model.atoms_in(varying):
            row, place, _ = ragged.distinct_pairs(owner[varying.rows[terms]], place)
            pair, argument = ragged.items_of(atoms.starts, place)
            waiting.append((row[pair], atoms.arguments.take(argument)))
            if atoms.kind is COEFFICIENT:
                waiting.append((row, Linear.of_columns(atoms.parameter[place])))


def entries_read(model: Model, linear: Linear, role: int = UNCERTAIN) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct pairs of a row and a column of this role that the row reads, at any depth."""
    rows, entries = [], []
    for owner, part in _subexpressions(model, linear):
        direct = model.columns.role[part.columns] == role
        rows.append(owner[part.rows[direct]])
        entries.append(part.columns[direct])
    return ragged.distinct_pairs(np.concatenate(rows), np.concatenate(entries))[:2]


# This gives what stands for some columns at some points: numbers, or expressions in other columns.
ValuesAt = Callable[[np.ndarray, np.ndarray], np.ndarray | Linear]


def at_points(model: Model, linear: Linear, point: np.ndarray, values: ValuesAt, *, adapting: bool = False) -> Linear:
    """Return row i with the uncertain values of point[i] put in. Nonlinear terms are copied for each point.

    With `adapting`, the variables that adapt are replaced too.
    """
    role = model.columns.role[linear.columns]
    is_given = (role == UNCERTAIN) | (role == ADAPTING) & adapting
    direct, varying = linear.keep(is_given), linear.keep(role == VARYING_ATOM)
    given = (Linear.of(values(direct.columns, point[direct.rows])) * direct.weights).sum_by(direct.rows, len(linear))
    found = linear.keep(~is_given & (role != VARYING_ATOM)) + given
    for atoms, terms, place in model.atoms_in(varying):
        rows = varying.rows[terms]
        place, at, which = ragged.distinct_pairs(place, point[rows])
        copies = atoms.take(place)
        copies.arguments = at_points(model, copies.arguments, at[copies.owner], values, adapting=adapting)
        if copies.kind is PRODUCT:
            value = product(model, copies.origin, copies.frame, copies.argument(0), copies.argument(1))
        elif copies.kind is not COEFFICIENT:
            value = model.define(copies)
        elif (factor := Linear.of(values(copies.parameter, at))).terms:
            value = times_uncertain(model, copies.origin, copies.frame, copies.arguments, factor.columns)
        else:
            value = copies.arguments * factor.constant
        found += (value.take(which) * varying.weights[terms]).sum_by(rows, len(linear))
    return found


def at_samples(model: UncertainModel, linear: Linear, count: int) -> Linear:
    """Return each row at each sample, with the samples running fastest."""
    rows, sample = np.divmod(np.arange(len(linear) * count), count)
    return at_points(model, linear.take(rows), sample, lambda entry, at: model.distributions.samples[entry, at])


def sample_mean(model: UncertainModel, linear: Linear, count: int) -> Linear:
    return at_samples(model, linear, count).sum_by(np.arange(len(linear)).repeat(count), len(linear)) * (1 / count)


def at_point(model: Model, linear: Linear, point: np.ndarray) -> Linear:
    """Return the rows with one value put in for each uncertain entry."""
    return at_points(model, linear, np.zeros(len(linear), int), lambda entry, _: point[entry])


def pieces_of_maxima(model: Model, linear: Linear) -> tuple[np.ndarray, np.ndarray, Linear]:
    """Split sums of maxima. Return the row of each maximum, the maximum of each piece, and the pieces."""
    each = Linear.of_columns(linear.columns) * linear.weights
    return linear.rows, *affine_pieces(model, each)
