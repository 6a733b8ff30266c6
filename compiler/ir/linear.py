"""This module defines vectors of affine expressions, which the binder makes and the passes rewrite."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hedgespec.compiler.ir import ragged
from hedgespec.schemas.limits import TERMS

# Columns are added all the time, so every matrix is as wide as an index allows. No operation's cost depends on it.
WIDTH = 2**31 - 2
# Terms that cancel to within this share of their sizes count as 0, since scaling would magnify the rounding error.
ROUNDING = 1e-13

Numbers = np.ndarray | float


class Bounds(NamedTuple):
    """These are a lower and an upper bound for each column."""

    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Linear:
    """This is a vector of affine expressions, stored as the rows of a sparse matrix with a constant for each.

    Row i is  constant[i] + sum(weights[k] * x[columns[k]] for k in starts[i]:starts[i+1]). Within a row the columns
    ascend, and no weight is 0. The arrays are shared, and never changed.
    """

    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    constant: np.ndarray

    __array_ufunc__ = None  # so that array * Linear comes here

    @staticmethod
    def of(constant: Numbers | Linear, size: int | None = None) -> Linear:
        if isinstance(constant, Linear):
            return constant
        values = np.asarray(constant, float)
        values = values if size is None else np.broadcast_to(values, size)
        return Linear(np.zeros(len(values) + 1, np.int32), np.empty(0, np.int32), np.empty(0), values)

    @staticmethod
    def of_columns(columns: np.ndarray) -> Linear:
        """Return a row for each of `columns`, which reads just that column. A negative number gives the row 0."""
        present = columns >= 0
        if present.all():
            starts, read = np.arange(len(columns) + 1, dtype=np.int32), columns
        else:
            starts, read = ragged.starts_of(present).astype(np.int32), columns[present]
        return Linear(starts, read.astype(np.int32, copy=False), np.ones(len(read)), np.broadcast_to(0.0, len(columns)))

    @staticmethod
    def from_terms(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> Linear:
        if (rows[1:] < rows[:-1]).any():
            order = np.argsort(rows, kind="stable")
            columns, weights = columns[order], weights[order]
        return _canonical(ragged.starts_of(np.bincount(rows, minlength=size)), columns, weights, np.zeros(size))

    @staticmethod
    def stack(parts: Sequence[Linear]) -> Linear:
        if len(parts) < 2:
            return parts[0] if parts else Linear.of(np.empty(0))
        offsets = ragged.starts_of(np.array([part.terms for part in parts]))
        TERMS.enforce(offsets[-1], "The model")
        ends = [part.starts[1:] + np.int32(offset) for part, offset in zip(parts, offsets, strict=False)]
        arrays = (np.concatenate([getattr(part, key) for part in parts]) for key in ("columns", "weights", "constant"))
        return Linear(np.concatenate([np.zeros(1, np.int32), *ends]), *arrays)

    @staticmethod
    def interleave(parts: Sequence[Linear]) -> Linear:
        """Return row 0 of each part, then row 1 of each, and so on."""
        order = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()
        return Linear.stack(parts).take(order) if len(parts) > 1 else parts[0]

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def terms(self) -> int:
        return len(self.columns)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def rows(self) -> np.ndarray:
        """Return the row of each term."""
        return ragged.owners_of(self.lengths)

    def matrix(self, width: int = WIDTH) -> csr_array:
        return csr_array((self.weights, self.columns, self.starts), shape=(len(self), width))

    def with_constant(self, constant: Numbers) -> Linear:
        return Linear(self.starts, self.columns, self.weights, np.broadcast_to(np.asarray(constant, float), len(self)))

    def __add__(self, other: Linear | Numbers) -> Linear:
        return self._combined(other, operator.add)

    def __sub__(self, other: Linear | Numbers) -> Linear:
        return self._combined(other, operator.sub)

    def _combined(self, other: Linear | Numbers, combine: Callable[[Any, Any], Any]) -> Linear:
        if not isinstance(other, Linear):
            return self.with_constant(combine(self.constant, other))
        constant = combine(_compact(self.constant), _compact(other.constant))
        sign = combine(0.0, 1.0)
        if not (self.terms and other.terms):
            return (self if self.terms else other if sign > 0 else -other).with_constant(constant)
        TERMS.enforce(self.terms + other.terms, "The model")
        both = combine(self.matrix(), other.matrix())
        if both.nnz < self.terms + other.terms:
            both = _with_sizes(self.matrix()) + _with_sizes((other * sign).matrix())
            return _without_rounding(both, self.constant).with_constant(constant)
        return Linear(both.indptr, both.indices, both.data, self.constant).with_constant(constant)

    def __mul__(self, factor: Numbers) -> Linear:
        factor = _compact(factor)
        spread = factor if np.ndim(factor) == 0 or self.terms == 0 else np.repeat(factor, self.lengths)
        weights = self.weights * spread if self.terms else self.weights
        constant = np.broadcast_to(_compact(self.constant) * factor, len(self))
        scaled = Linear(self.starts, self.columns, weights, constant)
        return scaled if weights.all() else scaled.keep(weights != 0)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Linear:
        return self * -1.0

    def __rsub__(self, other: Numbers) -> Linear:
        return -self + other

    def take(self, rows: np.ndarray) -> Linear:
        """Return the rows that a mask selects, or those listed, which may repeat."""
        if rows.dtype == bool:
            return self if rows.all() else self.take(np.flatnonzero(rows))
        if not self.terms or not len(rows):
            return Linear.of(self.constant[rows])
        TERMS.enforce((self.starts[rows + 1] - self.starts[rows]).sum(dtype=np.int64), "The model")
        taken = self.matrix()[rows.astype(np.int32, copy=False)]
        return Linear(taken.indptr, taken.indices, taken.data, self.constant[rows])

    def keep(self, terms: np.ndarray) -> Linear:
        """Return the rows with only the terms that the mask selects, and with their constants."""
        starts = ragged.starts_of(terms)[self.starts].astype(np.int32)
        return Linear(starts, self.columns[terms], self.weights[terms], self.constant)

    def sum_by(self, owner: np.ndarray, size: int) -> Linear:
        """Return `size` rows, of which row i is the sum of the rows whose owner is i."""
        if (owner[1:] < owner[:-1]).any():
            order = np.argsort(owner, kind="stable")
            return self.take(order).sum_by(owner[order], size)
        starts = self.starts[np.searchsorted(owner, np.arange(size + 1, dtype=owner.dtype))]
        constant = ragged.total(owner, self.constant, size) if self.constant.any() else np.broadcast_to(0.0, size)
        return _canonical(starts, self.columns, self.weights, constant)

    def scatter(self, mask: np.ndarray) -> Linear:
        """Return these rows at the positions that the mask selects, with 0 elsewhere."""
        return self.sum_by(np.flatnonzero(mask), len(mask))

    def total(self) -> Linear:
        return self.sum_by(np.zeros(len(self), np.int32), 1)

    def count(self, terms: np.ndarray) -> np.ndarray:
        """Return how many terms of each row the mask selects."""
        return np.diff(ragged.starts_of(terms)[self.starts])

    def reads(self, columns: np.ndarray) -> np.ndarray:
        """Return a mask of the rows that read a column which the mask `columns` selects."""
        return self.count(columns[self.columns]) > 0

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.constant + self.matrix(len(x)) @ x if self.terms else self.constant

    def highest(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the largest value of each row with the columns between their bounds."""
        ends = np.where(self.weights > 0, upper[self.columns], lower[self.columns])
        return self.constant + ragged.total(self.rows, self.weights * ends, len(self))

    def lowest(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return self.highest(upper, lower)

    def sign(self, bounds: Bounds) -> np.ndarray:
        """Return 1 for a row that is never negative within the bounds, -1 if it is never positive, and else 0."""
        return np.where(self.lowest(*bounds) >= 0, 1, np.where(self.highest(*bounds) <= 0, -1, 0))

    def substitute(self, columns: np.ndarray, values: Linear) -> Linear:
        """Return the rows with each of the sorted `columns` replaced by its row of `values`."""
        if not len(columns) or not ((self.columns >= columns[0]) & (self.columns <= columns[-1])).any():
            return self
        place = ragged.find(columns, self.columns)
        hit = place >= 0
        return self.keep(~hit) + (values.take(place[hit]) * self.weights[hit]).sum_by(self.rows[hit], len(self))

    def renumbered(self, number: np.ndarray) -> Linear:
        return _canonical(self.starts, number[self.columns], self.weights, self.constant)

    def is_zero(self) -> np.ndarray:
        return (self.lengths == 0) & (np.abs(self.constant) < 1e-12)

    def leading_weights(self) -> np.ndarray:
        """Return the first weight of each row, or 1 if it has none."""
        return np.where(self.lengths > 0, np.append(self.weights, 1.0)[self.starts[:-1]], 1.0)

    def parallel_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return for each row the first row of which it is a multiple, and the factor."""
        leading = self.leading_weights()
        normalised = self * (1 / leading)
        # Rows are grouped by a hash, and then compared term by term, so a collision only loses a match.
        keys = np.random.default_rng(0).uniform(0.5, 1.5, self.columns.max(initial=0) + 1)
        fraction, exponent = np.frexp(normalised.at(keys))
        _, first, group = np.unique(np.ldexp(fraction.round(12), exponent), return_index=True, return_inverse=True)
        match = first[group]
        later = np.flatnonzero(match != np.arange(len(self)))
        a, b = normalised.take(later), normalised.take(match[later])
        alike = (a.lengths == b.lengths) & np.isclose(a.constant, b.constant, rtol=ROUNDING, atol=0)
        a, b = a.take(alike), b.take(alike)
        differs = (a.columns != b.columns) | (abs(a.weights - b.weights) > ROUNDING * abs(a.weights))
        alike[alike] = a.count(differs) == 0
        match[later[~alike]] = later[~alike]
        return match, leading / leading[match]

    def equal_rows(self) -> np.ndarray:
        """Return a number for each row, which it shares with the rows that equal it."""
        group, factor = self.with_constant(0.0).parallel_rows()  # A large constant would hide the terms in a hash.
        for values in (factor, self.constant):
            group = ragged.distinct_pairs(group, ragged.equal_values(values))[2]
        return group


def _compact(values: Numbers) -> Numbers:
    """Return the one number that a broadcast array repeats. Most constants are such a 0, and take no memory."""
    return values[0] if isinstance(values, np.ndarray) and values.strides == (0,) and len(values) else values


def _canonical(starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, constant: np.ndarray) -> Linear:
    """Sort each row's terms, add up those on one column, and drop what cancels."""
    given = Linear(starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False), weights, constant)
    if given.matrix().has_canonical_format:
        return given if weights.all() else given.keep(weights != 0)
    matrix = given.matrix().sorted_indices()
    if matrix.has_canonical_format:
        ordered = Linear(matrix.indptr, matrix.indices, matrix.data, constant)
        return ordered if weights.all() else ordered.keep(matrix.data != 0)
    matrix = _with_sizes(matrix)
    matrix.sum_duplicates()
    return _without_rounding(matrix, constant)


def _with_sizes(matrix: csr_array) -> csr_array:
    """Put each weight's absolute value in an imaginary part, so that one summation adds up both."""
    data = np.empty(matrix.nnz, complex)
    data.real, data.imag = matrix.data, np.abs(matrix.data)
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _without_rounding(sums: csr_array, constant: np.ndarray) -> Linear:
    merged = Linear(sums.indptr, sums.indices, np.ascontiguousarray(sums.data.real), constant)
    lost = np.abs(merged.weights) <= ROUNDING * sums.data.imag
    return merged.keep(~lost | np.isinf(merged.weights)) if lost.any() else merged
