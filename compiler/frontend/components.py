"""Expanding [use]: each component's declarations join the spec, under the name of its use."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hedgespec.compiler.frontend.files import SpecFile, find_named, read_merged
from hedgespec.compiler.frontend.forms import SECTIONS
from hedgespec.compiler.frontend.renaming import renamed
from hedgespec.compiler.frontend.tables import with_table_parameters
from hedgespec.compiler.frontend.uses import bound_sets, check_indices, check_use, overlaid
from hedgespec.compiler.frontend.validation import validated
from hedgespec.compiler.frontend.widening import widened
from hedgespec.compiler.frontend.written import Written
from hedgespec.schemas.errors import Problems, SpecError
from hedgespec.schemas.limits import COMPONENTS, NESTING

UNUSED = ("name", "description", "objective", "variants", "solver")
Chain = tuple[SpecFile, ...]  # the components that led to the one at hand


@dataclass
class Library:
    """The components that a spec uses. Each is read once, and kept so that settings need no disk."""

    read: dict[tuple[str, str], tuple[SpecFile, Written]] = field(default_factory=dict)

    def expand(self, spec: Written) -> Written:
        """`spec` with all that its components and its tables declare."""
        return self._expanded(spec, (), itertools.count(1))

    def _expanded(self, spec: Written, chain: Chain, counter: Iterator[int]) -> Written:
        if not spec["use"].is_table:
            raise spec["use"].spec_error("use must be a table.", "Write each component as [use.NAME].")
        user = spec = with_table_parameters(spec)
        problems = Problems()
        for name, use in user["use"].entries.items():
            COMPONENTS.enforce(min(next(counter), COMPONENTS.value + 1), "The spec, so far,")
            with problems.collect():
                spec = _joined(spec, self._instance(name, use, user, chain, counter), user)
        problems.raise_any()
        return spec.without("use")

    def _instance(self, name: str, use: Written, user: Written, chain: Chain, counter: Iterator[int]) -> Written:
        check_use(name, use)
        file, component = self._component(use, chain)
        bound = bound_sets(name, use, component, user)

        def built(use: Written) -> Written:
            expanded = self._expanded(overlaid(name, use, component), (*chain, file), counter)
            if problems := validated(expanded, partial=True)[1]:
                raise SpecError(*problems)
            return renamed(expanded, name, bound, user)

        instance = built(use)
        if (narrow := _without_sets(use)) != use:
            instance = widened(built(narrow), instance, lambda value: use.origin in value.origin.uses)
        check_indices(name, use, instance, user)
        return instance

    def _component(self, use: Written, chain: Chain) -> tuple[SpecFile, Written]:
        """With `use` noted on each of its values, so that an error shows both places."""
        reference = use["component"]
        key = (reference.origin.source.folder, str(reference.value))
        if key not in self.read:
            file = find_named(reference, "component")
            try:
                self.read[key] = file, read_merged(file).without(*UNUSED)
            except SpecError as error:
                raise SpecError(*(replace(p, places=(*p.places, *use.places())) for p in error.problems)) from None
        file, component = self.read[key]
        if file.identity in (earlier.identity for earlier in chain):
            circle = " uses ".join(link.name for link in (*chain, file))
            raise reference.spec_error(f"A component cannot use itself: {circle}.", "Remove one [use].")
        if len(chain) > NESTING.value:
            raise reference.spec_error(f"The limit is {NESTING.value} components within each other.", "Join some.")
        uses = (use.origin, *use.origin.uses)
        return file, component.throughout(lambda it: replace(it, origin=replace(it.origin, uses=uses)))


def _without_sets(use: Written) -> Written:
    """Without the `over` keys that this user wrote."""
    return use.throughout(lambda it: it.without("over") if "over" in it and not it["over"].outside else it)


def _joined(spec: Written, instance: Written, user: Written) -> Written:
    """Only scenarios and the feedback loop have no prefix. There the user's word counts."""
    instance = instance.updated({"scenarios": instance["scenarios"].without(*user["scenarios"].entries)})
    for name, scenarios in instance["scenarios"].entries.items():
        if name in spec["scenarios"] and scenarios.plain() != spec["scenarios"][name].plain():
            message = f"Two components give the scenarios of {name}, and not alike."
            raise scenarios.spec_error(message, f"Declare [scenarios.{name}] in the spec itself.")
    sections = {key: spec[key].updated(instance[key].entries) for key in SECTIONS if instance[key].entries}
    if "iterate" in instance and spec["iterate"].is_table:
        update = spec["iterate"]["update"].updated(
            instance["iterate"]["update"].without(*spec["iterate"]["update"].entries).entries
        )
        sections["iterate"] = instance["iterate"].updated({**spec["iterate"].entries, "update": update})
    return spec.updated(sections)
