"""This module matches the values of a saved plan to a variable, member by member."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.ir.columns import ColumnBlock
from hedgespec.schemas.errors import spec_error


@dataclass(frozen=True)
class Pin:
    """A pin holds the saved values of one variable, at which that variable is to be fixed."""

    values: np.ndarray  # NaN leaves an entry free
    sets: Sequence[str]
    members: Sequence[Sequence[int | str]]  # of each of `sets`
    named: bool = True  # by the user, rather than chosen by default


def pinned_values(pin: Pin, constants: Constants, block: ColumnBlock) -> np.ndarray:
    """Return a value for each of the block's columns."""
    axes, path = constants.axes(block.origin.path), block.origin.path
    own = [axis.set.name for axis in axes]
    if own != list(pin.sets):
        complaint = f"{block.name} is over [{', '.join(own)}] here, and over [{', '.join(pin.sets)}] in the saved plan."
        raise spec_error(complaint, "Name the variables to pin, as in --fix RESULT:size,power.", path)
    places = []
    for axis, saved in zip(axes, pin.members, strict=True):
        known, wanted = {member: k for k, member in enumerate(saved)}, block.frame.indices[axis.index]
        place = np.array([known.get(member, -1) for member in axis.set.labels()], int)[wanted.positions]
        if (place < 0).any():
            complaint = f"The saved plan has no value of {block.name}{block.frame.describe(int(np.argmin(place)))}."
            raise spec_error(complaint, "Name the variables to pin, as in --fix RESULT:size,power.", path)
        places.append(place)
    return np.broadcast_to(np.asarray(pin.values, float)[*places], block.frame.size)
