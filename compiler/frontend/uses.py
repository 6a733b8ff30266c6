"""Check one [use] entry, bind its sets, and merge its values and overrides over the component."""

from dataclasses import replace

from hedgespec.compiler.frontend import formulas
from hedgespec.compiler.frontend.forms import SECTIONS, keys_of
from hedgespec.compiler.frontend.layers import PENDING_REMOVALS, columns_of, merge_layer
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import Problems, did_you_mean

OVERLAY_KEYS = (*SECTIONS, "use", "iterate", "remove")
USE_KEYS = ("component", "with", "description", "unit", *OVERLAY_KEYS)


def check_use(name: str, use: SpecValue) -> None:
    if not use.is_table:
        raise use.spec_error(
            f"use.{name} must be a table.", f'Write {name} = {{ component = "...", with = {{ ... }} }}.'
        )
    problems = Problems()
    if "." in name or formulas.try_parse(name) != n.Family(n.Name(name)):
        problems.add(use.problem(f"{name!r} cannot name a component.", "Use letters, digits and _, a letter first."))
    for key in use.without(*USE_KEYS, PENDING_REMOVALS).entries:
        remedy = did_you_mean(key, USE_KEYS) + f"A set or a parameter goes in `with`: with = {{ {key} = ... }}."
        if key in ("objective", "variants", "solver"):
            remedy = f"A component's {key} is not used. Write it in the spec itself."
        problems.add(use[key].problem(f"use.{name} has no key `{key}`.", remedy))
    if not use["with"].is_table:
        problems.add(use["with"].problem(f"use.{name}.with must be a table.", 'Write with = { t = "hour", ... }.'))
    if "component" not in use and not problems.found:
        problems.add(use.problem(f"use.{name} has no `component`.", "Name a shipped component, or give a path."))
    problems.raise_any()


def bound_sets(name: str, use: SpecValue, component: SpecValue, user: SpecValue) -> dict[str, str]:
    """Map each of the component's sets that `with` binds to the set of the using spec."""
    bound, problems = {}, Problems()
    for own, target in use["with"].entries.items():
        if own not in component["sets"] or not isinstance(target.value, str):
            continue
        bound[own] = target.value
        head, dot, _ = target.value.partition(".")
        if target.levels_out:
            message = f"The set {own} belongs to a component within a component, and cannot be bound from here."
            problems.add(target.problem(message, "Bind it to a set of the outer component, and bind that."))
        elif target.value not in user["sets"] and not (dot and head in user["use"] and head != name):
            remedy = did_you_mean(target.value, user["sets"].entries) or "Declare it under [sets]."
            problems.add(target.problem(f"use.{name} binds {own} to {target.value}, which is not a set.", remedy))
        elif own in use["sets"]:
            message = f"use.{name} changes the set {own}, and also binds it to {target.value}."
            problems.add(use["sets"][own].problem(message, f"Make the change on sets.{target.value}."))
    problems.raise_any()
    return bound


def overlaid(name: str, use: SpecValue, component: SpecValue) -> SpecValue:
    """Merge the values of `with`, and then the use's other keys, over the component."""
    use = use.map_tree(lambda it: replace(it, levels_out=it.levels_out + 1))
    problems = Problems()
    for key, given in use["with"].entries.items():
        with problems.collect():
            component = _given(name, key, given, component, use)
    problems.raise_any()
    return merge_layer(component, use.without("component", "with", "description", "unit"))


def _given(name: str, key: str, given: SpecValue, component: SpecValue, use: SpecValue) -> SpecValue:
    if key in component["sets"]:
        return component if isinstance(given.value, str) else merge_layer(component, given.nested_in("sets", key))
    parameters = [*component["parameters"].entries, *use["parameters"].entries]
    parameters += [column for table in component["tables"].entries.values() for column in columns_of(table)]
    if key in parameters:
        sources = {"value", "file", "table"} & given.entries.keys()
        is_declaration = sources and not given.without(*keys_of(SECTIONS["parameters"])).entries
        # First an empty list, so that a table by member replaces the component's and is not merged with it.
        component = merge_layer(component, given.with_value([]).nested_in("parameters", key))
        declaration = given if is_declaration else given.nested_in("value")
        return merge_layer(component, declaration.nested_in("parameters", key))
    inner, dot, rest = key.partition(".")
    if inner in component["use"] and (dot or given.is_table):
        return merge_layer(component, (given.nested_in(rest) if dot else given).nested_in("use", inner, "with"))
    known = [*component["sets"].entries, *parameters]
    remedy = did_you_mean(key, known) + (f"It has {', '.join(known)}." if known else "")
    if key in component["variables"]:
        remedy = f"{key} is a decision. Pin it beside `with`, by variables.{key}.fixed = ..."
    raise given.spec_error(f"use.{name} gives {key}, which is neither a set nor a parameter of its component.", remedy)


def check_indices(name: str, use: SpecValue, instance: SpecValue, user: SpecValue) -> None:
    """Check that each value in `with` uses only indices that its parameter has."""
    problems = Problems()
    for key, given in use["with"].entries.items():
        parameter = instance["parameters"][f"{name}.{key}"]
        is_formula = (
            isinstance(given.value, str) and parameter["value"].origin == given.origin and "in" not in parameter
        )
        tree = formulas.try_parse(given.value) if is_formula and not given.levels_out else None
        over = [formulas.index_and_set(entry)[0] for entry in parameter["over"].value]
        nodes = formulas.scoped(tree) if tree else ()
        read = [node.name for node, bound in nodes if isinstance(node, n.Name) and node.name not in bound]
        if extra := [index for index in dict.fromkeys(read) if index in user["sets"] and index not in over]:
            has = f"is over {', '.join(over)} only" if over else "is one number"
            message = f"{name}.{key} {has}, and its value differs by {', '.join(extra)}."
            wider = ", ".join(f'"{index}"' for index in [*extra, *parameter["over"].value])
            remedy = f"Give a value without that index, or add parameters.{key}.over = [{wider}] beside `with`."
            problems.add(given.problem(message, remedy))
    problems.raise_any()
