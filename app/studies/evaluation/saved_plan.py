"""The saved plan in the terms of the spec that is tried: its values, its policies, and the ranges that it chose."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hedgespec import engine, inputs
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.binding.pins import Pin, pinned_values
from hedgespec.compiler.ir.columns import ColumnBlock
from hedgespec.compiler.ir.linear import Linear
from hedgespec.results import as_result
from hedgespec.schemas.errors import Problems, SpecError, spec_error
from hedgespec.schemas.result import Array, Result

BY_SOLVE = "Use --recourse solve, which decides anew in each outcome."


@dataclass(frozen=True)
class SavedPlan:
    """What each `--fix` gives: a result, and the names after it. A later one wins."""

    sources: Sequence[tuple[Result, list[str] | None]]
    files: Sequence[str | Path]

    @staticmethod
    def read(fix: Any) -> "SavedPlan":
        sources, files = [], []
        for given in fix if isinstance(fix, list) else [] if fix is None else [fix]:
            pair = inputs.split_fix(given) if isinstance(given, str) else given
            saved, names = pair if isinstance(pair, tuple) else (pair, None)
            sources.append((as_result(saved), None if names is None else list(names)))
            files += [saved] if isinstance(saved, str | Path) else []
        if not sources:
            raise spec_error("There is no plan to try.", "Solve with -o plan.json, and then give --fix plan.json.")
        return SavedPlan(sources, files)

    def pins(self) -> engine.Pins:
        return {name: pin for result, names in self.sources for name, pin in engine.pins_from(result, names).items()}

    def fixed_point(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Those of the parameters that [iterate] set, as they were in the plan's last solve."""
        rounds = [result.iterate.history[-1]["parameters"] for result, _ in self.sources if result.iterate]
        return {name: np.array(last[name], float) for last in rounds for name in names if name in last}

    def notes(self) -> list[str]:
        failed = any(result.status == "unverified" for result, _ in self.sources)
        return ["The saved plan did not pass its own check."] * failed

    def policies(self, binding: Binding) -> dict[str, Linear]:
        """Each variable, as a function of the uncertain columns."""
        problems, found, lacking = Problems(), {}, []
        for name, block in binding.variables.items():
            with problems.collect():
                if (result := self._source_of(name)) is not None:
                    found[name] = _policy(result, binding, block)
                elif name in binding.pinned:
                    found[name] = Linear.of(binding.pinned[name], block.frame.size)
                elif block.frame.size:
                    lacking.append(name)
        if lacking:
            complaint = f"--fix gives neither a value nor a policy for {', '.join(lacking)}."
            problems.add(*spec_error(complaint, BY_SOLVE, ("variables", lacking[0])).problems)
        problems.raise_any()
        return found

    def values(self, binding: Binding) -> np.ndarray:
        """For each column: what it is pinned to, else its saved value, else NaN."""
        x = np.full(len(binding.model.columns), np.nan)
        for name, block in binding.variables.items():
            for result in (result for result, _ in self.sources if name in result.variables):
                with suppress(SpecError):  # over other sets here, and nothing asked to pin it
                    x[block.columns] = _values(result, result.variables[name], binding, block)
            x[block.columns] = binding.pinned.get(name, x[block.columns])
        return x

    def _source_of(self, name: str) -> Result | None:
        """Names after the colon choose among the variables that --fix would pin. The others are the plan's recourse."""
        for result, names in reversed(self.sources):
            if name in result.variables and (names is None or name in names or name not in engine.pins_from(result)):
                return result
        return None


def _values(result: Result, array: Array, binding: Binding, block: ColumnBlock, data: Any = None) -> np.ndarray:
    sets = array.sets or array.dims
    pin = Pin(np.asarray(array.data if data is None else data, float), sets, [result.sets[of] for of in sets])
    return pinned_values(pin, binding.constants, block)


def _policy(result: Result, binding: Binding, block: ColumnBlock) -> Linear:
    name, size = block.name, block.frame.size
    if name not in result.policies:
        if result.stages[name] == "adaptive" and result.worst:
            complaint = (
                'The saved plan has policy = "exact", so it holds one answer to the worst outcome and no policy.'
            )
            raise spec_error(complaint, BY_SOLVE)
        return Linear.of(_values(result, result.variables[name], binding, block), size)
    policy = result.policies[name]
    shape = np.shape(policy.constant.data)
    saved_entry = _values(result, policy.constant, binding, block, np.arange(np.prod(shape)).reshape(shape)).astype(int)
    whole = Linear.of(np.ravel(policy.constant.data).astype(float))
    for seen, slopes in policy.slopes.items():
        entry, slope = np.asarray(slopes.entry, int), np.asarray(slopes.slope, float)
        column = _uncertain_columns(result, binding, seen)[np.asarray(slopes.seen, int)]
        wanted = np.isin(entry, saved_entry) & (slope != 0)
        if (column[wanted] < 0).any():
            complaint = f"The saved policy of {name} reads entries of {seen} that this spec lacks."
            raise spec_error(complaint, BY_SOLVE, block.origin.path)
        whole += Linear.from_terms(entry[wanted], column[wanted], slope[wanted], len(whole))
    return whole.take(saved_entry)


def _uncertain_columns(result: Result, binding: Binding, name: str) -> np.ndarray:
    """For each entry of an uncertain value of the saved plan, its column here, or -1."""
    sets = [text.split()[-1] for text in result.spec["uncertain"][name].get("over", [])]
    block = binding.uncertain.get(name)
    if block is None or sets != [axis.set.name for axis in block.frame.axes]:
        return np.full(int(np.prod([len(result.sets[of]) for of in sets])), -1)
    flat, there = np.zeros(1, int), np.ones(1, bool)
    for axis in block.frame.axes:
        known = {member: place for place, member in enumerate(axis.set.labels())}
        place = np.array([known.get(member, -1) for member in result.sets[axis.set.name]], int)
        flat, there = (flat[:, None] * len(axis.set) + place).ravel(), (there[:, None] & (place >= 0)).ravel()
    return np.where(there, block.start + flat, -1)
