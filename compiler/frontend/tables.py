"""The parameters that [tables] declare, as ordinary parameters."""

from hedgespec.compiler.frontend.layers import WAITING, columns_of, lay
from hedgespec.compiler.frontend.sources import Origin
from hedgespec.compiler.frontend.written import Written
from hedgespec.schemas.errors import Problems


def with_table_parameters(spec: Written) -> Written:
    """What [parameters] says of one of them is laid over it."""
    made: dict[str, Written] = {}
    problems = Problems()
    for name, table in spec["tables"].entries.items():
        for parameter, column in columns_of(table).items():
            if parameter in made:
                message = f"tables.{name} and tables.{made[parameter]['table'].value} both declare {parameter}."
                problems.add(column.problem(message, f'Rename one: parameters = {{ other_name = "{column.value}" }}.'))
            if (again := _second_source(spec["parameters"][parameter], column)) is not None:
                message = f"{parameter} is a column of tables.{name}, and is given a value here too."
                problems.add(again.problem(message, "Remove one. A variant or --set may replace the column."))
            unit = {"unit": table["unit"]} if "unit" in table else {}
            made[parameter] = column.holding({"table": Written(name, column.origin), "column": column, **unit})
    problems.raise_any()
    if made:
        generated = spec.holding({"parameters": spec.holding({key: _with_sets(p, spec) for key, p in made.items()})})
        own = spec.holding({key: spec[key] for key in ("parameters", WAITING) if key in spec})
        tables = spec["tables"].mapped(lambda _, table: table.without("parameters") if _well_listed(table) else table)
        spec = spec.updated({"parameters": lay(generated, own)["parameters"], "tables": tables})
    if "parameters" in spec:
        spec = spec.updated({"parameters": spec["parameters"].mapped(lambda _, entry: _with_sets(entry, spec))})
    return spec.without(WAITING)


def _second_source(parameter: Written, column: Written) -> Written | None:
    """A `value` or `file` written in the very layer that lists the column."""

    def layer(origin: Origin) -> tuple[object, ...]:
        return origin.source, origin.path[:2] if origin.path[:1] in (("variants",), ("use",)) else ()

    given = (parameter[key] for key in ("value", "file") if key in parameter)
    return next((one for one in given if layer(one.origin) == layer(column.origin)), None)


def _well_listed(table: Written) -> bool:
    """A list that holds anything else stays, for validation to report."""
    listed = table["parameters"]
    return listed.is_table or (isinstance(listed.value, list) and all(isinstance(name, str) for name in listed.value))


def _with_sets(parameter: Written, spec: Written) -> Written:
    table = spec["tables"][str(parameter["table"].value)]
    takes_sets = "over" in table and "over" not in parameter and not parameter["table"].outside
    return parameter.updated({"over": table["over"]}) if takes_sets else parameter
