"""The kinds of statement that a model holds. Each block is one template, for all its members at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.outcomes import Outcomes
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
    rhs_sign: float = 0.0  # what the body gains for each unit added to the rule's right-hand side
    is_cost_row: bool = False  # whether it is  cost - estimate <= 0,  for the estimate of a worst case

    def take(self, which: np.ndarray) -> Rows:
        return replace(self, frame=self.frame.take(which), body=self.body.take(which))

    def keep_only(self, which: np.ndarray) -> None:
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
    rhs_sign: float = 0.0  # as in Rows, where the rule is  squares - s0 * s1 <= 0  or  squares - s0^2 <= 0

    @staticmethod
    def grouped(
        origin: Origin, frame: Frame, entries: Linear, owner: np.ndarray, kind: ConeKind, label: str = ""
    ) -> ConeRows:
        """A cone for each row of the frame, with the entries that it owns, in their order."""
        starts = ragged.starts_of(np.bincount(owner, minlength=frame.size))
        return ConeRows(origin, frame, entries.take(np.argsort(owner, kind="stable")), kind, starts, label)


@dataclass(eq=False)
class Indicator:
    """An indicator constraint: body <= 0 holds where the binary `off` is 0. The most of `excess` is its big-M."""

    origin: Origin
    frame: Frame
    body: Linear
    off: Linear
    excess: Linear
    label: str = "indicator"


@dataclass(eq=False)
class ChanceConstraint:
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
class ChosenRange:
    """Uncertain columns between ends that the plan may choose."""

    origin: Origin
    frame: Frame
    columns: np.ndarray
    low: Linear
    high: Linear
    unit: np.ndarray | None = None  # the columns v in [0, 1] for which each is low + (high - low) * v


@dataclass(frozen=True)
class AffinePolicy:
    """Entry i of a variable is  intercept[i] + sum(slope[k] * basis[k] for each k with entry[k] == i)."""

    intercept: Linear
    entry: np.ndarray
    observed: np.ndarray  # the author's uncertain column, of which the basis is the place in its range if it has a unit
    slope: Linear


@dataclass(frozen=True)
class ScenarioSet:
    """The probabilities of a set of scenarios, and how far they may be off."""

    origin: Origin
    probability: np.ndarray
    ambiguity: dict[str, float]  # empty if the probabilities are known


@dataclass(frozen=True)
class SecondStage:
    """What is decided once the uncertain values are known, under an exact policy. C&CG adds copies of it."""

    rows: list[Rows]
    columns: np.ndarray  # the decisions
    estimate: int | None  # the column that bounds its cost
    outcomes: Outcomes
    first_outcome: np.ndarray  # the one for which the model has a copy already


@dataclass(eq=False)
class AmbiguousMean:
    """estimate >= the mean of `costs` under every allowed vector of probabilities. C&CG adds these rows as cuts."""

    estimates: np.ndarray  # a column for each mean
    costs: Linear  # by mean and scenario
    probabilities: Outcomes  # an entry for each of `costs`
