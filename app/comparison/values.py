"""A parameter's values, whether they are written as a number, as lists, as tables by member, or come from a file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hedgespec.comparison import formulas
from hedgespec.comparison.arrays import Labelled, identity
from hedgespec.comparison.declarations import SOURCE, Keys
from hedgespec.schemas.result import Result


@dataclass
class Cells:
    """Gives a number to each cell that is none, the same on both sides: a formula, or a lookup's member."""

    codes: dict[str, float]
    shown: list[str]

    def code(self, meaning: str, shown: str) -> float:
        if meaning not in self.codes:
            self.codes[meaning] = float(len(self.shown))
            self.shown.append(shown)
        return self.codes[meaning]


@dataclass(frozen=True)
class Values:
    numbers: Labelled  # NaN where the cell is no number
    others: Labelled  # codes in Cells; NaN where the cell is a number, or missing


def values(name: str, result: Result, cells: Cells) -> Values | None:
    """None for a file whose values the result does not hold."""
    keys = result.spec["parameters"][name]
    value, read = keys.get("value"), result.parameters.get(name)
    axes = formulas.axes(keys.get("over", []))
    if any(of not in result.sets for _, of in axes):
        return None
    members = [result.sets[of] for _, of in axes]
    numbers, others = (np.full([len(labels) for labels in members], np.nan) for _ in range(2))
    targets = result.sets.get(keys.get("in", ""))
    known = {identity(member) for member in targets or ()}
    scope = formulas.bound({}, axes)

    def put(cell: Any, where: Any) -> None:
        node = formulas.tree(cell)
        number = formulas.constant(node)
        member = int(number) if number is not None and number.is_integer() else getattr(node, "value", cell)
        if found := known & {identity(cell), identity(member)}:
            others[where] = cells.code(f"member {min(found)}", min(found))
        elif number is not None:
            numbers[where] = number
        else:
            others[where] = cells.code(formulas.meaning(node, scope), formulas.tidy(cell))

    def fill(cell: Any, where: tuple[int, ...]) -> None:
        if not isinstance(cell, list | dict):
            return put(cell, where)
        places = {identity(m): place for place, m in enumerate(members[len(where)])} if isinstance(cell, dict) else {}
        for key, inner in cell.items() if isinstance(cell, dict) else enumerate(cell):
            place = places.get(identity(key)) if isinstance(cell, dict) else key
            if place is not None and place < len(members[len(where)]):
                fill(inner, (*where, place))

    if read is not None and (value is None or read.dims):
        data = Labelled.of(read, result).values
        if targets is None:
            numbers[...] = data
        else:
            codes = np.array([cells.code(f"member {identity(m)}", str(m)) for m in targets] + [np.nan])
            others[...] = codes[np.nan_to_num(data, nan=-1).astype(int)]
    elif value is not None:
        fill(value, ())
    elif SOURCE & keys.keys():
        return None
    if "default" in keys:
        put(keys["default"], np.isnan(numbers) & np.isnan(others))
    labelled = Labelled([index for index, _ in axes], [of for _, of in axes], members, numbers, keys.get("unit", ""))
    return Values(labelled, replace(labelled, values=others))


def source(keys: Keys, result: Result) -> Keys:
    """How the declaration reads its file, with the file known by its content and not by its name."""
    table = result.spec.get("tables", {}).get(keys.get("table"), {})
    how = {key: value for key, value in (table | keys).items() if key in SOURCE - {"table"} and value}
    return how | ({"file": result.digests.get(how["file"], how["file"])} if "file" in how else {})
