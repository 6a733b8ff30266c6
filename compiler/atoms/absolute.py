"""This module defines abs(a), which is  max(a, -a)."""

import numpy as np

from hedgespec.compiler.atoms.maximum import INF_ADVICE, MAX
from hedgespec.compiler.ir.atoms import CONVEX, AtomCall, AtomKind, Atoms, Signature
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin


class AbsoluteValue(AtomKind):
    """The absolute value becomes a maximum at once, so no model holds atoms of this kind."""

    name = "abs"
    signature = Signature(1, 1, "never", "abs(x)")
    curvature = CONVEX
    latex = (r"\lvert", r"\rvert")
    is_homogeneous = takes_inf = True

    def apply(self, call: AtomCall) -> Linear:
        value = call.arguments
        if not value.terms:
            return Linear.of(np.abs(value.constant))
        call.undefined(np.isinf(value.constant), f"has inf in {call.origin.text}<at>", INF_ADVICE)
        return absolute(call.model, call.origin, call.frame, value)


ABS = AbsoluteValue()


def absolute(model: Model, origin: Origin, frame: Frame, value: Linear) -> Linear:
    return model.define(Atoms.of(MAX, origin, frame, value, -value))
