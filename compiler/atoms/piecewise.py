"""This module defines the piecewise-linear curve through given breakpoints."""

import math
from typing import NamedTuple

import numpy as np

from hedgespec.compiler.atoms.maximum import MAX, maximum
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import AtomCall, AtomKind, Atoms, Signature
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import Model


class Points(NamedTuple):
    """These are the breakpoints of a block of curves."""

    owner: np.ndarray  # the atom of each point
    x: np.ndarray
    y: np.ndarray


class Segments(NamedTuple):
    """These are the straight segments of a block of curves."""

    owner: np.ndarray  # the atom of each segment
    x: np.ndarray  # where it starts
    y: np.ndarray
    width: np.ndarray
    slope: np.ndarray


class PiecewiseLinear(AtomKind):
    """This atom's arguments are x, and then the x and the y of each breakpoint in turn."""

    name = "piecewise"
    signature = Signature(2, math.inf, "may", "piecewise(x, (xs[j], ys[j]) for j)")
    advice = MAX.advice

    def apply(self, call: AtomCall) -> Linear:
        """Return the curve's value, and add the rows that keep x within the breakpoints."""
        model, origin, frame = call.model, call.origin, call.frame
        curves = _without_repeated_points(Atoms.grouped(self, origin, frame, call.arguments, call.owner))
        x, (owner, xs, _) = curves.argument(0), points(curves)
        low, high = ragged.smallest(owner, xs, frame.size), ragged.largest(owner, xs, frame.size)
        has_terms, tolerance = x.lengths > 0, 1e-5 * np.maximum(np.abs(low), np.abs(high))
        outside = ~has_terms & ((x.constant < low - tolerance) | (x.constant > high + tolerance))
        call.undefined(outside, f"reads {origin.text} beyond its points<at>", "Add a point that covers it.")
        for body in (low - x, x - high):
            model.require("", origin, frame.take(has_terms), body.take(has_terms))
        # A curve of uncertain values can be compiled, and searched by the check, only as a maximum of lines.
        rises, falls = slope_changes(curves)
        of_lines = model.varying(x) & ~(rises & falls) & (curves.counts > 3)
        value = as_maximum(model, curves.take(of_lines)).scatter(of_lines)
        value += model.define(curves.take(~of_lines)).scatter(~of_lines)
        return value + np.where(outside, np.nan, 0)

    def value(self, atoms: Atoms, arguments: np.ndarray) -> np.ndarray:
        first, (owner, xs, _, width, slope) = atoms.starts[:-1], segments(atoms)
        climbed = slope * np.clip(arguments[first][owner] - xs, 0, width)
        return arguments[first + 2] + ragged.total(owner, climbed, len(atoms))

    def bounds(self, atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        owner, _, ys = points(atoms)
        return ragged.smallest(owner, ys, len(atoms)), ragged.largest(owner, ys, len(atoms))


PIECEWISE = PiecewiseLinear()


def _places_of_x(curves: Atoms) -> np.ndarray:
    return np.flatnonzero((np.arange(len(curves.arguments)) - curves.starts[curves.owner]) % 2 == 1)


def points(curves: Atoms) -> Points:
    places = _places_of_x(curves)
    return Points(curves.owner[places], curves.arguments.constant[places], curves.arguments.constant[places + 1])


def segments(curves: Atoms) -> Segments:
    owner, xs, ys = points(curves)
    left = np.flatnonzero(owner[1:] == owner[:-1])
    width = xs[left + 1] - xs[left]
    return Segments(owner[left], xs[left], ys[left], width, (ys[left + 1] - ys[left]) / width)


def slope_changes(curves: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the curves whose slope rises somewhere, and a mask of those whose slope falls somewhere."""
    owner, _, _, _, slope = segments(curves)
    change = np.diff(slope, prepend=0) * (np.diff(owner, prepend=-1) == 0)
    rises, falls = (ragged.mask_of(owner[sign * change > 1e-12 * np.abs(slope)], len(curves)) for sign in (1, -1))
    return rises, falls


def as_maximum(model: Model, curves: Atoms) -> Linear:
    """Return each convex curve as the largest of its segments' lines, and each concave one as the smallest."""
    sign = np.where(slope_changes(curves)[1], -1.0, 1.0)
    owner, xs, ys, _, slope = segments(curves)
    new = (np.diff(owner, prepend=-1) != 0) | (np.abs(np.diff(slope, prepend=0)) > 1e-12 * np.abs(slope))
    lines = ((curves.argument(0).take(owner) - xs) * slope + ys) * sign[owner]
    return maximum(model, curves.origin, curves.frame, lines.take(new), owner[new]) * sign


def _without_repeated_points(curves: Atoms) -> Atoms:
    """Drop repeated breakpoints. Refuse a curve that has none, or whose x does not increase."""
    origin, frame, (owner, xs, ys) = curves.origin, curves.frame, points(curves)
    if (empty := curves.counts == 1).any():
        raise origin.error(f"gives piecewise no point{frame.describe(int(np.argmax(empty)))}", "Give it at least one.")
    follows, rise = np.diff(owner, prepend=-1) == 0, np.diff(xs, prepend=0)
    repeated = follows & (rise == 0) & (np.diff(ys, prepend=0) == 0)
    if (wrong := follows & (rise <= 0) & ~repeated).any():
        k = int(np.argmax(wrong))
        where = f"{frame.describe(owner[k])}: {xs[k]:g} follows {xs[k - 1]:g}"
        remedy = "List the points from left to right, with one y for each x."
        raise origin.error(f"has points in {origin.text} whose x does not rise{where}", remedy)
    places = _places_of_x(curves)[repeated]
    kept = ~ragged.mask_of(np.append(places, places + 1), len(curves.arguments))
    return Atoms.grouped(PIECEWISE, origin, frame, curves.arguments.take(kept), curves.owner[kept])
