"""Laying one spec over another. Files, variants, settings and a component's overlay all merge by these rules."""

import re
from dataclasses import replace

from hedgespec.compiler.frontend.forms import FORMS, SECTIONS, SHORT_FOR, companions, keys_of
from hedgespec.compiler.frontend.written import Written
from hedgespec.schemas.errors import Problems, did_you_mean

# A `remove` may name what a component or a table will declare. It waits under this key, which no file can spell.
WAITING = "\0remove"
PATH_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.]*?))\s*(?:\.|$)""")


def lay(below: Written, layer: Written) -> Written:
    problems = Problems()
    for path in _removals(layer):
        with problems.collect():
            below = _removed(below, split_path(path.value), path)
    for path in layer[WAITING].entries.values():
        with problems.collect():
            below = _removed(below, split_path(path.value), path, needed=not path.idle)
    problems.raise_any()
    layer = in_full(layer.without("remove", WAITING), {*below["use"].entries, *layer["use"].entries})
    return _merged_specs(_keeping_sets(below, layer), layer)


def in_full(layer: Written, uses: set[str]) -> Written:
    """With short forms written out, and `variables.part.level` moved to `use.part.variables.level`."""

    def section_in_full(section: str, entries: Written) -> Written:
        if section in ("variants", "use"):
            return entries.mapped(lambda _, inner: in_full(inner, set()))
        if key := SHORT_FOR.get(section):
            return entries.mapped(lambda _, entry: entry if entry.is_table else entry.under(key))
        return entries

    moves: list[Written] = []
    for section in [name for name in SECTIONS if uses and layer[name].entries]:
        kept: dict[str, Written] = {}
        for name, entry in layer[section].entries.items():
            use, dot, rest = name.partition(".")
            inner = {rest: entry} if dot else entry.without(*keys_of(SECTIONS[section])).entries
            if use in uses and inner:
                moves.append(entry.holding(inner).under("use", use, section))
            if not (use in uses and inner):
                kept[name] = entry
            elif not dot and entry.without(*inner).entries:
                kept[name] = entry.without(*inner)
        layer = layer.updated({section: layer[section].holding(kept)})
    layer = layer.mapped(section_in_full)
    for move in moves:
        layer = _merged_specs(layer, move.mapped(section_in_full))
    return layer


def split_path(path: str) -> list[str]:
    """The keys of a dotted path. One in quotes may hold dots."""
    parts = [match for match in PATH_PART.finditer(path) if match[0]]
    return [match[1] or match[2] or match[3] or "" for match in parts]


def first_key(table: Written, parts: list[str]) -> tuple[str, list[str]]:
    """The longest key of `table` that the path starts with, since names and members may hold dots; and the rest."""
    count = next((count for count in range(len(parts), 0, -1) if ".".join(parts[:count]) in table), 1)
    return ".".join(parts[:count]), parts[count:]


def merged_declarations(section: str, below: Written, above: Written) -> Written:
    """Key by key, except that a new form displaces the old one."""
    forms = FORMS.get(section, {})
    given = [form for form in forms if any(key in above for key in form)]
    displaced = [key for form in forms if form not in given for key in form if key in below]
    if given and displaced:
        below = below.without(*displaced)
        below = below.mapped(lambda key, entry: replace(entry, idle=True) if key in companions(section) else entry)
    return _merged(below, above)


def _merged(below: Written, above: Written) -> Written:
    if not (below.is_table and above.is_table):
        return above
    return below.updated({key: _merged(below[key], new) if key in below else new for key, new in above.entries.items()})


def _merged_specs(below: Written, above: Written) -> Written:
    if not (below.is_table and above.is_table):
        return above

    def entry(section: str, name: str, new: Written) -> Written:
        if name not in below[section]:
            return new
        if section in ("variants", "use"):
            return _merged_specs(_yielding_to(below[section][name], new["with"]), new)
        return merged_declarations(section, below[section][name], new)

    def section(key: str, new: Written) -> Written:
        if key not in below or not (new.is_table and below[key].is_table):
            return new
        if key in (*SECTIONS, "variants", "use"):
            return below[key].updated({name: entry(key, name, value) for name, value in new.entries.items()})
        return merged_declarations(key, below[key], new)

    return below.updated(above.mapped(section).entries)


def _yielding_to(use: Written, given: Written) -> Written:
    """A use's overlay is laid over its `with`, so an earlier overlay must give way to a later `with`."""
    if "parameters" not in use:
        return use
    sources = ("value", "file", "table", *companions("parameters"))
    parameters = use["parameters"].mapped(lambda name, entry: entry.without(*sources) if name in given else entry)
    return use.updated({"parameters": parameters})


def _keeping_sets(below: Written, layer: Written) -> Written:
    """A parameter that takes its `over` from its table keeps it when a value or a file replaces the table."""
    for name, new in layer["parameters"].entries.items():
        old = below["parameters"][name]
        table = below["tables"][str(old["table"].value)]
        if "over" in table and "over" not in old and ("value" in new or "file" in new):
            below = _merged(below, table["over"].under("parameters", name, "over"))
    return below


def _removals(layer: Written) -> list[Written]:
    if "remove" not in layer:
        return []
    paths = layer["remove"]
    if not isinstance(paths.value, list) or not all(isinstance(path, str) and path for path in paths.value):
        raise paths.spec_error("remove must be a list of dotted paths.", 'Write remove = ["constraints.budget"].')
    return paths.items()


def _removed(spec: Written, parts: list[str], path: Written, needed: bool = True) -> Written:
    rest = _without(spec, parts)
    if len(parts) > 1 and parts[0] in SECTIONS:
        use, dot, name = ".".join(parts[1:]).partition(".")
        if rest is None and dot and use in spec["use"]:
            # As the user sees it, so it goes from the overlay and from the component.
            inner = [parts[0], *name.split(".")]
            rest = _without(spec, ["use", use, *inner])
            return _waiting(rest or spec, ("use", use), inner, path, needed and rest is None)
        if parts[0] == "parameters" and any(parts[1] in columns_of(table) for table in spec["tables"].entries.values()):
            return _waiting(rest or spec, (), parts, path, needed and rest is None and len(parts) > 2)
    if rest is None and len(parts) > 2 and parts[0] == "use" and parts[1] in spec["use"] and parts[2] != "with":
        return _waiting(spec, ("use", parts[1]), parts[2:], path, needed)
    if rest is None and needed:
        raise path.spec_error(f"remove names {path.value}, which does not exist.", _nearest(spec, parts))
    return rest or spec


def columns_of(table: Written) -> dict[str, Written]:
    """The parameters that a table declares, each with its column."""
    listed = table["parameters"]
    if isinstance(listed.value, list):
        return {item.value: item for item in listed.items() if isinstance(item.value, str)}
    return listed.entries


def _waiting(spec: Written, where: tuple[str, ...], parts: list[str], path: Written, needed: bool) -> Written:
    text = ".".join(parts)
    return _merged(spec, replace(path.holding(text), idle=not needed).under(*where, WAITING, text))


def _without(table: Written, parts: list[str]) -> Written | None:
    key, rest = first_key(table, parts)
    if key not in table:
        return None
    if not rest:
        return table.without(key)
    inner = _without(table[key], rest)
    return table.updated({key: inner}) if inner else None


def _nearest(spec: Written, parts: list[str]) -> str:
    table, found = spec, []
    while (step := first_key(table, parts))[0] in table:
        table, parts = table[step[0]], step[1]
        found.append(step[0])
    known = [".".join([*found, key]) for key in table.entries if key != WAITING]
    if not found:
        known += [f"{section}.{parts[0]}" for section in SECTIONS if parts[0] in spec[section]]
    close = did_you_mean(".".join([*found, parts[0]]), known)
    return (
        close + "A path starts at the top of the spec, as in constraints.budget, and names what lies below this layer."
    )
