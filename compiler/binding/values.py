"""This module defines the value of an expression on a frame: data, or affine expressions in the model's columns."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from hedgespec.compiler.ir.linear import Linear

Value = np.ndarray | Linear  # data may be a single number that stands for all rows


class Allow(IntEnum):
    """This says which faults give NaN and no error."""

    NOTHING = 0
    UNDEFINED = 1  # 0 / 0, and the like
    ABSENT = 2  # also an entry that does not exist


def numbers(value: np.ndarray, size: int) -> np.ndarray:
    return np.broadcast_to(value, size)


def constant_of(value: Value) -> np.ndarray:
    return value.constant if isinstance(value, Linear) else value


def take_rows(value: Value, rows: np.ndarray) -> Value:
    return value.take(rows) if isinstance(value, Linear) else value[rows] if value.ndim else value


def merge_rows(parts: Sequence[tuple[np.ndarray, Value]]) -> Value:
    """Return one value from several, each on the rows of its mask. Rows that none has are undefined."""
    for rows, value in parts:
        if rows.all():
            return value
    size = len(parts[0][0])
    constant = np.full(size, np.nan)
    for rows, value in parts:
        constant[rows] = constant_of(value)
    linears = [(np.flatnonzero(rows), value) for rows, value in parts if isinstance(value, Linear)]
    if not linears:
        return constant
    owner = np.concatenate([rows for rows, _ in linears])
    return Linear.stack([value for _, value in linears]).sum_by(owner, size).with_constant(constant)


def read_unknown(flat: np.ndarray) -> np.ndarray:
    """Read a declaration that has no value, or none yet."""
    return np.full(len(flat), np.nan)
