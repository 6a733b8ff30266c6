"""Convex and concave terms, each replaced by the conic form that its own module gives."""

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.atoms import KINDS, MAX, NORM, SQUARE
from hedgespec.compiler.ir.atoms import AtomKind
from hedgespec.compiler.ir.model import ConicModel
from hedgespec.compiler.ir.phases import NEEDLESS_MAXIMA, DeterministicModel
from hedgespec.compiler.passes.contracts import compiler_pass

# The other kinds are written with these, which have passes of their own that find smaller forms.
BASIC = (MAX, NORM, SQUARE)
COMPOSITE = tuple(kind for kind in KINDS if kind.rewrite and kind not in BASIC)


@compiler_pass(DeterministicModel, takes=COMPOSITE, adds=(*BASIC, *COMPOSITE, NEEDLESS_MAXIMA))
def conic_forms(model: ConicModel) -> None:
    """Every composite term that is used as its curvature allows. Its conic form may hold further ones."""
    while write_conic_forms(model, *COMPOSITE):
        pass


def write_conic_forms(model: ConicModel, *kinds: AtomKind) -> bool:
    """Replace the atoms of these kinds that are used as their curvature allows, and say whether there were any."""
    found = False
    for atoms, required in atoms_in_use(model, *kinds):
        which = (required == atoms.kind.curvature) & ~model.columns.varies[atoms.columns]
        if not which.any():
            continue
        assert atoms.kind.rewrite
        with model.rewriting(atoms.origin, atoms.kind.rewrite):
            own, found = atoms.take(which), True
            value = atoms.kind.conic_form(model, own)
            if (value - own.value).is_zero().all():
                model.retire(atoms, which)
            else:
                model.substitute(model.claim(atoms, which).columns, value)
    return found
