"""Simple shapes that hold a group of linked entries, and on which a uniform point has a formula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from hedgespec.compiler.atoms import MAX, NORM, SQUARE
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.columns import UNCERTAIN
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model


@dataclass(frozen=True)
class Balls:
    """Ball i is  sum(|(u[entry] - centre) / scale| ^ power) <= 1  over the items whose `row` is i.

    Where an item is not `signed`, only the side of its scale counts.
    """

    row: np.ndarray
    entry: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    signed: np.ndarray

    def take(self, which: np.ndarray) -> "Balls":
        return Balls(*(values[which] for values in vars(self).values()))

    def log_volumes(self, size: int) -> np.ndarray:
        sides = np.log(np.abs(self.scale) * (1 + self.signed)) + gammaln(1 + 1 / self.power)
        return ragged.total(self.row, sides, size) - gammaln(1 + ragged.total(self.row, 1 / self.power, size))

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By item and point. The powers of the coordinates, with what is left of 1, follow a Dirichlet law."""
        balls, ball = np.unique(self.row, return_inverse=True)
        parts = rng.standard_gamma(1 / self.power[:, None], (len(ball), count))
        whole = rng.standard_exponential((len(balls), count))
        np.add.at(whole, ball, parts)
        side = np.where(self.signed[:, None] & (rng.random(parts.shape) < 0.5), -1, 1)
        return self.centre[:, None] + self.scale[:, None] * side * (parts / whole[ball]) ** (1 / self.power[:, None])


def balls_of(model: Model, body: Linear, low: np.ndarray, high: np.ndarray) -> Balls:
    """Those of the rows  body <= 0  that are a budget or an ellipsoid along the axes. Constant entries are left out."""
    plain = body.keep(model.columns.role[body.columns] == UNCERTAIN)
    end = np.where(plain.weights > 0, low[plain.columns], high[plain.columns])
    room = -body.constant - ragged.total(plain.rows, plain.weights * end, len(body))
    ones, understood = np.ones(plain.terms), plain.lengths.astype(float)
    parts = [(plain.rows, plain.columns, end, room[plain.rows] / plain.weights, ones, ones < 0)]
    for atoms, terms, place in model.atoms_in(body, MAX, SQUARE, NORM):
        own, row, weight = atoms.take(place), body.rows[terms], body.weights[terms]
        inner = own.arguments
        simple = (inner.lengths == 1) & (inner.count(model.columns.role[inner.columns] == UNCERTAIN) == 1)
        fits = ~own.any(~simple) & (weight > 0) & (room[row] > 0)
        if own.kind is MAX:  # only abs
            fits &= (own.counts == 2) & inner.sum_by(own.owner, len(own)).is_zero()
        elif own.kind is NORM:
            fits &= body.lengths[row] == 1
        understood += ragged.total(row, fits, len(body))
        own, row, share = own.take(fits), row[fits], (room[row] / weight)[fits]
        inner, owner = (own.argument(0), np.arange(len(own))) if own.kind is MAX else (own.arguments, own.owner)
        scale = (np.sqrt(share) if own.kind is SQUARE else share)[owner] / inner.weights
        power = np.full(len(owner), 1.0 if own.kind is MAX else 2.0)
        parts.append((row[owner], inner.columns, -inner.constant / inner.weights, scale, power, power > 0))
    found = Balls(*map(np.concatenate, zip(*parts, strict=True)))
    found = found.take(((understood == body.lengths) & (room > 0))[found.row] & (low < high)[found.entry])
    distinct = np.bincount(ragged.distinct_pairs(found.row, found.entry)[0], minlength=len(body))
    return found.take((distinct == np.bincount(found.row, minlength=len(body)))[found.row])
