"""What a declaration asks of a file: its own reading keys, laid over those of its table."""

from dataclasses import dataclass, field, fields
from typing import Any

from hedgespec.schemas.errors import did_you_mean, spec_error
from hedgespec.schemas.spec import Parameter, Set, Spec


@dataclass(frozen=True)
class Request:
    name: str = ""
    file: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    keys: dict[str, str] = field(default_factory=dict)
    select: dict[str, int | float | str] = field(default_factory=dict)
    time: str | list[str] | None = None
    format: str | None = None
    zone: str | None = None
    marks: str | None = None
    column: str | None = None
    columns: str | None = None
    rows: list[str] = field(default_factory=list)
    resample: str | None = None
    default: int | float | str | None = None
    table_zone: str | None = None  # a set's own `zone` is its clock, and leaves that of its table's file as it is
    own: frozenset[str] = frozenset()  # the keys that do not come from the table

    @classmethod
    def of(cls, name: str, declared: Set | Parameter, spec: Spec) -> "Request":
        own = _given(declared)
        if declared.table is None:
            return cls(name, **own, own=frozenset(own))
        if declared.table not in spec.tables:
            remedy = did_you_mean(declared.table, spec.tables) + "Declare it under [tables]."
            raise spec_error(f"There is no table {declared.table}.", remedy)
        shared = _given(spec.tables[declared.table])
        merged = shared | own | {key: shared.get(key, {}) | own.get(key, {}) for key in ("keys", "select")}
        return cls(name, **merged, table_zone=shared.get("zone"), own=frozenset(own))

    @property
    def time_columns(self) -> list[str]:
        return [self.time] if isinstance(self.time, str) else self.time or []


def _given(declared: Any) -> dict[str, Any]:
    keys = declared.model_fields_set & {key.name for key in fields(Request)}
    return {key: value for key in keys if (value := getattr(declared, key)) is not None}


def spellings(*names: str) -> tuple[str, ...]:
    """The names, and then each without its component's prefix."""
    return tuple(dict.fromkeys([*names, *(name.rpartition(".")[2] for name in names)]))
