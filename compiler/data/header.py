"""Finds the header: the first row that holds the wanted columns."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hedgespec.compiler.data.table import Head, Source, fold, listing
from hedgespec.schemas.errors import SpecError, did_you_mean, spec_error

LOOK_AHEAD = 30  # rows below a candidate in which a better header may follow
Score = Callable[[Head], int]


@dataclass(frozen=True)
class Wanted:
    names: tuple[str, ...]  # what the column may be called, best first
    remedy: str = ""

    def among(self, head: Head) -> list[int]:
        for name in self.names:
            for cells, sought in (head.cells, name), (head.folded, fold(name)):
                if sought in cells:
                    found = [column for column, cell in enumerate(cells) if cell == sought]
                    return found if sought else found[:1]
        return []


def find_header(
    source: Source, sheet: str | None, wanted: Sequence[Wanted], members: Score | None = None
) -> tuple[Head, list[int]]:
    """The header, and where each wanted column is. For a wide table, `members` counts a row's value columns."""
    sheets = source.sheets(sheet)
    found = {name: head for name in sheets if (head := _first(source, name, wanted, members))}
    if not found:
        raise _not_found(source, sheets, wanted)
    if len(found) > 1:
        message = f"{source.name} has the wanted columns on several sheets: {listing(found)}."
        raise spec_error(message, f'Add sheet = "{next(iter(found))}", or whichever is meant.')
    (head,) = found.values()
    places = [column.among(head) for column in wanted]
    for columns in places:
        if len(columns) > 1:
            names = listing(head.cells[column] for column in columns)
            message = f"{source.name} has {len(columns)} columns of one name: {names}."
            raise spec_error(message, "Rename all but one of them, or write the name exactly as the file does.")
    return head, [columns[0] for columns in places]


def _first(source: Source, sheet: str, wanted: Sequence[Wanted], members: Score | None) -> Head | None:
    def score(head: Head) -> int:
        return all(column.among(head) for column in wanted) and (members(head) if members else 1)

    heads = source.heads(sheet)
    best = next(filter(score, heads), None)
    # A title such as "Load" or "Year, 2030" can pass for a header that needs only one name.
    if best and (len(wanted) < 2 if members is None else not wanted) and best.width <= 2:
        reach = best.line + LOOK_AHEAD
        for head in itertools.takewhile(lambda head: head.line <= reach, heads):
            if (
                head.line > best.line
                and head.width > best.width
                and score(head) >= score(best)
                and _names_only(head, members)
            ):
                best = head
    return best


def _names_only(head: Head, members: Score | None) -> bool:
    if members:
        return members(head) >= head.width - 1 and len(set(head.cells)) == len(head.cells)
    return not any(cell[:1].isdigit() for cell in head.cells)


def _not_found(source: Source, sheets: list[str], wanted: Sequence[Wanted]) -> SpecError:
    def likeness(head: Head) -> tuple[int, int]:
        named = sum(cell[:1].isalpha() for cell in head.cells)
        return sum(bool(column.among(head)) for column in wanted), named

    heads = [head for sheet in sheets for head in itertools.islice(source.heads(sheet), 200)]
    if not heads:
        return spec_error(f"{source.name} is empty.", "Give a table with a header row.")
    head = max(heads, key=likeness)
    columns = f"Its columns are {listing(filter(None, head.cells), 20)}."
    missing = [column for column in wanted if not column.among(head)]
    if not missing:
        message = f"{source.name} has no column for any member of the set that `columns` names."
        return spec_error(message, f"{columns} Name them after the members.")
    remedy = f"{did_you_mean(missing[0].names[0], head.cells)}{columns} {missing[0].remedy}".strip()
    if len(head.cells) == 1 and head.line:
        remedy += " If that should be several columns, give the `delimiter`."
    if head.line and not all(name.isascii() for column in missing for name in column.names):
        remedy += " If letters look wrong, give the `encoding`."
    return spec_error(f"{source.name} has no column {' or '.join(column.names[0] for column in missing)}.", remedy)
