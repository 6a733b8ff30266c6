"""This module reads `--samples`: a long table with a column for the sample, each set and each uncertain value."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.data.columns import DataColumns, read_columns
from hedgespec.compiler.ir.columns import ColumnBlock
from hedgespec.compiler.ir.frame import flat_positions, shape_of
from hedgespec.compiler.sets import Axis
from hedgespec.schemas.errors import Place, Problem, Problems, SpecError, counted, spec_error
from hedgespec.schemas.limits import ENTRIES
from hedgespec.schemas.result import Label

SAMPLE = "sample"


def read_samples(path: str | Path, binding: Binding) -> tuple[np.ndarray, list[Label], list[str]]:
    """Return the outcomes, with a row for each uncertain entry, and also their names and any notes."""
    blocks = [block for block in binding.uncertain.values() if block.frame.size]
    table = read_columns(path, [SAMPLE, *(block.name for block in blocks)])
    if not len(table):
        raise spec_error(f"{path} has no rows.", "Give at least one sample.")
    samples = table.members(SAMPLE)
    ENTRIES.enforce(binding.model.uncertain_entries * len(samples), str(path))
    sample = table.positions(SAMPLE, samples)
    if (nameless := np.array([*(label == "" for label in samples.labels()), True])[sample]).any():
        place = Place(str(path), int(table.lines[np.argmax(nameless)]))
        raise SpecError(Problem("This row names no sample.", "Give every row its sample.", places=(place,)))
    outcomes, problems = np.empty((binding.model.uncertain_entries, len(samples))), Problems()
    indices = {*binding.constants.spec.sets, *(index for block in blocks for index in block.frame.indices)}
    for block in blocks:
        with problems.collect():
            outcomes[block.columns] = _read_value(table, str(path), block, indices, sample, samples.labels())
    problems.raise_any()
    return outcomes, samples.labels(), list(dict.fromkeys(table.notes))


def _read_value(
    table: DataColumns, file: str, block: ColumnBlock, indices: set[str], sample: np.ndarray, labels: list[Label]
) -> np.ndarray:
    """Read one uncertain value. Along a set that it lacks, it may be repeated, or given once and else left blank."""
    name, axes, values = block.name, block.frame.axes, table.numbers(block.name, blanks=True)
    given = ~np.isnan(values)
    own = replace(table, rows=table.rows[given])
    columns = [_column_of(table, file, name, axis, axes) for axis in axes]
    places = [own.positions(column, axis.set) for column, axis in zip(columns, axes, strict=True)]
    known = np.all([np.ones(len(own), bool), *(place >= 0 for place in places)], axis=0)
    if not known.all():
        table.notes.append(f"{file}: {counted(int((~known).sum()), 'row')} of {name} for other members skipped.")
    entry = flat_positions([place[known] for place in places], shape_of(axes), int(known.sum()))
    sample, values, lines = sample[given][known], values[given][known], own.lines[known]

    def error_at(row: int, message: str, remedy: str) -> SpecError:
        what = f"{name}{block.frame.describe(entry[row])} in sample {labels[sample[row]]}"
        return SpecError(Problem(f"{what} {message}.", remedy, places=(Place(file, int(lines[row])),)))

    if np.isinf(values).any():
        raise error_at(int(np.argmax(np.isinf(values))), "is not finite", "Give a finite number.")
    _, first, which = np.unique(entry.astype(np.int64) * len(labels) + sample, return_index=True, return_inverse=True)
    earlier = first[which]
    duplicate = earlier != np.arange(len(earlier))
    # Equal values are no duplicates if their rows differ in a set that this value lacks.
    for other in (index for index in indices if index in table and index not in columns and duplicate.any()):
        keys = np.array(own.texts(other), object)[known]
        duplicate &= (keys == keys[earlier]) | (values != values[earlier])
    if duplicate.any():
        row = int(np.argmax(duplicate))
        raise error_at(row, f"is given twice, first in line {lines[earlier[row]]}", "Give it one value.")
    found = np.full((block.frame.size, len(labels)), np.nan)
    found[entry, sample] = values
    if (missing := np.isnan(found.T)).any():
        case, row = np.argwhere(missing)[0]
        more = f", and {missing.sum() - 1:,} more are missing" if missing.sum() > 1 else ""
        message = f"Sample {labels[case]} has no value of {name}{block.frame.describe(row)}{more}."
        raise SpecError(Problem(message, "Give every entry in every sample.", places=(Place(file),)))
    return found


def _column_of(table: DataColumns, file: str, name: str, axis: Axis, axes: list[Axis]) -> str:
    """Find an axis's column by its index. If no other axis has the same set, that set or a superset may name it."""
    candidates, of = [axis.index], axis.set
    while sum(other.set.root is axis.set.root for other in axes) == 1:
        candidates.append(of.name)
        if of.parent is None:
            break
        of = of.parent
    for candidate in candidates:
        if candidate in table:
            return candidate
    message = f"There is no column {axis.index}, and {name} is over it."
    raise SpecError(Problem(message, f"The columns are {', '.join(table.names)}.", places=(Place(file),)))
