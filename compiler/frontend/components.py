"""Expand [use]. The declarations of each component join the spec, prefixed with the name of its use."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hedgespec.compiler.frontend.broadcasting import broadcast
from hedgespec.compiler.frontend.files import SpecFile, find_named, read_merged
from hedgespec.compiler.frontend.forms import SECTIONS
from hedgespec.compiler.frontend.renaming import renamed
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.frontend.tables import with_table_parameters
from hedgespec.compiler.frontend.uses import bound_sets, check_indices, check_use, overlaid
from hedgespec.compiler.frontend.validation import validated
from hedgespec.schemas.errors import Problems, SpecError
from hedgespec.schemas.limits import COMPONENTS, NESTING

IGNORED_KEYS = ("name", "description", "objective", "variants", "solver")
Chain = tuple[SpecFile, ...]  # the components that enclose the current one


@dataclass
class ComponentLibrary:
    """A cache of the components that a spec uses, so that applying a setting reads no file again."""

    read: dict[tuple[str, str], tuple[SpecFile, SpecValue]] = field(default_factory=dict)

    def expand(self, spec: SpecValue) -> SpecValue:
        """Return `spec` with everything that its components and its tables declare."""
        return self._expanded(spec, (), itertools.count(1))

    def _expanded(self, spec: SpecValue, chain: Chain, counter: Iterator[int]) -> SpecValue:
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

    def _instance(self, name: str, use: SpecValue, user: SpecValue, chain: Chain, counter: Iterator[int]) -> SpecValue:
        check_use(name, use)
        file, component = self._component(use, chain)
        bound = bound_sets(name, use, component, user)

        def built(use: SpecValue) -> SpecValue:
            expanded = self._expanded(overlaid(name, use, component), (*chain, file), counter)
            if problems := validated(expanded, partial=True)[1]:
                raise SpecError(*problems)
            return renamed(expanded, name, bound, user)

        instance = built(use)
        if (original := _without_sets(use)) != use:
            instance = broadcast(built(original), instance, lambda value: use.origin in value.origin.uses)
        check_indices(name, use, instance, user)
        return instance

    def _component(self, use: SpecValue, chain: Chain) -> tuple[SpecFile, SpecValue]:
        """Return the component, with `use` added to each value's origin so that an error shows both places."""
        reference = use["component"]
        key = (reference.origin.source.folder, str(reference.value))
        if key not in self.read:
            file = find_named(reference, "component")
            try:
                self.read[key] = file, read_merged(file).without(*IGNORED_KEYS)
            except SpecError as error:
                raise SpecError(*(replace(p, places=(*p.places, *use.places())) for p in error.problems)) from None
        file, component = self.read[key]
        if file.identity in (earlier.identity for earlier in chain):
            cycle = " uses ".join(link.name for link in (*chain, file))
            raise reference.spec_error(f"A component cannot use itself: {cycle}.", "Remove one [use].")
        if len(chain) > NESTING.value:
            raise reference.spec_error(f"The limit is {NESTING.value} components within each other.", "Join some.")
        uses = (use.origin, *use.origin.uses)
        return file, component.map_tree(lambda it: replace(it, origin=replace(it.origin, uses=uses)))


def _without_sets(use: SpecValue) -> SpecValue:
    """Return the use without the `over` keys that the using spec wrote."""
    return use.map_tree(lambda it: it.without("over") if "over" in it and not it["over"].levels_out else it)


def _joined(spec: SpecValue, instance: SpecValue, user: SpecValue) -> SpecValue:
    """Add an instance's declarations to the spec. In [scenarios] and [iterate], the user's own keys win."""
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
