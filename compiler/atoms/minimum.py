"""This module defines min(a, b, ...), which is  -max(-a, -b, ...)."""

import math
from dataclasses import replace

from hedgespec.compiler.atoms.maximum import largest_argument
from hedgespec.compiler.ir.atoms import CONCAVE, AtomCall, AtomKind, Signature
from hedgespec.compiler.ir.linear import Linear


class Minimum(AtomKind):
    """The minimum becomes a maximum at once, so no model holds atoms of this kind."""

    name = "min"
    signature = Signature(1, math.inf, "may", "min(a, b) or min(x[t] for t)")
    curvature = CONCAVE
    latex = (r"\min\lbrace", r"\rbrace")
    is_homogeneous = takes_inf = True

    def apply(self, call: AtomCall) -> Linear:
        return -largest_argument(replace(call, arguments=-call.arguments), self.name)


MIN = Minimum()
