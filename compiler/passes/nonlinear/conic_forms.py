"""This pass replaces convex and concave terms by the conic forms that their own modules give."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis import bounds
from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.atoms import KINDS, MAX, NORM, SQUARE
from hedgespec.compiler.ir.atoms import CONVEX, AtomKind, Atoms
from hedgespec.compiler.ir.columns import ATOM
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import ConicModel
from hedgespec.compiler.ir.phases import REDUNDANT_MAXIMA, DeterministicModel
from hedgespec.compiler.passes.contracts import compiler_pass

# The other kinds are written with these, which have passes of their own that find smaller forms.
BASIC = (MAX, NORM, SQUARE)
COMPOSITE = tuple(kind for kind in KINDS if kind.rewrite and kind not in BASIC)


@compiler_pass(DeterministicModel, takes=COMPOSITE, adds=(*BASIC, *COMPOSITE, REDUNDANT_MAXIMA))
def conic_forms(model: ConicModel) -> None:
    """Replace each composite term that is used as its curvature allows. Its conic form may hold further ones."""
    while found := list(convexly_used(model, *COMPOSITE)):
        for atoms, which in found:
            _write_conic_form(model, atoms, which)


def convexly_used(model: ConicModel, *kinds: AtomKind) -> Iterator[tuple[Atoms, np.ndarray]]:
    """Yield each block of these kinds, with a mask of its atoms that are used as their curvature allows."""
    for atoms, required in atoms_in_use(model, *kinds):
        which = (required == atoms.kind.curvature) & ~model.columns.varies[atoms.columns]
        if which.any():
            yield atoms, which


def _write_conic_form(model: ConicModel, block: Atoms, which: np.ndarray) -> None:
    assert block.kind.rewrite
    with model.rewriting(block.origin, block.kind.rewrite):
        atoms = block.take(which)
        form = atoms.kind.conic_form(model, replace(atoms, arguments=_affine_arguments(model, atoms)))
        is_own = np.zeros(len(model.columns), bool)
        is_own[atoms.columns] = True
        if (form - atoms.value).is_zero().all():
            model.convert_to_variables(block, which)
        elif any(other.arguments.reads(is_own).any() for other in (*model.atoms, *model.converted_atoms)):
            # The outer term may need this one's bounds, for its sign or a big-M. The conic form would lose them.
            model.require("epigraph", atoms.origin, atoms.frame, _sign(atoms.kind) * (form - atoms.value))
            model.convert_to_variables(block, which)
        else:
            model.substitute(model.remove_atoms(block, which).columns, form)


def _affine_arguments(model: ConicModel, atoms: Atoms) -> Linear:
    """Return the arguments, with an epigraph variable for each nonlinear one in which its atom is monotone.

    A conic form may use an argument in both directions, and the terms inside it would then not be used convexly.
    """
    is_nonlinear = atoms.arguments.reads(model.columns.role == ATOM)
    if not is_nonlinear.any():
        return atoms.arguments
    known = bounds.declared(model)
    direction = _sign(atoms.kind) * atoms.kind.monotonicity(atoms, lambda: known)
    which = is_nonlinear & (direction != 0)
    inner, frame = atoms.arguments.take(which), atoms.frame.take(atoms.owner[which])
    epigraph = model.variable("argument", atoms.origin, frame, inner.lowest(*known), inner.highest(*known))
    model.require("argument", atoms.origin, frame, (inner - epigraph) * direction[which])
    return atoms.arguments * ~which + epigraph.scatter(which)


def _sign(kind: AtomKind) -> float:
    return 1.0 if kind.curvature == CONVEX else -1.0
