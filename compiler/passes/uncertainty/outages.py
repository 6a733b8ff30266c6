"""This module bounds affine functions of binary uncertain values, on a set whose relaxation has fractional vertices."""

from functools import partial

import numpy as np

from hedgespec.compiler.analysis.expansion import Coefficients
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import DeferredMaxima
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import RobustModel

OUTCOME_SYMBOLS = {"worst_sum": "w", "slope": r"\beta"}
MOST_LISTED_TERMS = 200_000  # of one component's outcomes, in one rule
MOST_LISTED_COMPONENTS = 200


def largest_at_whole_outcomes(model: RobustModel, origin: Origin, frame: Frame, affine: Coefficients) -> Linear:
    """Return an expression whose minimum is the largest  sum(slope * entry)  of each row, one component at a time."""
    linked = model.uncertainty_set
    row, component, owner = ragged.distinct_pairs(affine.row, linked.component[linked.local_index(affine.entry)])
    inner = frame.take(row)
    bound = model.variable("worst_sum", origin, inner)
    by_component = Coefficients(-bound, owner, affine.entry, affine.slope)
    is_listed, components = np.zeros(len(row), bool), np.unique(component)
    for number in components if len(components) <= MOST_LISTED_COMPONENTS else ():
        own = np.flatnonzero(component == number)
        is_listed[own] = _list_outcomes(model, origin, inner.take(own), _rows_of(by_component, own))
    if len(own := np.flatnonzero(~is_listed)):
        _defer(model, origin, inner.take(own), _rows_of(by_component, own))
    return bound.sum_by(row, frame.size)


def _rows_of(affine: Coefficients, rows: np.ndarray) -> Coefficients:
    return affine.take(np.argsort(affine.row, kind="stable")).of_rows(rows, np.ones(len(rows)))


def _list_outcomes(model: RobustModel, origin: Origin, frame: Frame, affine: Coefficients) -> bool:
    """Require the rows at every outcome of their component, if those are few. Return whether they are."""
    read = np.unique(affine.entry)
    entries, outcomes = model.outcomes_of(read)
    if (points := outcomes.listed()) is None:
        return False
    points = np.unique(points[:, np.searchsorted(entries, read)], axis=0)
    if len(points) * (affine.slope.terms + frame.size) > MOST_LISTED_TERMS:
        return False
    row, point = np.divmod(np.arange(frame.size * len(points)), len(points))
    copies = _rows_of(affine, row)
    body = copies.at(points[point[copies.row], np.searchsorted(read, copies.entry)])
    model.require("outcome", origin, frame.take(row), body)
    return True


def _defer(model: RobustModel, origin: Origin, frame: Frame, affine: Coefficients) -> None:
    """Require the rows at one outcome, and leave the others to be added as cuts."""
    slopes = model.variable("slope", origin, frame.take(affine.row))
    model.require("slope", origin, frame.take(affine.row), affine.slope - slopes, equal=True)
    linked = model.uncertainty_set
    worst = partial(linked.maximisers, affine.row, linked.local_index(affine.entry), solve=model.solve)
    at_first = (slopes * worst(np.zeros(len(slopes)))).sum_by(affine.row, frame.size)
    model.require("cut", origin, frame, affine.nominal + at_first)
    model.deferred.maxima.append(DeferredMaxima(affine.nominal.columns, slopes, affine.row, worst))
