"""This module defines what a model holds in every phase: columns, an objective, and blocks of constraints."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import AtomKind, Atoms
from hedgespec.compiler.ir.blocks import ChanceConstraint, ChosenRange, ConeRows, Indicator, Penalty, Rows, SecondStage
from hedgespec.compiler.ir.columns import ATOM, DECISION, VARYING_ATOM, ColumnBlock, Columns
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear, Numbers
from hedgespec.compiler.ir.origin import OBJECTIVE, Origin
from hedgespec.compiler.ir.records import AddedBlock, Rewrite, RewriteRecord
from hedgespec.compiler.program import ConeKind, Solve
from hedgespec.schemas.result import Exactness, Size

Constraint = Rows | ConeRows | Indicator | ChanceConstraint | ChosenRange
Phase = TypeVar("Phase", bound="Model")
INDICATORS = "indicator constraints"  # as the contracts of passes name them


@dataclass(eq=False)
class Model:
    """A model minimises `objective` subject to its constraints. A nonlinear term is a column that `Atoms` define."""

    solve: Solve  # for auxiliary problems, such as whether a set is empty
    columns: Columns = field(default_factory=Columns)
    objective: Linear = field(default_factory=lambda: Linear.of(0.0, 1))
    objective_origin: Origin = OBJECTIVE
    rows: list[Rows] = field(default_factory=list)
    atoms: list[Atoms] = field(default_factory=list)
    converted_atoms: list[Atoms] = field(default_factory=list)  # now variables, and kept for their bounds
    records: list[RewriteRecord] = field(default_factory=list)

    def constraints(self) -> Iterator[Constraint]:
        """Yield every block that restricts the plan. Each phase adds its own."""
        yield from self.rows

    def contents(self) -> set[AtomKind | str]:
        """Return the kinds of atom and of statement that it holds, as the contracts of passes name them."""
        return {atoms.kind for atoms in self.atoms}

    def copy(self, *, only_to_add: bool = False) -> Self:
        """Return a copy that passes may change. The arrays of its blocks are shared."""
        copies: dict[int, Any] = {}

        def copied(value: Any) -> Any:
            if isinstance(value, Columns):
                return value.copy(only_to_add=only_to_add)
            if isinstance(value, list | set):
                return type(value)(map(copied, value))
            if isinstance(value, dict):
                return {copied(key): item for key, item in value.items()}
            if isinstance(value, Constraint | Atoms | RewriteRecord):
                return copies.setdefault(id(value), copy.copy(value))
            if isinstance(value, Penalty | SecondStage):
                return replace(value, rows=copied(value.rows))
            if is_dataclass(value) and not type(value).__dataclass_params__.frozen:  # type: ignore[union-attr]
                return type(value)(**{key: copied(item) for key, item in vars(value).items()})  # type: ignore[misc]
            return value

        return copied(self)

    def into(self, phase: type[Phase], **others: Any) -> Phase:
        """Return the same model as the type of another phase, with the fields that both have."""
        shared = {one.name: getattr(self, one.name) for one in fields(phase) if hasattr(self, one.name)}
        return phase(**(shared | others))

    # Adding

    def variable(
        self, label: str, origin: Origin, frame: Frame, lower: Numbers = -np.inf, upper: Numbers = np.inf, **kind: Any
    ) -> Linear:
        block = self.columns.add(f"{origin.name}.{label}", origin, frame, lower, upper, **kind)
        return Linear.of_columns(block.columns)

    def binary(self, label: str, origin: Origin, frame: Frame) -> Linear:
        return self.variable(label, origin, frame, 0, 1, integer=True)

    def require(self, label: str, origin: Origin, frame: Frame, body: Linear, *, equal: bool = False) -> None:
        """Add the rows  body <= 0,  or  body == 0."""
        if frame.size:
            self.rows.append(Rows(origin, frame, body, equal, label))

    def define(self, atoms: Atoms) -> Linear:
        """Return the value of each atom: a number where its arguments are data, and else a new column."""
        kind = atoms.kind
        needs_column = atoms.any(atoms.arguments.lengths > 0) | (not kind.has_value)
        known = np.zeros(len(atoms))
        if not needs_column.all():
            data = atoms.take(~needs_column)
            known[~needs_column] = data.evaluate(data.arguments.constant)
        columns = np.full(len(atoms), -1)
        if needs_column.any():
            nonlinear = atoms.take(needs_column)
            # A risk measure never varies with the outcome, and an uncertain coefficient always does.
            varies = nonlinear.any(self.varying(nonlinear.arguments)) if kind.has_value else not kind.is_risk_measure
            role = np.where(varies, VARYING_ATOM, ATOM)
            block = self.columns.add(f"{atoms.origin.name}.{kind.name}", atoms.origin, nonlinear.frame, role=role)
            nonlinear.columns = columns[needs_column] = block.columns
            self.atoms.append(nonlinear)
        return Linear.of_columns(columns) + known

    # Reading

    def varying(self, linear: Linear) -> np.ndarray:
        """Return a mask of the rows that vary with the uncertain values."""
        return linear.count(self.columns.role[linear.columns] > ATOM) > 0

    def atoms_of(self, *kinds: AtomKind) -> list[Atoms]:
        """Return the blocks of these kinds that no pass has rewritten yet."""
        return [atoms for atoms in self.atoms if atoms.kind in kinds]

    def columns_of(self, *kinds: AtomKind) -> np.ndarray:
        """Return a mask of the columns that are atoms of these kinds."""
        mask = np.zeros(len(self.columns), bool)
        for atoms in self.atoms_of(*kinds):
            mask[atoms.columns] = True
        return mask

    def atoms_in(self, linear: Linear, *kinds: AtomKind) -> Iterator[tuple[Atoms, np.ndarray, np.ndarray]]:
        """Yield each block of atoms that `linear` reads, the terms that read it, and each term's atom in the block."""
        if not linear.terms:
            return
        first, last = linear.columns.min(), linear.columns.max()
        for atoms in self.atoms_of(*kinds) if kinds else list(self.atoms):
            if atoms.columns[0] <= last and first <= atoms.columns[-1]:
                place = ragged.find(atoms.columns, linear.columns)
                if len(terms := np.flatnonzero(place >= 0)):
                    yield atoms, terms, place[terms]

    # Rewriting

    def remove_atoms(self, atoms: Atoms, which: np.ndarray | None = None) -> Atoms:
        """Remove some of a block's atoms, or all, and return them for the caller to replace."""
        which = np.ones(len(atoms), bool) if which is None else which
        taken = atoms.take(which)
        if which.all():
            self.atoms.remove(atoms)
        elif which.any():
            vars(atoms).update(vars(atoms.take(~which)))
        return taken

    def convert_to_variables(self, atoms: Atoms, which: np.ndarray | None = None) -> None:
        """Make ordinary variables of these atoms' columns, once constraints define them."""
        self.converted_atoms.append(self.remove_atoms(atoms, which))
        self.columns.role[self.converted_atoms[-1].columns] = DECISION

    def substitute(self, columns: np.ndarray, values: Linear) -> None:
        """Replace each of the sorted `columns` by its row of `values`, wherever it is read."""
        self.objective = self.objective.substitute(columns, values)
        for block in (*self.constraints(), *self.atoms, *self.converted_atoms):
            for key, value in vars(block).items():
                if isinstance(value, Linear):
                    setattr(block, key, value.substitute(columns, values))

    @contextmanager
    def rewriting(self, origin: Origin, rewrite: Rewrite, exactness: Exactness = "exact") -> Iterator[RewriteRecord]:
        """Record a rewrite with all that it adds. Within the block, the record may still be changed."""
        record, size = RewriteRecord(origin, rewrite, exactness), self._size()
        known, width, converted = set(self.constraints()), len(self.columns.blocks), len(self.converted_atoms)
        self.records.append(record)
        yield record
        record.added = Size(**dict(zip(Size.model_fields, (self._size() - size).tolist(), strict=True)))
        variables = [
            self._added_variables(block.name.removeprefix(f"{block.origin.name}."), block.frame, block.columns)
            for block in self.columns.blocks[width:]
            if self._holds_variables(block)
        ]
        for atoms in filter(len, self.converted_atoms[converted:]):
            variables.append(self._added_variables("value", atoms.frame, atoms.columns))
        constraints = [block for block in self.constraints() if block not in known and block.frame.size]
        record.blocks = [*variables, *filter(None, map(_added_constraints, constraints))]

    def note(self, origin: Origin, rewrite: Rewrite, exactness: Exactness = "exact") -> None:
        """Record a rewrite that adds nothing."""
        self.records.append(RewriteRecord(origin, rewrite, exactness))

    def _size(self) -> np.ndarray:
        """Return the counts of a `Size`, in the order of its fields."""
        rows = [block for block in self.constraints() if isinstance(block, Rows | Indicator)]
        cones = [block for block in self.constraints() if isinstance(block, ConeRows)]
        columns = [np.count_nonzero(self.columns.role == DECISION), np.count_nonzero(self.columns.integer)]
        counts = [sum(block.frame.size for block in blocks) for blocks in (rows, cones)]
        return np.array([*columns, *counts, sum(block.body.terms for blocks in (rows, cones) for block in blocks)])

    def _holds_variables(self, block: ColumnBlock) -> bool:
        return bool(block.frame.size and self.columns.role[block.start] == DECISION)

    def _added_variables(self, label: str, frame: Frame, own: np.ndarray) -> AddedBlock:
        ends = (self.columns.lower[own].min(), self.columns.upper[own].max())
        domains = {(-np.inf, np.inf): "free", (0, np.inf): "nonnegative", (-np.inf, 0): "nonpositive"}
        domain = domains.get(ends, "bounded")
        is_binary = self.columns.integer[own[0]] and ends == (0, 1)
        return AddedBlock("variables", label, frame.axes, frame.size, "binary" if is_binary else domain)


def _added_constraints(block: Constraint) -> AddedBlock | None:
    match block:
        case Rows():
            return AddedBlock("rows", block.label, block.frame.axes, block.frame.size, "==" if block.equal else "<=")
        case ConeRows():
            return AddedBlock("cones", block.label, block.frame.axes, block.frame.size, block.kind)
        case Indicator():
            return AddedBlock("indicators", block.label, block.frame.axes, block.frame.size, "<=")
    return None


@dataclass(eq=False)
class ConicModel(Model):
    """A conic model may also hold cones and indicator constraints, which only passes make."""

    cones: list[ConeRows] = field(default_factory=list)
    indicators: list[Indicator] = field(default_factory=list)

    def constraints(self) -> Iterator[Constraint]:
        yield from (*super().constraints(), *self.cones, *self.indicators)

    def contents(self) -> set[AtomKind | str]:
        return super().contents() | ({INDICATORS} if self.indicators else set())

    def require_cone(self, label: str, origin: Origin, frame: Frame, kind: ConeKind, *entries: Linear) -> None:
        """Add a cone for each row of the frame, with one row of each of `entries`."""
        if frame.size:
            starts = np.arange(frame.size + 1) * len(entries)
            self.cones.append(ConeRows(origin, frame, Linear.interleave(entries), kind, starts, label))
