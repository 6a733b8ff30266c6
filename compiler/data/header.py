"""Find a table's header, which is the first row that has the required columns."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hedgespec.compiler.data.table import DataSource, HeaderRow, fold, quoted_list
from hedgespec.schemas.errors import SpecError, did_you_mean, spec_error

LOOK_AHEAD = 30  # rows below a candidate in which a better header may follow
MemberCounter = Callable[[HeaderRow], int]


@dataclass(frozen=True)
class RequiredColumn:
    """A column that the header must have, with the advice to give if it is missing."""

    names: tuple[str, ...]  # the accepted names, in order of preference
    remedy: str = ""

    def find_in(self, head: HeaderRow) -> list[int]:
        for name in self.names:
            for cells, sought in (head.cells, name), (head.folded, fold(name)):
                if sought in cells:
                    found = [column for column, cell in enumerate(cells) if cell == sought]
                    return found if sought else found[:1]
        return []


def find_header(
    source: DataSource, sheet: str | None, wanted: Sequence[RequiredColumn], members: MemberCounter | None = None
) -> tuple[HeaderRow, list[int]]:
    """Return the header and each wanted column's position. In a wide table, `members` counts the value columns."""
    sheets = source.sheets(sheet)
    found = {name: head for name in sheets if (head := _first(source, name, wanted, members))}
    if not found:
        raise _not_found(source, sheets, wanted)
    if len(found) > 1:
        message = f"{source.name} has the wanted columns on several sheets: {quoted_list(found)}."
        raise spec_error(message, f'Add sheet = "{next(iter(found))}", or whichever is meant.')
    (head,) = found.values()
    places = [column.find_in(head) for column in wanted]
    for columns in places:
        if len(columns) > 1:
            names = quoted_list(head.cells[column] for column in columns)
            message = f"{source.name} has {len(columns)} columns of one name: {names}."
            raise spec_error(message, "Rename all but one of them, or write the name exactly as the file does.")
    return head, [columns[0] for columns in places]


def _first(
    source: DataSource, sheet: str, wanted: Sequence[RequiredColumn], members: MemberCounter | None
) -> HeaderRow | None:
    def score(head: HeaderRow) -> int:
        return all(column.find_in(head) for column in wanted) and (members(head) if members else 1)

    header_rows = source.header_rows(sheet)
    best = next(filter(score, header_rows), None)
    # If only one name is required, a title such as "Load" or "Year, 2030" matches too. Look for a wider row below.
    if best and (len(wanted) < 2 if members is None else not wanted) and best.width <= 2:
        reach = best.line + LOOK_AHEAD
        for head in itertools.takewhile(lambda head: head.line <= reach, header_rows):
            if (
                head.line > best.line
                and head.width > best.width
                and score(head) >= score(best)
                and _names_only(head, members)
            ):
                best = head
    return best


def _names_only(head: HeaderRow, members: MemberCounter | None) -> bool:
    if members:
        return members(head) >= head.width - 1 and len(set(head.cells)) == len(head.cells)
    return not any(cell[:1].isdigit() for cell in head.cells)


def _not_found(source: DataSource, sheets: list[str], wanted: Sequence[RequiredColumn]) -> SpecError:
    def similarity(head: HeaderRow) -> tuple[int, int]:
        named = sum(cell[:1].isalpha() for cell in head.cells)
        return sum(bool(column.find_in(head)) for column in wanted), named

    header_rows = [head for sheet in sheets for head in itertools.islice(source.header_rows(sheet), 200)]
    if not header_rows:
        return spec_error(f"{source.name} is empty.", "Give a table with a header row.")
    head = max(header_rows, key=similarity)
    columns = f"Its columns are {quoted_list(filter(None, head.cells), 20)}."
    missing = [column for column in wanted if not column.find_in(head)]
    if not missing:
        message = f"{source.name} has no column for any member of the set that `columns` names."
        return spec_error(message, f"{columns} Name them after the members.")
    remedy = f"{did_you_mean(missing[0].names[0], head.cells)}{columns} {missing[0].remedy}".strip()
    if len(head.cells) == 1 and head.line:
        remedy += " If that should be several columns, give the `delimiter`."
    if head.line and not all(name.isascii() for column in missing for name in column.names):
        remedy += " If letters look wrong, give the `encoding`."
    return spec_error(f"{source.name} has no column {' or '.join(column.names[0] for column in missing)}.", remedy)
