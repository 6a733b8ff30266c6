"""The master problem of a decomposition, which grows as the subproblems add columns and rows to it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import vstack

from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.program import Program, widened


@dataclass
class Master:
    program: Program
    copies: list[tuple[int, int]] = field(default_factory=list)  # of second stages: which one, and its first row

    @property
    def width(self) -> int:
        return len(self.program.cost)

    def add_columns(self, blocks: np.ndarray) -> Linear:
        """Free columns without cost, one for each of `blocks`."""
        program, count, width = self.program, len(blocks), self.width + len(blocks)
        zeros = np.zeros(count)
        self.program = replace(
            program,
            cost=np.append(program.cost, zeros),
            lower=np.append(program.lower, zeros - np.inf),
            upper=np.append(program.upper, zeros + np.inf),
            integer=np.append(program.integer, zeros > 0),
            matrix=widened(program.matrix, width),
            squares=None if program.squares is None else np.append(program.squares, zeros),
            cones=tuple(family.widened(width) for family in program.cones),
            blocks=None if program.blocks is None else np.append(program.blocks, blocks),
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
