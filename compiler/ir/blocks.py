"""The kinds of statement that a model holds. Each block is one template, for all its members at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.ir.atoms import Origin
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.program import ConeKind


@dataclass(eq=False)
class Rows:
    """body <= 0, or body == 0. A row whose body varies holds for every uncertain value."""

    origin: Origin
    frame: Frame
    body: Linear
    equal: bool = False
    label: str = ""  # what a row that a pass adds is for; the author's own rows have none, and a conflict may name them
    flipped: bool = False  # written with >=
    shift: float = 0.0  # what the body gains for each unit added to the rule's right-hand side

    def take(self, which: np.ndarray) -> Rows:
        return replace(self, frame=self.frame.take(which), body=self.body.take(which))

    def narrow(self, which: np.ndarray) -> None:
        """Keep only these rows, in place."""
        self.frame, self.body = self.frame.take(which), self.body.take(which)


@dataclass(eq=False)
class ConeRows:
    """Cone i holds the rows starts[i]:starts[i+1] of `body`, as in program.Cones."""

    origin: Origin
    frame: Frame
    body: Linear
    kind: ConeKind
    starts: np.ndarray
    label: str = ""
    shift: float = 0.0  # as in Rows, where the rule is  squares - s0 * s1 <= 0  or  squares - s0^2 <= 0


@dataclass(eq=False)
class Switch:
    """body <= 0 unless `off`, which is 0 or 1. While it is off, the body is at most `excess`."""

    origin: Origin
    frame: Frame
    body: Linear
    off: Linear
    excess: Linear
    label: str = "switch"


@dataclass(eq=False)
class Chance:
    """For each row of the frame, its limits all hold (body <= 0) with at least the probability `level`."""

    origin: Origin
    frame: Frame
    body: Linear
    level: Linear
    owner: np.ndarray  # of each limit, the row of the frame
    event: np.ndarray  # of each limit; the two of lo <= xi <= hi share one
    method: str | None


@dataclass(eq=False)
class Penalty:
    """The rows may be broken, and the objective pays `price` for each unit."""

    rows: list[Rows]
    price: np.ndarray


@dataclass(eq=False)
class Range:
    """Uncertain columns between ends that the plan may choose."""

    origin: Origin
    frame: Frame
    columns: np.ndarray
    low: Linear
    high: Linear
    unit: np.ndarray | None = None  # the columns v in [0, 1] for which each is low + (high - low) * v


@dataclass(eq=False)
class Adaptation:
    """An adapting variable: its column `entry[k]` is decided after the uncertain column `seen[k]`."""

    name: str  # empty for a running sum
    origin: Origin
    frame: Frame
    columns: np.ndarray
    entry: np.ndarray  # as a place in `columns`
    seen: np.ndarray
    exact: bool


@dataclass(frozen=True)
class AffinePolicy:
    """Entry i of a variable is  intercept[i] + sum(slope[k] * basis[k] for each k with entry[k] == i)."""

    intercept: Linear
    entry: np.ndarray
    seen: np.ndarray  # the author's uncertain column, of which the basis is the place in its range if it has a unit
    slope: Linear


@dataclass(frozen=True)
class ScenarioSet:
    origin: Origin
    probability: np.ndarray
    ambiguity: dict[str, float]  # empty if the probabilities are known
