"""This module holds the columns of a model, which are decisions, uncertain values and nonlinear terms alike."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Numbers
from hedgespec.compiler.ir.origin import Origin
from hedgespec.schemas.limits import ENTRIES

# These are the roles of a column. From UNCERTAIN on, its value varies with the uncertain values.
# A column that is MERGED has been replaced by another one, and nothing reads it.
MERGED, DECISION, ATOM, UNCERTAIN, ADAPTING, VARYING_ATOM = range(-1, 5)


@dataclass(frozen=True)
class ColumnBlock:
    """A block is a run of columns from one declaration or one rewrite, with a column for each row of `frame`."""

    name: str
    origin: Origin
    frame: Frame
    start: int
    declared: bool  # by the author, so it stays even if no row reads it

    @property
    def columns(self) -> np.ndarray:
        return np.arange(self.start, self.start + self.frame.size, dtype=np.int32)


class Columns:
    """This table holds the bounds, the integrality and the role of each column. No column is ever renumbered."""

    def __init__(self) -> None:
        self.blocks: list[ColumnBlock] = []
        self._size = 0
        self._arrays = [np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0, np.int8)]

    def __len__(self) -> int:
        return self._size

    @property
    def lower(self) -> np.ndarray:
        return self._arrays[0][: self._size]

    @property
    def upper(self) -> np.ndarray:
        return self._arrays[1][: self._size]

    @property
    def integer(self) -> np.ndarray:
        return self._arrays[2][: self._size]

    @property
    def role(self) -> np.ndarray:
        return self._arrays[3][: self._size]

    @property
    def varies(self) -> np.ndarray:
        return self.role >= UNCERTAIN

    @property
    def binary(self) -> np.ndarray:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def block_numbers(self) -> np.ndarray:
        """Return the position in `blocks` of each column's block."""
        numbers = np.arange(len(self.blocks), dtype=np.min_scalar_type(len(self.blocks)))
        return np.repeat(numbers, [block.frame.size for block in self.blocks])

    def reserve(self, size: int) -> None:
        ENTRIES.enforce(size, "The model")
        if size > len(self._arrays[0]):
            grown = [np.empty(max(size, 2 * self._size), old.dtype) for old in self._arrays]
            for new, old in zip(grown, self._arrays, strict=True):
                new[: self._size] = old[: self._size]
            self._arrays = grown

    def add(
        self,
        name: str,
        origin: Origin,
        frame: Frame,
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        *,
        integer: bool = False,
        role: int | np.ndarray = DECISION,
        declared: bool = False,
    ) -> ColumnBlock:
        start, end = self._size, self._size + frame.size
        self.reserve(end)
        for array, values in zip(self._arrays, (lower, upper, integer, role), strict=True):
            array[start:end] = values
        self._size = end
        self.blocks.append(ColumnBlock(name, origin, frame, start, declared))
        return self.blocks[-1]

    def make_certain(self) -> None:
        """Treat the uncertain values, and all that depends on them, as decisions."""
        self.role[:] = np.where(np.isin(self.role, (ATOM, VARYING_ATOM)), ATOM, DECISION)

    def block_of(self, column: int) -> ColumnBlock:
        return self.blocks[int(np.searchsorted([block.start for block in self.blocks], column, "right")) - 1]

    def describe(self, column: int) -> str:
        """Return a column's name for a message, such as level[3]."""
        block = self.block_of(column)
        if not block.declared:
            return block.origin.text
        members = ", ".join(map(str, block.frame.members(column - block.start).values()))
        return f"{block.name}[{members}]" if members else block.name

    def copy(self, *, only_to_add: bool = False) -> Columns:
        """Return a copy. With `only_to_add` it shares the arrays until it first grows, so none may be changed."""
        other = copy.copy(self)
        own = [array[: self._size] for array in self._arrays]
        other.blocks, other._arrays = list(self.blocks), own if only_to_add else [array.copy() for array in own]
        return other
