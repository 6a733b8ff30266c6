"""A model between binding and lowering: columns, and labelled blocks that speak of them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import MEASURES, Atoms, Kind, Origin
from hedgespec.compiler.ir.blocks import (
    Adaptation,
    AffinePolicy,
    Chance,
    ConeRows,
    Penalty,
    Range,
    Rows,
    ScenarioSet,
    Switch,
)
from hedgespec.compiler.ir.columns import ATOM, DECISION, VARYING_ATOM, Columns
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.laws import Laws
from hedgespec.compiler.ir.linear import Linear, Numbers
from hedgespec.compiler.ir.region import Region
from hedgespec.compiler.program import ConeKind, Solve
from hedgespec.schemas.result import Exactness, Size

OBJECTIVE = Origin(("objective",))


@dataclass
class Record:
    """What a pass did to one declaration. `rewrite` is a key of the catalogue."""

    origin: Origin
    rewrite: str
    exactness: Exactness
    added: Size


@dataclass(eq=False)
class Model:
    """Minimise `objective` subject to all the blocks."""

    solve: Solve  # for the small problems that compiling meets, such as whether a set is empty
    columns: Columns = field(default_factory=Columns)
    objective: Linear = field(default_factory=lambda: Linear.of(0.0, 1))
    aim: Origin = OBJECTIVE  # where the objective is written
    rows: list[Rows] = field(default_factory=list)
    atoms: list[Atoms] = field(default_factory=list)

    # What the author states, and passes consume.
    penalties: list[Penalty] = field(default_factory=list)
    chances: list[Chance] = field(default_factory=list)
    within: list[Rows] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    adaptations: list[Adaptation] = field(default_factory=list)
    relaxed: dict[Rows, np.ndarray] = field(default_factory=dict)  # equalities that may become sign * body <= 0
    laws: Laws = field(default_factory=Laws.none)
    scenarios: dict[str, ScenarioSet] = field(default_factory=dict)
    scenario_sets: frozenset[str] = frozenset()  # the root sets whose members belong to some scenarios only
    by_cuts: bool = False  # method = "ccg"

    # What passes make.
    region: Region = field(default_factory=Region.none)
    cones: list[ConeRows] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    squares: Linear = field(default_factory=lambda: Linear.of(0.0, 1))  # the objective's weight on each column^2
    defined: list[Atoms] = field(default_factory=list)  # lowered already, and kept for the bounds that they imply
    records: list[Record] = field(default_factory=list)

    # The way back, and what the loops around a solver need.
    policies: dict[str, AffinePolicy] = field(default_factory=dict)
    weighings: list[Atoms] = field(default_factory=list)  # measures over scenarios that are left to cuts
    weightless: list[Linear] = field(default_factory=list)  # sums over scenarios, for the second solve to take in turn
    recourse: list[Rows] = field(default_factory=list)  # the second stage, under policy = "exact"
    without_duals: set[str] = field(default_factory=set)

    def copy(self, *, only_to_add: bool = False) -> Model:
        """A twin that passes may change. The arrays of its blocks are shared."""
        twins: dict[int, Any] = {}

        def twin(value: Any) -> Any:
            if isinstance(value, list | set):
                return type(value)(map(twin, value))
            if isinstance(value, dict):
                return {twin(key): item for key, item in value.items()}
            if isinstance(value, Penalty):
                return replace(value, rows=twin(value.rows))
            if isinstance(value, Rows | Atoms | Chance | Range | ConeRows | Switch | Record):
                return twins.setdefault(id(value), copy.copy(value))
            return value.copy(only_to_add=only_to_add) if isinstance(value, Columns) else value

        return Model(**{key: twin(value) for key, value in vars(self).items()})

    # Adding

    def variable(
        self,
        label: str,
        origin: Origin,
        frame: Frame,
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        **kind: Any,
    ) -> Linear:
        return Linear.reading(self.columns.add(f"{origin.name}.{label}", origin, frame, lower, upper, **kind).columns)

    def binary(self, label: str, origin: Origin, frame: Frame) -> Linear:
        return self.variable(label, origin, frame, 0, 1, integer=True)

    def require(self, label: str, origin: Origin, frame: Frame, body: Linear, *, equal: bool = False) -> None:
        if frame.size:
            self.rows.append(Rows(origin, frame, body, equal, label))

    def require_cone(self, label: str, origin: Origin, frame: Frame, kind: ConeKind, *entries: Linear) -> None:
        """Cones with one row of each of `entries`."""
        if frame.size:
            starts = np.arange(frame.size + 1) * len(entries)
            self.cones.append(ConeRows(origin, frame, Linear.weave(entries), kind, starts, label))

    def define(self, atoms: Atoms) -> Linear:
        """The value of each atom: a number where its arguments are data, else a new column."""
        live = atoms.any(atoms.arguments.lengths > 0)
        if atoms.kind in MEASURES or atoms.kind == "coefficient":
            live[:] = True
        known = np.zeros(len(atoms))
        if not live.all():
            data = atoms.take(~live)
            known[~live] = data.evaluate(data.arguments.constant)
        columns = np.full(len(atoms), -1)
        if live.any():
            kept = atoms.take(live)
            varies = kept.any(self.varying(kept.arguments)) & (kept.kind not in MEASURES) | (kept.kind == "coefficient")
            name = f"{kept.origin.name}.{kept.kind}"
            block = self.columns.add(name, kept.origin, kept.frame, role=np.where(varies, VARYING_ATOM, ATOM))
            kept.columns = columns[live] = block.columns
            self.atoms.append(kept)
        return Linear.reading(columns) + known

    def times_uncertain(self, origin: Origin, frame: Frame, slope: Linear, entries: np.ndarray) -> Linear:
        """slope * the uncertain column, for a slope that is certain."""
        live = slope.lengths > 0
        atoms = Atoms.of("coefficient", origin, frame, slope.with_constant(0.0), detail=entries).take(live)
        return Linear.reading(entries) * slope.constant + self.define(atoms).sum_by(np.flatnonzero(live), len(slope))

    # Reading and rewriting

    def varying(self, linear: Linear) -> np.ndarray:
        """Which rows vary with the uncertain values."""
        return linear.count(self.columns.role[linear.columns] > ATOM) > 0

    def pending(self, *kinds: Kind) -> list[Atoms]:
        return [atoms for atoms in self.atoms if atoms.kind in kinds]

    def columns_of(self, *kinds: Kind) -> np.ndarray:
        """A mask of the columns that are atoms of these kinds."""
        mask = np.zeros(len(self.columns), bool)
        for atoms in self.pending(*kinds):
            mask[atoms.columns] = True
        return mask

    def read_by(self, linear: Linear, *kinds: Kind) -> Iterator[tuple[Atoms, np.ndarray, np.ndarray]]:
        """Each block of atoms that `linear` reads, the terms that read it, and the place of each term's atom."""
        if not linear.terms:
            return
        first, last = linear.columns.min(), linear.columns.max()
        for atoms in self.pending(*kinds) if kinds else list(self.atoms):
            if atoms.columns[0] <= last and first <= atoms.columns[-1]:
                place = ragged.find(atoms.columns, linear.columns)
                if len(terms := np.flatnonzero(place >= 0)):
                    yield atoms, terms, place[terms]

    def claim(self, atoms: Atoms, which: np.ndarray | None = None) -> Atoms:
        """Take some of a block's atoms, or all, for lowering."""
        which = np.ones(len(atoms), bool) if which is None else which
        taken = atoms.take(which)
        if which.all():
            self.atoms.remove(atoms)
        elif which.any():
            vars(atoms).update(vars(atoms.take(~which)))
        return taken

    def retire(self, atoms: Atoms, which: np.ndarray) -> None:
        """From now on rows define these atoms, so their columns are ordinary ones."""
        self.defined.append(self.claim(atoms, which))
        self.columns.role[self.defined[-1].columns] = DECISION

    def change_all(self, change: Callable[[Linear], Linear]) -> None:
        self.objective = change(self.objective)
        self.weightless = [change(costs) for costs in self.weightless]
        blocks = (*self.rows, *self.atoms, *self.defined, *self.chances, *self.ranges, *self.cones, *self.switches)
        for block in (*blocks, *self.recourse):
            for key, value in vars(block).items():
                if isinstance(value, Linear):
                    setattr(block, key, change(value))

    def substitute(self, columns: np.ndarray, values: Linear) -> None:
        self.change_all(lambda linear: linear.substitute(columns, values))

    def size(self) -> np.ndarray:
        """In the order of the fields of Size."""
        rows: list[Rows | Switch] = [*self.rows, *self.switches]
        return np.array(
            [
                np.count_nonzero(self.columns.role == DECISION),
                np.count_nonzero(self.columns.integer),
                sum(block.frame.size for block in rows),
                sum(block.frame.size for block in self.cones),
                sum(block.body.terms for block in rows) + sum(block.body.terms for block in self.cones),
            ]
        )

    @contextmanager
    def rewriting(self, origin: Origin, rewrite: str, exactness: Exactness = "exact") -> Iterator[Record]:
        """Record a rewrite, with the size that it adds. Within, the record's exactness may still be changed."""
        before, record = self.size(), Record(origin, rewrite, exactness, Size())
        self.records.append(record)
        yield record
        record.added = Size(**dict(zip(Size.model_fields, (self.size() - before).tolist(), strict=True)))

    def note(self, origin: Origin, rewrite: str, exactness: Exactness = "exact") -> None:
        self.records.append(Record(origin, rewrite, exactness, Size()))
