"""The forms that a declaration can take, and which keys go with each."""

from pydantic import BaseModel

from hedgespec.schemas import spec

SECTIONS: dict[str, type[BaseModel]] = {
    "sets": spec.Set,
    "tables": spec.DataTable,
    "parameters": spec.Parameter,
    "uncertain": spec.Uncertain,
    "scenarios": spec.Scenarios,
    "variables": spec.Variable,
    "functions": spec.Function,
    "expressions": spec.Expression,
    "constraints": spec.Constraint,
}
# The sections whose names share one namespace.
NAMED = ("sets", "parameters", "uncertain", "variables", "functions", "expressions")
# What a declaration that is not a table is short for.
SHORT_FOR = {"sets": "members", "parameters": "value", "expressions": "value", "constraints": "rule"}

READING = ("sheet", "decimal", "delimiter", "encoding", "keys", "select", "time", "format", "marks")
_VALUE_COLUMNS = (*READING, "zone", "column", "columns", "rows", "resample")
_MEMBER_COLUMN = (*READING, "column")

# For each section, the forms that replace each other: the keys that make the form, and those that go only with it.
FORMS: dict[str, dict[tuple[str, ...], tuple[str, ...]]] = {
    "sets": {
        ("members",): (),
        ("from", "to"): ("step",),
        ("file",): _MEMBER_COLUMN,
        ("table",): _MEMBER_COLUMN,
        ("of",): ("where",),
    },
    "parameters": {("value",): (), ("file",): _VALUE_COLUMNS, ("table",): _VALUE_COLUMNS},
    "objective": {("minimize",): (), ("maximize",): ()},
}


def keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def companions(section: str) -> set[str]:
    return {key for keys in FORMS.get(section, {}).values() for key in keys}
