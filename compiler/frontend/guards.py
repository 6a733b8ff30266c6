"""Guard the formulas that read something which only some members of an `each` have.

A size is shared by all members, and so is a set. If the size's `where` or the end of a range differs between members,
the shared one must serve them all. A condition then gives each member what it would have on its own.
"""

from collections.abc import Callable, Collection, Iterator

from hedgespec.compiler.frontend import formulas
from hedgespec.compiler.frontend.forms import SECTIONS
from hedgespec.compiler.frontend.renaming import is_own
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.frontend.subscripts import indices_of
from hedgespec.compiler.syntax import nodes as n


def with_guarded_sizes(spec: SpecValue, sizes: Collection[str]) -> SpecValue:
    """Make the formulas read each of these sizes as 0 wherever its `where` fails."""

    def edits(node: n.Node, text: str) -> Iterator[formulas.Edit]:
        if isinstance(node, n.Name | n.Entry) and node.name in sizes and node.span:
            size = spec["variables"][node.name]
            if getattr(node, "indices", ()) == tuple(map(n.Name, indices_of(size))):
                yield node.span, f"({text[slice(*node.span)]} if {size['where'].value} else 0)"

    return _edited(spec, edits)


def with_guarded_ranges(spec: SpecValue, ranges: Collection[str]) -> SpecValue:
    """Make each loop over one of these sets of integers stop at the set's `to`."""

    def edits(node: n.Node, _: str) -> Iterator[formulas.Edit]:
        binders = [binder for binder in node.binders if binder.set in ranges] if isinstance(node, n.Loop) else []
        if isinstance(node, n.Loop) and binders:
            guard = " and ".join(f"{binder.index} <= ({spec['sets'][binder.set]['to'].value})" for binder in binders)
            span = (node.condition or node.binders[-1]).span
            assert span
            start, end = span
            if node.condition:
                yield (start, start), f"{guard} and ("
            yield (end, end), ")" if node.condition else f" if {guard}"

    return _edited(spec, edits)


def is_only_looped_over(spec: SpecValue, name: str) -> bool:
    """Tell whether a set serves only in loops, so that further members change nothing once the loops are guarded."""
    for entry in (entry for section in SECTIONS for entry in spec[section].entries.values()):
        sets = [entry["of"].value, entry["in"].value, *(formulas.index_and_set(it)[1] for it in entry["over"].value)]
        trees = filter(None, map(formulas.try_parse, formulas.texts(formulas.only_formulas(entry), is_own)))
        calls = (node for tree in trees for node in tree.walk() if isinstance(node, n.Call))
        ends = [call.arguments for call in calls if call.name in n.SET_FUNCTIONS]
        if name in sets or (n.Name(name),) in ends:
            return False
    return name not in spec["scenarios"]


def _edited(spec: SpecValue, edits: Callable[[n.Node, str], Iterator[formulas.Edit]]) -> SpecValue:
    def in_formula(text: str) -> str:
        tree = formulas.try_parse(text)
        return formulas.edited(text, (edit for node in tree.walk() for edit in edits(node, text))) if tree else text

    return formulas.map_declarations(spec, lambda _, __, entry: formulas.with_formulas(entry, in_formula, is_own))
