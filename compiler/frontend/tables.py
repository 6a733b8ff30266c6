"""Expand the parameters that [tables] declare into ordinary parameters."""

from hedgespec.compiler.frontend.layers import PENDING_REMOVALS, columns_of, merge_layer
from hedgespec.compiler.frontend.sources import KeyOrigin
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.schemas.errors import Problems


def with_table_parameters(spec: SpecValue) -> SpecValue:
    """Add each table's parameters to the spec. An entry of the same name in [parameters] is merged over it."""
    made: dict[str, SpecValue] = {}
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
            made[parameter] = column.with_value({"table": SpecValue(name, column.origin), "column": column, **unit})
    problems.raise_any()
    if made:
        parameters = {key: _with_sets(parameter, spec) for key, parameter in made.items()}
        generated = spec.with_value(parameters).nested_in("parameters")
        own = spec.with_value({key: spec[key] for key in ("parameters", PENDING_REMOVALS) if key in spec})
        tables = spec["tables"].map_entries(
            lambda _, table: table.without("parameters") if _has_valid_parameter_list(table) else table
        )
        spec = spec.updated({"parameters": merge_layer(generated, own)["parameters"], "tables": tables})
    if "parameters" in spec:
        spec = spec.updated({"parameters": spec["parameters"].map_entries(lambda _, entry: _with_sets(entry, spec))})
    return spec.without(PENDING_REMOVALS)


def _second_source(parameter: SpecValue, column: SpecValue) -> SpecValue | None:
    """Return a `value` or a `file` that is given in the same layer that lists the column."""

    def layer(origin: KeyOrigin) -> tuple[object, ...]:
        return origin.source, origin.path[:2] if origin.path[:1] in (("variants",), ("use",)) else ()

    given = (parameter[key] for key in ("value", "file") if key in parameter)
    return next((one for one in given if layer(one.origin) == layer(column.origin)), None)


def _has_valid_parameter_list(table: SpecValue) -> bool:
    """Tell whether `parameters` is a table or a list of names. Anything else is kept for validation to report."""
    listed = table["parameters"]
    return listed.is_table or (isinstance(listed.value, list) and all(isinstance(name, str) for name in listed.value))


def _with_sets(parameter: SpecValue, spec: SpecValue) -> SpecValue:
    table = spec["tables"][str(parameter["table"].value)]
    takes_sets = "over" in table and "over" not in parameter and not parameter["table"].levels_out
    return parameter.updated({"over": table["over"]}) if takes_sets else parameter
