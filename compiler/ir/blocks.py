"""This module defines the kinds of statement in a model. A block holds one statement for all its indices at once."""

from __future__ import annotations

from collections.abc import Callable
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
    """This is a block of rows  body <= 0  or  body == 0.  A row with uncertain values must hold for all of them."""

    origin: Origin
    frame: Frame
    body: Linear
    equal: bool = False
    label: str = ""  # names the rows that a pass adds; the author's own have none, and a conflict may name those
    flipped: bool = False  # written with >=
    rhs_sign: float = 0.0  # the derivative of the body by the rule's right-hand side, for its dual
    is_cost_row: bool = False  # whether it is  cost - estimate <= 0,  for the estimate of a worst case
    exact: bool = False  # whether a sum of maxima in it must take its true worst case

    def take(self, which: np.ndarray) -> Rows:
        return replace(self, frame=self.frame.take(which), body=self.body.take(which))

    def keep_only(self, which: np.ndarray) -> None:
        """Keep only these rows, in place."""
        self.frame, self.body = self.frame.take(which), self.body.take(which)


@dataclass(eq=False)
class ConeRows:
    """This is a block of cones. Cone i holds the rows starts[i]:starts[i+1] of `body`, as in program.Cones."""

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
        """Return a cone for each row of the frame, made of the entries with that `owner` in their order."""
        starts = ragged.starts_of(np.bincount(owner, minlength=frame.size))
        return ConeRows(origin, frame, entries.take(np.argsort(owner, kind="stable")), kind, starts, label)


@dataclass(eq=False)
class Indicator:
    """An indicator constraint says that body <= 0 where the binary `off` is 0. Its big-M is a bound on `excess`."""

    origin: Origin
    frame: Frame
    body: Linear
    off: Linear
    excess: Linear
    label: str = "indicator"


@dataclass(eq=False)
class ChanceConstraint:
    """A chance constraint says that the limits  body <= 0  of each row hold together with the probability `level`."""

    origin: Origin
    frame: Frame
    body: Linear
    level: Linear
    owner: np.ndarray  # of each limit, the row of the frame
    event: np.ndarray  # of each limit; the two of lo <= xi <= hi share one
    method: str | None

    def take(self, which: np.ndarray) -> ChanceConstraint:
        """Return the rows of the frame that a mask selects, with their limits."""
        limits = which[self.owner]
        frame, body, level = self.frame.take(which), self.body.take(limits), self.level.take(which)
        owner = ragged.starts_of(which)[self.owner[limits]]
        event = np.unique(self.event[limits], return_inverse=True)[1]
        return ChanceConstraint(self.origin, frame, body, level, owner, event, self.method)


@dataclass(eq=False)
class Penalty:
    """A penalty lets its rows be violated, and the objective pays `price` for each unit of violation."""

    rows: list[Rows]
    price: np.ndarray


@dataclass(eq=False)
class ChosenRange:
    """This is a decision-dependent range: the uncertain `columns` lie between ends that the plan may choose."""

    origin: Origin
    frame: Frame
    columns: np.ndarray
    low: Linear
    high: Linear
    unit: np.ndarray | None = None  # the columns v in [0, 1] for which each is low + (high - low) * v


@dataclass(frozen=True)
class AffinePolicy:
    """An affine policy gives entry i as  intercept[i] + sum(slope[k] * u[observed[k]])  over k with entry[k] == i."""

    intercept: Linear
    entry: np.ndarray
    observed: np.ndarray  # the author's uncertain columns; where one has a unit value, the slope is on that instead
    slope: Linear


@dataclass(frozen=True)
class ScenarioSet:
    """A scenario set holds the nominal probabilities, and the radii of the ambiguity set around them."""

    origin: Origin
    probability: np.ndarray
    ambiguity: dict[str, float]  # empty if the probabilities are known


@dataclass(frozen=True)
class SecondStage:
    """The second stage is what an exact policy decides once the outcome is known. C&CG adds copies of it."""

    rows: list[Rows]
    columns: np.ndarray  # the decisions
    estimate: int | None  # the column that bounds its cost
    entries: np.ndarray  # the uncertain columns, of which `outcomes` is the set
    outcomes: Outcomes
    first_outcome: np.ndarray  # the one for which the model has a copy already
    declared_values: Linear | None = None  # the author's uncertain values in terms of an outcome, if it gives them all


@dataclass(frozen=True)
class BallDual:
    """These are the dual variables of a Wasserstein ball: of its radius, and of each sample's probability."""

    multiplier: int
    estimates: np.ndarray


@dataclass(eq=False)
class DeferredMaxima:
    """Each of the `estimates` is at least the largest  sum(slopes * u)  on a set. C&CG adds such rows as cuts."""

    estimates: np.ndarray  # columns
    slopes: Linear
    owner: np.ndarray  # of each slope, the position of its estimate
    maximisers: Callable[[np.ndarray], np.ndarray]  # gives the worst u, from a number for each slope
