"""The bounds that a model implies. A big-M comes from these, and never from a guess."""

from typing import NamedTuple

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model

TIGHTENING_ROUNDS = 30  # rounds that make some bound finite do not count: a chain of steps may be any length


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


def declared(model: Model) -> Bounds:
    """The columns' own bounds, and what they make of each nonlinear term."""
    bounds = Bounds(model.columns.lower.copy(), model.columns.upper.copy())
    for _ in range(2):  # a pass may make an atom after one that reads it
        _through_atoms(model, bounds)
    return bounds


def implied(model: Model) -> Bounds:
    """Bounds from the rows too, through other columns, repeatedly."""
    bounds = declared(model)
    body = Linear.stack(_facts(model))
    readers = body.matrix(len(model.columns)).tocsc()
    changed, rounds = np.arange(len(model.columns)), 0
    while len(changed) and rounds < TIGHTENING_ROUNDS:
        changed, opened = _through_rows(body.take(np.unique(readers[:, changed].indices)), bounds)
        if not opened:
            more, opened = _through_atoms(model, bounds)
            changed = np.union1d(changed, more)
        rounds += not opened
    return bounds


def _facts(model: Model) -> list[Linear]:
    """Rows that are at most 0 on every plan."""
    facts = [rows.body for rows in model.rows] + [-rows.body for rows in model.rows if rows.equal]
    for atoms in model.defined + model.atoms:
        value = atoms.value.take(atoms.owner)
        if atoms.kind in ("max", "norm"):
            facts.append(atoms.arguments - value)
        if atoms.kind == "norm":
            facts.append(-atoms.arguments - value)
        if atoms.kind == "square":  # |a| <= (1 + a^2) / 2
            facts += [sign * atoms.arguments - 0.5 * value - 0.5 for sign in (1.0, -1.0)]
    for cones in model.cones:
        if cones.kind != "exponential":
            first = np.repeat(cones.starts[:-1], np.diff(cones.starts))
            head = cones.body.take(first)
            rest = np.arange(len(first)) > first + (cones.kind == "rotated")
            if cones.kind == "rotated":  # sqrt(u * v) <= (u + v) / 2
                head = 0.5 * (head + cones.body.take(first + 1))
            facts += [(sign * cones.body - head).take(rest) for sign in (1.0, -1.0)]
    return facts


def _through_rows(body: Linear, bounds: Bounds) -> tuple[np.ndarray, bool]:
    """In  w * x + others <= 0,  w * x is at most minus the least that the others can be."""
    rows, rising = body.rows, body.weights > 0
    least = body.weights * np.where(rising, bounds.lower[body.columns], bounds.upper[body.columns])
    unbounded = np.isinf(least)
    least[unbounded] = 0
    others = (ragged.total(rows, least, len(body)) + body.constant)[rows] - least
    rounding = 1e-14 * (ragged.total(rows, np.abs(least), len(body)) + np.abs(body.constant))[rows]
    usable = (body.count(unbounded)[rows] == unbounded) & np.isfinite(others)
    columns, rising = body.columns[usable], rising[usable]
    limit = (np.where(np.abs(others) > rounding, rounding, 0) - others)[usable] / body.weights[usable]
    columns, which = np.unique(columns, return_inverse=True)
    upper = ragged.smallest(which[rising], limit[rising], len(columns))
    return _tighten(bounds, columns, ragged.largest(which[~rising], limit[~rising], len(columns)), upper)


def _through_atoms(model: Model, bounds: Bounds) -> tuple[np.ndarray, bool]:
    blocks = sorted(filter(len, model.defined + model.atoms), key=lambda atoms: atoms.columns[0])
    moves = [_tighten(bounds, atoms.columns, *_range(atoms, bounds)) for atoms in blocks]
    return np.concatenate([np.empty(0, int), *(moved for moved, _ in moves)]), any(opened for _, opened in moves)


def _tighten(bounds: Bounds, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, bool]:
    """The columns that moved, and whether some bound became finite."""
    old_lower, old_upper = bounds.lower[columns], bounds.upper[columns]
    # Bounds that cross mean that there is no plan. The solver will say so, and name the conflict.
    lower = np.minimum(np.fmax(lower, old_lower), old_upper)
    upper = np.maximum(np.fmin(upper, old_upper), lower)
    bounds.lower[columns], bounds.upper[columns] = lower, upper
    with np.errstate(invalid="ignore"):
        moved = (lower - old_lower > 1e-4 * np.abs(lower)) | (old_upper - upper > 1e-4 * np.abs(upper))
    opened = (np.isinf(old_lower) & np.isfinite(lower)) | (np.isinf(old_upper) & np.isfinite(upper))
    return columns[moved], bool(opened.any())


def _range(atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    low, high = atoms.arguments.lowest(*bounds), atoms.arguments.highest(*bounds)
    match atoms.kind:
        case "max":
            least = atoms.evaluate(low)
            if (pair := atoms.counts == 2).any():  # max(a, b) >= (a + b) / 2, which shows that abs is not negative
                middle = (0.5 * atoms.arguments).sum_by(atoms.owner, len(atoms)).lowest(*bounds)
                least = np.where(pair, np.maximum(least, middle), least)
            return least, atoms.evaluate(high)
        case "named":
            return low, high
        case "norm" | "square":
            return atoms.evaluate(np.clip(0, low, high)), atoms.evaluate(np.maximum(-low, high))
        case "product" | "gate":
            with np.errstate(invalid="ignore"):
                corners = np.array([a[0::2] * b[1::2] for a in (low, high) for b in (low, high)])
            corners[np.isnan(corners)] = 0  # 0 * inf
            return corners.min(axis=0), corners.max(axis=0)
        case "piecewise":
            owner, _, ys = atoms.points()
            return ragged.smallest(owner, ys, len(atoms)), ragged.largest(owner, ys, len(atoms))
        case "scenario_worst" | "scenario_expected" | "scenario_cvar":
            return ragged.smallest(atoms.owner, low, len(atoms)), ragged.largest(atoms.owner, high, len(atoms))
    return np.full(len(atoms), -np.inf), np.full(len(atoms), np.inf)
