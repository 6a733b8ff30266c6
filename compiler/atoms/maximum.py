"""This module defines max(a, b, ...). `min`, `abs` and convex piecewise-linear curves are written with it."""

import math
from collections.abc import Callable

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import CONVEX, AtomCall, AtomKind, Atoms, Signature
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import ConicModel, Model
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.records import Rewrite

INF_ADVICE = "inf may only leave a bound open. Rule the case out with a condition, or give a finite number."
EPIGRAPH = Rewrite(
    "epigraph",
    "epigraph",
    """
    Each maximum that comes from `TERM` becomes a variable that lies above all its pieces `a[j]`:
        max(a[j] for j) becomes value
        [above] a[j] <= value for j
    A minimum is `-max(-a, -b)`, and an absolute value is `max(a, -a)`. A piece that is data becomes a bound.
    In the objective, one piece may first be subtracted from all of them and added outside the maximum.
    [!value] A later rewrite bounds this same variable from above, and lists it among its blocks.
    """,
    "nothing gains from a larger variable",
    symbols={"value": "y"},
)


class Maximum(AtomKind):
    """This atom is the largest of its arguments."""

    name = "max"
    signature = Signature(1, math.inf, "may", "max(a, b) or max(x[t] for t)")
    curvature = CONVEX
    latex = (r"\max\lbrace", r"\rbrace")
    rewrite = EPIGRAPH
    advice = "Minimise max and abs, or keep them on the smaller side of <=. For min it is the reverse."
    is_homogeneous = takes_inf = True

    def apply(self, call: AtomCall) -> Linear:
        return largest_argument(call, self.name)

    def value(self, atoms: Atoms, arguments: np.ndarray) -> np.ndarray:
        return ragged.largest(atoms.owner, arguments, len(atoms))

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return np.ones(len(atoms.arguments), int)

    def bounds(self, atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        least = self.value(atoms, atoms.arguments.lowest(*bounds))
        if (pair := atoms.counts == 2).any():  # max(a, b) >= (a + b) / 2, which shows that abs is not negative
            middle = (0.5 * atoms.arguments).sum_by(atoms.owner, len(atoms)).lowest(*bounds)
            least = np.where(pair, np.maximum(least, middle), least)
        return least, self.value(atoms, atoms.arguments.highest(*bounds))

    def valid_inequalities(self, atoms: Atoms) -> list[Linear]:
        return [atoms.arguments - atoms.value.take(atoms.owner)]

    def conic_form(self, model: ConicModel, atoms: Atoms) -> Linear:
        """Require  y >= a  for each argument a. An argument that is data becomes a bound."""
        known = atoms.arguments.lengths == 0
        np.maximum.at(model.columns.lower, atoms.columns[atoms.owner[known]], atoms.arguments.constant[known])
        above = atoms.arguments - atoms.value.take(atoms.owner)
        model.require("above", atoms.origin, atoms.frame.take(atoms.owner[~known]), above.take(~known))
        return atoms.value


MAX = Maximum()


def maximum(model: Model, origin: Origin, frame: Frame, arguments: Linear, owner: np.ndarray) -> Linear:
    """Return the largest of the rows that each owner has. A single row needs no atom."""
    alone = np.bincount(owner, minlength=frame.size) == 1
    several = Atoms.grouped(MAX, origin, frame, arguments, owner).take(~alone)
    single = arguments.take(alone[owner]).sum_by(owner[alone[owner]], frame.size)
    return single + model.define(several).scatter(~alone)


def largest_argument(call: AtomCall, name: str) -> Linear:
    """Return the maximum of a call, which may have no argument, several that are data, or infinite ones."""
    values, owner, size, text = call.arguments, call.owner, call.frame.size, call.origin.text
    empty = np.bincount(owner, minlength=size) == 0
    call.undefined(empty, f"takes {name} of nothing<at>, in {text}", "Rule the case out with a condition.")
    # Of the arguments that are data only the largest matters, and it is dropped too if it is -inf.
    is_data = values.lengths == 0
    of_data = np.where(empty, np.nan, ragged.largest(owner[is_data], values.constant[is_data], size))
    has_terms = ragged.mask_of(owner[~is_data], size)
    if not has_terms.any():
        return Linear.of(of_data)
    infinite = np.isinf(values.constant) & (~is_data | (values.constant > 0) & has_terms[owner])
    call.undefined(ragged.mask_of(owner[infinite], size), f"has inf in {text}<at>", INF_ADVICE)
    with_data = np.flatnonzero(~has_terms | (of_data != -np.inf))
    arguments = Linear.stack([values.take(~is_data), Linear.of(of_data[with_data])])
    return maximum(call.model, call.origin, call.frame, arguments, np.append(owner[~is_data], with_data))
