"""This module holds the master problem of a decomposition, which grows as subproblems add to it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import vstack

from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.decomposition import Responses, StageCopy
from hedgespec.compiler.program import Program, widened


@dataclass
class Master:
    """A master keeps its first rows and columns, and adds others after them."""

    program: Program
    copies: list[StageCopy] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.program.cost)

    def add_columns(self, added: Responses) -> Linear:
        """Add columns that have no cost, and return them."""
        program, count = self.program, len(added.blocks)
        width = self.width + count
        zeros = np.zeros(count)
        self.program = replace(
            program,
            cost=np.append(program.cost, zeros),
            lower=np.append(program.lower, added.lower),
            upper=np.append(program.upper, added.upper),
            integer=np.append(program.integer, added.integer),
            matrix=widened(program.matrix, width),
            squares=None if program.squares is None else np.append(program.squares, zeros),
            cones=tuple(family.widened(width) for family in program.cones),
            blocks=None if program.blocks is None else np.append(program.blocks, added.blocks),
        )
        return Linear.of_columns(np.arange(width - count, width))

    def require(self, body: Linear, equal: np.ndarray | bool = False) -> None:
        """Add the rows  body <= 0,  which are equalities where `equal`."""
        program = self.program
        self.program = replace(
            program,
            matrix=vstack([program.matrix, body.matrix(self.width)], format="csr"),
            row_lower=np.append(program.row_lower, np.where(equal, -body.constant, -np.inf)),
            row_upper=np.append(program.row_upper, -body.constant),
        )
