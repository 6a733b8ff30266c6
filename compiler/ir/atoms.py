"""Nonlinear terms. Each is a column, and an Atoms block says what that column stands for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.syntax.nodes import Node
from hedgespec.compiler.syntax.printer import brief
from hedgespec.schemas.errors import KeyPath, SpecError, dotted, spec_error

Kind = Literal[
    "max",  # of its arguments; min and abs are written with it
    "norm",
    "named",  # its argument, which is long and is read many times
    "square",
    "product",  # of its two arguments
    "gate",  # a product whose first argument is one binary
    "coefficient",  # its argument, which is certain, times the uncertain column `detail`
    "piecewise",  # its arguments are x, and then the points' x and y in turn
    "worst",  # over the uncertain values
    "expected",  # over the uncertain values
    "scenario_worst",  # these three have one argument for each scenario
    "scenario_expected",
    "scenario_cvar",  # at the level `detail`
]
SCENARIO_MEASURES: tuple[Kind, ...] = ("scenario_worst", "scenario_expected", "scenario_cvar")
MEASURES: tuple[Kind, ...] = ("worst", "expected", *SCENARIO_MEASURES)

# Which way the model presses on a column. One that is pressed down needs only "column >= its value", and so on.
DOWN, UP, BOTH = 1, 2, 3


@dataclass(frozen=True)
class Origin:
    """The declaration, or the bound, that something comes from, and the text in it."""

    path: KeyPath
    node: Node | None = None

    @staticmethod
    def of(node: Node) -> Origin:
        path = node.path
        if path[0] in ("objective", "iterate"):
            return Origin(path[:1], node)
        return Origin(path[:3] if path[0] == "variables" else path[:2], node)

    @property
    def name(self) -> str:
        return dotted(self.path)

    @property
    def text(self) -> str:
        return brief(self.node) if self.node else self.name

    def refuse(self, complaint: str, remedy: str) -> SpecError:
        path, span = (self.node.path, self.node.span) if self.node else (self.path, None)
        return spec_error(f"{self.name} {complaint}.", remedy, path, span)


@dataclass(eq=False)
class Atoms:
    kind: Kind
    origin: Origin
    frame: Frame  # a row for each atom
    arguments: Linear
    starts: np.ndarray  # atom i has the arguments starts[i]:starts[i+1]
    detail: np.ndarray | None = None  # a number for each atom; see Kind
    scenarios: str = ""
    columns: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # rising; set by Model.define

    @staticmethod
    def of(kind: Kind, origin: Origin, frame: Frame, *arguments: Linear, detail: np.ndarray | None = None) -> Atoms:
        """Atoms with one row of each of `arguments`."""
        woven = Linear.weave(arguments) if len(arguments) > 1 else arguments[0]
        return Atoms(kind, origin, frame, woven, np.arange(frame.size + 1) * len(arguments), detail)

    @staticmethod
    def grouped(kind: Kind, origin: Origin, frame: Frame, arguments: Linear, owner: np.ndarray) -> Atoms:
        """Atoms with the rows of `arguments` that each owns."""
        starts = ragged.starts_of(np.bincount(owner, minlength=frame.size))
        return Atoms(kind, origin, frame, arguments.take(np.argsort(owner, kind="stable")), starts)

    def __len__(self) -> int:
        return self.frame.size

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def owner(self) -> np.ndarray:
        return ragged.owners_of(self.counts)

    @property
    def value(self) -> Linear:
        return Linear.reading(self.columns)

    def argument(self, place: int) -> Linear:
        return self.arguments.take(self.starts[:-1] + place)

    def any(self, arguments: np.ndarray) -> np.ndarray:
        """Which atoms have an argument that the mask selects."""
        return ragged.marked(self.owner[arguments], len(self))

    def take(self, which: np.ndarray) -> Atoms:
        if which.dtype == bool:
            return replace(self) if which.all() else self.take(np.flatnonzero(which))
        return replace(
            self,
            frame=self.frame.take(which),
            arguments=self.arguments.take(ragged.items_of(self.starts, which)[1]),
            starts=ragged.starts_of(self.counts[which]),
            detail=None if self.detail is None else self.detail[which],
            columns=self.columns[which] if len(self.columns) else self.columns,
        )

    def points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of `piecewise`: each point's atom, x and y."""
        place = np.arange(len(self.arguments)) - self.starts[self.owner]
        xs = np.flatnonzero(place % 2 == 1)
        return self.owner[xs], self.arguments.constant[xs], self.arguments.constant[xs + 1]

    def segments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of `piecewise`: each segment's atom, the x and y at which it starts, its width and its slope."""
        owner, xs, ys = self.points()
        left = np.flatnonzero(owner[1:] == owner[:-1])
        width = xs[left + 1] - xs[left]
        return owner[left], xs[left], ys[left], width, (ys[left + 1] - ys[left]) / width

    def bends(self) -> tuple[np.ndarray, np.ndarray]:
        """Of `piecewise`: which curves bend up somewhere, and which down."""
        owner, _, _, _, slope = self.segments()
        turn = np.diff(slope, prepend=0) * (np.diff(owner, prepend=-1) == 0)
        up, down = (ragged.marked(owner[sign * turn > 1e-12 * np.abs(slope)], len(self)) for sign in (1, -1))
        return up, down

    def evaluate(self, arguments: np.ndarray) -> np.ndarray:
        """The value of each atom that is a plain function, given the values of its arguments."""
        first = self.starts[:-1]
        match self.kind:
            case "max":
                return ragged.largest(self.owner, arguments, len(self))
            case "norm":
                return np.sqrt(ragged.total(self.owner, arguments**2, len(self)))
            case "named":
                return arguments
            case "square":
                return arguments**2
            case "product" | "gate":
                return arguments[first] * arguments[first + 1]
            case "piecewise":
                owner, xs, _, width, slope = self.segments()
                climbed = slope * np.clip(arguments[first][owner] - xs, 0, width)
                return arguments[first + 2] + ragged.total(owner, climbed, len(self))
        raise ValueError(f"{self.kind} is not a plain function")
