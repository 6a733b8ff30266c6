"""This module finds the norm balls that enclose linked uncertain entries, since a ball can be sampled directly."""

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
    """These are norm balls. Ball i is  sum(|(u[entry] - centre) / scale| ^ power) <= 1  over the items of `row` i.

    An item that is not `signed` lies on one side of its centre only: the side to which its scale points.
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
        """Draw uniform points, with a row for each item. The terms of a ball and its slack are Dirichlet."""
        balls, ball = np.unique(self.row, return_inverse=True)
        parts = rng.standard_gamma(1 / self.power[:, None], (len(ball), count))
        totals = rng.standard_exponential((len(balls), count))
        np.add.at(totals, ball, parts)
        side = np.where(self.signed[:, None] & (rng.random(parts.shape) < 0.5), -1, 1)
        return self.centre[:, None] + self.scale[:, None] * side * (parts / totals[ball]) ** (1 / self.power[:, None])


def balls_of(model: Model, body: Linear, low: np.ndarray, high: np.ndarray) -> Balls:
    """Return the rows  body <= 0  that are a budget or an axis-parallel ellipsoid, without constant entries."""
    linear = body.keep(model.columns.role[body.columns] == UNCERTAIN)
    # A linear term is measured from the bound at which it is least. `recognised` counts the terms that fit a ball.
    end = np.where(linear.weights > 0, low[linear.columns], high[linear.columns])
    budget = -body.constant - ragged.total(linear.rows, linear.weights * end, len(body))
    ones, recognised = np.ones(linear.terms), linear.lengths.astype(float)
    parts = [(linear.rows, linear.columns, end, budget[linear.rows] / linear.weights, ones, ones < 0)]
    for atoms, terms, place in model.atoms_in(body, MAX, SQUARE, NORM):
        own, row, weight = atoms.take(place), body.rows[terms], body.weights[terms]
        arguments = own.arguments
        simple = (arguments.lengths == 1) & (arguments.count(model.columns.role[arguments.columns] == UNCERTAIN) == 1)
        fits = ~own.any(~simple) & (weight > 0) & (budget[row] > 0)
        if own.kind is MAX:  # Of the maxima, only abs fits.
            fits &= (own.counts == 2) & arguments.sum_by(own.owner, len(own)).is_zero()
        elif own.kind is NORM:
            fits &= body.lengths[row] == 1
        recognised += ragged.total(row, fits, len(body))
        own, row, share = own.take(fits), row[fits], (budget[row] / weight)[fits]
        arguments, owner = (own.argument(0), np.arange(len(own))) if own.kind is MAX else (own.arguments, own.owner)
        scale = (np.sqrt(share) if own.kind is SQUARE else share)[owner] / arguments.weights
        power = np.full(len(owner), 1.0 if own.kind is MAX else 2.0)
        parts.append((row[owner], arguments.columns, -arguments.constant / arguments.weights, scale, power, power > 0))
    found = Balls(*map(np.concatenate, zip(*parts, strict=True)))
    found = found.take(((recognised == body.lengths) & (budget > 0))[found.row] & (low < high)[found.entry])
    distinct = np.bincount(ragged.distinct_pairs(found.row, found.entry)[0], minlength=len(body))
    return found.take((distinct == np.bincount(found.row, minlength=len(body)))[found.row])
