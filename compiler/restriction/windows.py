"""This module cuts a stated model down to a window of steps, for a rolling horizon.

It does so before any pass, so that no bound and no scale can come from a later step.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hedgespec.compiler.atoms import EXPECTED, LONG_SUM, PRODUCT, RISK_MEASURE_KINDS, WORST, AtomKind
from hedgespec.compiler.atoms.product import product
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import ChanceConstraint, Penalty, Rows
from hedgespec.compiler.ir.columns import ColumnBlock
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.ir.stages import AdaptiveStage, TreeStage
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import Problems, did_you_mean, spec_error

NO_STEP = -1  # the step of what has no index over the rolled set
# These atoms may enclose a sum over steps in the objective. A window takes the terms of that sum which it has reached.
SUMS: tuple[AtomKind, ...] = (LONG_SUM, PRODUCT, *RISK_MEASURE_KINDS)


@dataclass(frozen=True)
class Window:
    """A window is a model of its own for some consecutive steps, with the maps back to the whole model."""

    binding: Binding  # with the entries of each variable that lie in the window
    entries: dict[str, np.ndarray]  # of each variable, the rows of its whole frame that those are
    kept: dict[str, np.ndarray]  # a mask of those that the window keeps
    fixed_columns: np.ndarray  # free columns, for the caller to pin: earlier decisions, and the outcome
    source: np.ndarray  # of each of `fixed_columns`, the whole model's column

    def kept_columns(self, whole: Binding) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns whose values the window keeps: in its own model, and in the whole one."""
        here, there = [np.empty(0, int)], [np.empty(0, int)]
        for name, kept in self.kept.items():
            here.append(self.binding.variables[name].columns[kept])
            there.append(whole.variables[name].start + self.entries[name][kept])
        return np.concatenate(here), np.concatenate(there)


class Horizon:
    """A horizon gives each column and row of a model a step, which is the last one that it reads at any depth."""

    def __init__(self, binding: Binding, over: str, size: int, keep: int) -> None:
        self.binding, self.model, self.size, self.keep = binding, binding.model, size, keep
        self.over = _rolled_set(binding, over)
        model = self.model
        self.steps = np.full(len(model.columns), NO_STEP)
        # A known outcome has a step, so that no window reads a later one. A set is known from the start.
        outcome = {} if model.uncertain_entries else binding.uncertain
        for block in (*binding.variables.values(), *outcome.values()):
            self.steps[block.columns] = self._steps_of(block.frame)
        self._refuse_unrollable()
        self._propagate_steps()
        for chosen in model.ranges:
            self.steps[chosen.columns] = np.maximum(self.last(chosen.low), self.last(chosen.high))
            self._propagate_steps()
        self.row_steps = {rows: self.last(rows.body) for rows in model.rows}
        for penalty in model.penalties:  # the limits of one rule share their slack
            self.row_steps |= dict.fromkeys(penalty.rows, np.max([self.row_steps[r] for r in penalty.rows], axis=0))
        self.chance_steps = [
            np.maximum(self.last(one.level), ragged.largest(one.owner, self.last(one.body), one.frame.size, NO_STEP))
            for one in model.chances
        ]
        self.summed = model.columns_of(*SUMS)

    def spans(self) -> Iterator[tuple[int, int]]:
        for start in range(0, max(1, len(self.over)), self.keep):
            yield start, min(start + self.size, max(1, len(self.over)))

    def describe(self, start: int, end: int) -> str:
        ends = self.over.labels(np.unique([start, end - 1])) if len(self.over) else []
        return f"{self.over.name} = {' to '.join(map(str, ends))}"

    def window(self, start: int, end: int, policies: Mapping[str, Linear] | None = None) -> Window:
        """Return the window of these steps. `policies` has the kept entries of each adapting variable."""
        return _WindowBuilder(self, start, end, policies or {}).build()

    def last(self, linear: Linear) -> np.ndarray:
        return ragged.largest(linear.rows, self.steps[linear.columns], len(linear), NO_STEP).astype(int)

    def _steps_of(self, frame: Frame) -> np.ndarray:
        lineage = self.binding.constants.names.ancestors
        along = [
            of.within(self.over).positions for of in frame.indices.values() if self.over.name in lineage(of.set.name)
        ]
        return np.max([np.full(frame.size, NO_STEP), *along], axis=0)

    def _propagate_steps(self) -> None:
        """Give each atom its last step, and in `first_steps` the first step that reaches some part of it."""
        self.first_steps = self.steps.copy()
        for atoms in self.model.atoms:
            inner = atoms.arguments
            last = ragged.largest(atoms.owner, self.last(inner), len(atoms), NO_STEP)
            first = ragged.smallest(inner.rows, self.first_steps[inner.columns], len(inner), len(self.over))
            first = np.where((inner.constant != 0) | (inner.lengths == 0), NO_STEP, first)
            gather = ragged.largest if atoms.kind is PRODUCT else ragged.smallest
            self.steps[atoms.columns] = last
            self.first_steps[atoms.columns] = gather(atoms.owner, first, len(atoms)) if atoms.kind in SUMS else last

    def _refuse_unrollable(self) -> None:
        problems, columns, over = Problems(), self.model.columns, self.over.name
        for name, block in self.binding.variables.items():
            own = block.columns
            if ((self.steps[own] == NO_STEP) & (columns.lower[own] < columns.upper[own])).any():
                complaint = f"{name} is not over {over}, so no window of --roll {over} can decide it."
                remedy = f"Pin it, with --fix RESULT:{name} or --set variables.{name}.fixed=VALUE."
                problems.add(*spec_error(complaint, remedy, block.origin.path).problems)
        for stage in (one for one in self.model.adaptive_stages if not one.affine):
            complaint = f'{stage.name} has policy = "{stage.policy}", which gives no policy for a window to keep.'
            problems.add(*spec_error(complaint, 'Use policy = "affine", or drop --roll.', stage.origin.path).problems)
        problems.raise_any()


def _rolled_set(binding: Binding, name: str) -> IndexSet:
    sets = binding.constants.spec.sets
    if name not in sets:
        remedy = did_you_mean(name, sets) + "Name the set of steps."
        raise spec_error(f"--roll names {name}, which is not a set.", remedy)
    if binding.constants.set(name).cyclic:
        remedy = "Remove `cyclic`, and give what steps back an `initial` value."
        complaint = f"{name} is cyclic, so --roll has no first step to start from."
        raise spec_error(complaint, remedy, ("sets", name, "cyclic"))
    return binding.constants.set(name)


class _WindowBuilder:
    """This copies what one window reads into a new model, whose size is therefore the window's."""

    def __init__(self, horizon: Horizon, start: int, end: int, policies: Mapping[str, Linear]) -> None:
        self.horizon, self.whole, self.start, self.end = horizon, horizon.model, start, end
        whole = self.whole
        self.model = StatedModel(whole.solve, distributions=whole.distributions, scenarios=whole.scenarios)
        self.model.objective_origin, self.model.probability_cuts = whole.objective_origin, whole.probability_cuts
        self.number = np.full(len(whole.columns), -1, np.int32)  # in the window, of each column of the whole
        self.fixed_columns: list[np.ndarray] = [np.empty(0, int)]
        self.policies = []
        for name, policy in policies.items():
            columns = horizon.binding.variables[name].columns
            self.policies.append((columns[past := horizon.steps[columns] < start], policy.take(past)))

    def build(self) -> Window:
        horizon, whole, model = self.horizon, self.whole, self.model
        stated = horizon.binding
        binding, entries, kept = Binding(stated.constants, model, stated.sign), {}, {}
        for block in stated.uncertain.values() if whole.uncertain_entries else ():
            self._declare(block, np.arange(block.frame.size))
        for name, block in stated.variables.items():
            steps = horizon.steps[block.start : block.start + block.frame.size]
            entries[name] = np.flatnonzero(self._in_window(steps) | (steps == NO_STEP))
            kept[name] = steps[entries[name]] < self.start + horizon.keep
            binding.variables[name] = self._declare(block, entries[name])
            if name in stated.pinned:
                binding.pinned[name] = stated.pinned[name][entries[name]]
        self._rules()
        self._uncertainty()
        # The cost of earlier steps is a constant, which would only distort the relative gap.
        model.objective = self._up_to_end(whole.objective.keep(horizon.steps[whole.objective.columns] >= self.start))
        model.objective = model.objective.with_constant(0.0)
        source = np.concatenate(self.fixed_columns)
        return Window(binding, entries, kept, self.number[source], source)

    def _in_window(self, steps: np.ndarray) -> np.ndarray:
        return (steps >= (self.start or NO_STEP)) & (steps < self.end)

    def _declare(self, block: ColumnBlock, entries: np.ndarray) -> ColumnBlock:
        old, at = self.whole.columns, block.start + entries
        kind: dict[str, Any] = {"integer": old.integer[at], "role": old.role[at], "declared": True}
        frame = block.frame.take(entries)
        new = self.model.columns.add(block.name, block.origin, frame, old.lower[at], old.upper[at], **kind)
        self.number[at] = new.columns
        return new

    def _rules(self) -> None:
        whole, model, copies = self.whole, self.model, {}
        included = {rows: np.flatnonzero(self._in_window(steps)) for rows, steps in self.horizon.row_steps.items()}
        for rows, which in included.items():
            if len(which):
                copies[rows] = self._rows(rows.take(which))
        model.rows = list(copies.values())
        model.relaxed = {copies[rows]: sides[included[rows]] for rows, sides in whole.relaxed.items() if rows in copies}
        for penalty in (one for one in whole.penalties if one.rows[0] in copies):
            model.penalties.append(Penalty([copies[r] for r in penalty.rows], penalty.price[included[penalty.rows[0]]]))

    def _rows(self, rows: Rows) -> Rows:
        return replace(rows, body=self._translated(rows.body))

    def _uncertainty(self) -> None:
        whole, model, steps = self.whole, self.model, self.horizon.steps
        model.within = [self._rows(rows) for rows in whole.within]
        for chance, joined in zip(whole.chances, self.horizon.chance_steps, strict=True):
            if (which := self._in_window(joined)).any():
                model.chances.append(self._chance(chance.take(which)))
        for one in whole.ranges:
            if (which := steps[one.columns] < self.end).any():
                low, high = (self._translated(end.take(which)) for end in (one.low, one.high))
                frame, columns = one.frame.take(which), one.columns[which]
                model.ranges.append(replace(one, frame=frame, columns=columns, low=low, high=high))
        for name, stage in whole.stages.items():
            if isinstance(stage, TreeStage):
                own = stage.take(self._in_window(steps[stage.columns]))
                model.stages[name] = replace(own, columns=self.number[own.columns])
            elif not isinstance(stage, AdaptiveStage):
                model.stages[name] = stage
            elif (which := self.number[stage.columns] >= 0).any():
                model.stages[name] = self._adaptive_stage(stage, which)

    def _adaptive_stage(self, stage: AdaptiveStage, which: np.ndarray) -> AdaptiveStage:
        pairs = which[stage.entry] & (self.horizon.steps[stage.observed] < self.end)  # its range may be chosen later
        return replace(
            stage,
            frame=stage.frame.take(which),
            columns=self.number[stage.columns[which]],
            entry=(np.cumsum(which) - 1)[stage.entry[pairs]],
            observed=stage.observed[pairs],
        )

    def _chance(self, chance: ChanceConstraint) -> ChanceConstraint:
        return replace(chance, body=self._translated(chance.body), level=self._translated(chance.level))

    def _translated(self, linear: Linear) -> Linear:
        """Return the rows in the window's columns. The atoms and the earlier decisions that they read are added."""
        for columns, policy in self.policies:
            linear = linear.substitute(columns, policy)
        if (new := self.number[linear.columns] < 0).any():
            for atoms, _, place in self.whole.atoms_in(linear.keep(new)):
                place = np.unique(place)
                self._copy_atoms(atoms.take(place[self.number[atoms.columns[place]] < 0]))
            self._add_fixed(np.unique(linear.columns[self.number[linear.columns] < 0]))
        return linear.renumbered(self.number)

    def _copy_atoms(self, atoms: Atoms) -> None:
        if len(atoms):
            arguments, role = self._translated(atoms.arguments), self.whole.columns.role[atoms.columns]
            name = f"{atoms.origin.name}.{atoms.kind.name}"
            block = self.model.columns.add(name, atoms.origin, atoms.frame, role=role)
            self.number[atoms.columns] = block.columns
            self.model.atoms.append(replace(atoms, arguments=arguments, columns=block.columns.astype(np.int64)))

    def _add_fixed(self, columns: np.ndarray) -> None:
        self.fixed_columns.append(columns)
        while len(columns):
            block = self.whole.columns.block_of(columns[0])
            own, columns = np.split(columns, [np.searchsorted(columns, block.start + block.frame.size)])
            frame = block.frame.take(own - block.start)
            self.number[own] = self.model.columns.add(f"{block.name}.given", block.origin, frame).columns

    def _up_to_end(self, linear: Linear) -> Linear:
        """Return the terms whose variables all lie in or before the window."""
        horizon, model = self.horizon, self.model
        later = horizon.steps[linear.columns] >= self.end
        found = self._translated(linear.keep(~later))
        begun = linear.keep(later & horizon.summed[linear.columns] & (horizon.first_steps[linear.columns] < self.end))
        for atoms, terms, place in self.whole.atoms_in(begun):
            place, which = np.unique(place, return_inverse=True)
            part = atoms.take(place)
            part.arguments = self._up_to_end(part.arguments)
            if part.kind is PRODUCT:
                value = product(model, part.origin, part.frame, part.argument(0), part.argument(1))
            elif part.kind is LONG_SUM or (part.kind in (WORST, EXPECTED) and not model.varying(part.arguments).any()):
                value = part.arguments
            else:
                value = model.define(part)
            found += (value.take(which) * begun.weights[terms]).sum_by(begun.rows[terms], len(linear))
        return found
