"""`--samples`: outcomes from a long table, with a column for the sample, each set and each uncertain value."""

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
    """The outcomes, with a row for each uncertain entry; their names; and notes."""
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
            outcomes[block.columns] = _read(table, str(path), block, indices, sample, samples.labels())
    problems.raise_any()
    return outcomes, samples.labels(), list(dict.fromkeys(table.notes))


def _read(
    table: DataColumns, file: str, block: ColumnBlock, indices: set[str], sample: np.ndarray, labels: list[Label]
) -> np.ndarray:
    """A value that lacks one of the table's sets is repeated along it, or is given once and left blank elsewhere."""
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

    def fault(row: int, complaint: str, remedy: str) -> SpecError:
        what = f"{name}{block.frame.describe(entry[row])} in sample {labels[sample[row]]}"
        return SpecError(Problem(f"{what} {complaint}.", remedy, places=(Place(file, int(lines[row])),)))

    if np.isinf(values).any():
        raise fault(int(np.argmax(np.isinf(values))), "is not finite", "Give a finite number.")
    _, first, which = np.unique(entry.astype(np.int64) * len(labels) + sample, return_index=True, return_inverse=True)
    earlier = first[which]
    doubled = earlier != np.arange(len(earlier))
    for other in (index for index in indices if index in table and index not in columns and doubled.any()):
        keys = np.array(own.texts(other), object)[known]
        doubled &= (keys == keys[earlier]) | (values != values[earlier])
    if doubled.any():
        row = int(np.argmax(doubled))
        raise fault(row, f"is given twice, first in line {lines[earlier[row]]}", "Give it one value.")
    found = np.full((block.frame.size, len(labels)), np.nan)
    found[entry, sample] = values
    if (missing := np.isnan(found.T)).any():
        case, row = np.argwhere(missing)[0]
        more = f", and {missing.sum() - 1:,} more are missing" if missing.sum() > 1 else ""
        complaint = f"Sample {labels[case]} has no value of {name}{block.frame.describe(row)}{more}."
        raise SpecError(Problem(complaint, "Give every entry in every sample.", places=(Place(file),)))
    return found


def _column_of(table: DataColumns, file: str, name: str, axis: Axis, axes: list[Axis]) -> str:
    """By its index; or by its set or one above that, if the value is over it only once."""
    candidates, of = [axis.index], axis.set
    while sum(other.set.root is axis.set.root for other in axes) == 1:
        candidates.append(of.name)
        if of.parent is None:
            break
        of = of.parent
    for candidate in candidates:
        if candidate in table:
            return candidate
    complaint = f"There is no column {axis.index}, and {name} is over it."
    raise SpecError(Problem(complaint, f"The columns are {', '.join(table.names)}.", places=(Place(file),)))
