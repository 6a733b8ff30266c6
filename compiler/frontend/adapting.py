"""Pass the `adapts_to` and `policy` of a [use] on to the variables of its component."""

from collections.abc import Collection

from hedgespec.compiler.frontend import formulas
from hedgespec.compiler.frontend.renaming import is_own
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.frontend.subscripts import Applies, free_names, indices_of

ADAPTING_KEYS = ("adapts_to", "policy")


def with_adaptation(instance: SpecValue, use: SpecValue, variables: Collection[str], is_inside: Applies) -> SpecValue:
    """Give the keys to these variables. They replace the component's own, but not those given for one variable.

    An empty `adapts_to` says that the variable is decided in advance, and is kept wherever it is written.
    """
    for name in variables:
        for key in ADAPTING_KEYS:
            entry = instance["variables"][name]
            is_open = key not in entry or (is_inside(entry[key]) and entry[key].value != [])
            if key in use and is_open and (key == "adapts_to" or entry["adapts_to"].value):
                instance = instance.with_at(("variables", name, key), use[key])
    return instance


def check_adaptation(
    name: str, use: SpecValue, instance: SpecValue, variables: Collection[str], user: SpecValue
) -> None:
    """Check that the keys reach a variable, and that each variable has the indices that `adapts_to` reads."""
    entries = {variable: instance["variables"][variable] for variable in variables}
    if use["adapts_to"].value and not entries:
        message = f"use.{name} has `adapts_to`, and its component has no variable with an `over`."
        raise use["adapts_to"].spec_error(message, "Give it to a variable, as in variables.NAME.adapts_to.")
    if "policy" in use and "adapts_to" not in use and not any("adapts_to" in entry for entry in entries.values()):
        message = f"use.{name} has `policy` and no `adapts_to`."
        raise use["policy"].spec_error(message, "Add `adapts_to`, or remove `policy`.")
    read = [word for word in free_names(use["adapts_to"], user["functions"].entries, is_own) if word in user["sets"]]
    for variable, entry in entries.items():
        lacking = [index for index in read if index not in indices_of(entry)]
        if lacking and entry["adapts_to"].origin == use["adapts_to"].origin:
            message = f"use.{name}.adapts_to reads the index {lacking[0]}, and {variable} is not over it."
            remedy = f"Give variables.{variable.partition('.')[2]}.adapts_to a value of its own."
            if not any(lacking[0] in indices_of(other) for other in entries.values()):
                remedy = f"To repeat the component, add each = {formulas.as_list([*use['each'].value, lacking[0]])}."
            raise use["adapts_to"].spec_error(message, remedy)
