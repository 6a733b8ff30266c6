"""`Notation` knows the names of one spec, and typesets formulas, sentences and equations in their symbols."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from hedgespec.compiler.binding import loops
from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.frontend import resolve_expression
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse
from hedgespec.reports.document import Equation, Maths, Paragraph
from hedgespec.reports.renderers.escaping import in_maths
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.formulas import Typesetter
from hedgespec.reports.typeset.lines import Piece, break_into_lines
from hedgespec.reports.typeset.symbols import Symbols
from hedgespec.schemas.errors import Problems, SpecError

SECTIONS = ("parameters", "uncertain", "variables", "expressions", "functions")
NO_LOOP = n.Loop(())


class Notation:
    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.spec = spec = constants.spec
        self.section = {name: section for section in SECTIONS for name in getattr(spec, section)}
        self.symbols = Symbols(self.section, spec.sets, spec.functions)
        self.typesetter = Typesetter(self.symbols)
        self._read_by = cache(self._read_by_declaration)

    def words(self, *parts: str | n.Node) -> list[str | Maths]:
        return [part if isinstance(part, str) else Maths(self.typesetter.inline(part)) for part in parts]

    def paragraph(self, *parts: str | n.Node) -> Paragraph:
        return Paragraph(self.words(*parts))

    def equation(self, body: n.Node, loop: n.Loop = NO_LOOP, outcomes: n.Node | None = None, tag: str = "") -> Equation:
        """Display a formula that holds for each member of the loop, and for all `outcomes` of the uncertain values."""
        pieces, ranges = self.typesetter.pieces(body), self.typesetter.ranges(loop)
        if outcomes:
            ranges = [*self.typesetter.pieces(outcomes), Piece(r",\," if loop.binders else r"\ "), *ranges]
        if ranges:
            pieces += [Piece(r"\qquad", -3), Piece(r"\forall" if outcomes or loop.binders else ""), *ranges]
        if tag:
            pieces += [Piece(r"\qquad", 0), Piece(in_maths(f"({tag})"))]
        return Equation(break_into_lines(pieces))

    def declared(self, name: str) -> Any:
        return getattr(self.spec, self.section[name])[name]

    def axes(self, name: str) -> trees.Binders:
        return trees.loop_of(self.declared(name)).binders

    def entry(self, name: str) -> n.Node:
        """Return the name with the indices of its declaration."""
        return trees.entry(name, self.axes(name))

    def names(self, node: n.Node, in_measures: bool = True) -> set[str]:
        """Return the declarations that a formula reads, also through expressions and functions.

        Unless `in_measures`, those that it reads only inside a risk measure or a probability are left out.
        """
        if not in_measures and self._is_measure(node):
            return set()
        found = set().union(*(self.names(child, in_measures) for child in node.children()))
        name = getattr(node, "name", "")
        if name in self.section and isinstance(node, n.Call) == (self.section[name] == "functions"):
            found |= self._read_by(name, in_measures)
        return found

    def _read_by_declaration(self, name: str, in_measures: bool) -> set[str]:
        if self.section[name] not in ("expressions", "functions"):
            return {name}
        value = parse(self.declared(name).value)
        for argument in getattr(self.declared(name), "args", ()):
            value = trees.renamed(value, argument, "")  # An argument hides a declaration of the same name.
        return {name} | self.names(value, in_measures)

    def _is_measure(self, node: n.Node) -> bool:
        """Say whether the node's value is no longer uncertain. With known probabilities, an expectation is a sum."""
        if not isinstance(node, n.Call) or node.name not in ("worst", "expected", "cvar", "prob"):
            return False
        return not (node.name == "expected" and node.loop) or bool(self.radii(node.loop.binders[0].set))

    def radii(self, scenarios: str) -> dict[str, n.Node]:
        """Return the radius of a scenario set's ambiguity in each distance for which it has one."""
        ambiguity = self.spec.scenarios[scenarios].ambiguity or ()
        return {distance: parse(radius) for distance, radius in ambiguity if radius is not None}

    def is_data(self, node: n.Node) -> bool:
        return not any(self.section[name] in ("uncertain", "variables") for name in self.names(node))

    def uncertain_in(self, node: n.Node) -> list[str]:
        """Return the uncertain values on which a formula depends, directly or through a variable that adapts."""
        names = self.names(node, in_measures=False)
        for name in names & self.spec.variables.keys():
            names = names.union(*(self.names(observed.body) for observed in self.observed_by(name)))
        return [name for name in self.spec.uncertain if name in names]

    def observed_by(self, name: str) -> list[n.Family]:
        """Return the entries to which a variable adapts. A bare name is written out with its indices."""
        texts, own = self.spec.variables[name].adapts_to or [], {axis.index for axis in self.axes(name)}
        names, found = self.constants.names, []
        for observed in map(trees.family, [texts] if isinstance(texts, str) else texts):
            if isinstance(observed.body, n.Name) and not observed.loop:
                axes = self.axes(observed.body.name)
                binders = tuple(replace(axis, index=f"{axis.index}'") if axis.index in own else axis for axis in axes)
                # On a tree, the parameter is read within the variable's own scenario.
                by_scenario = names.scenario_indices(name) if names.observes(name, "parameters") else []
                within = {of: index for index in by_scenario for of in names.ancestors(index.set)}
                entry = trees.entry(observed.body.name, tuple(within.get(one.set, one) for one in binders))
                binders = tuple(one for one in binders if one.set not in within)
                observed = n.Family(entry, n.Loop(binders) if binders else None)
            found.append(observed)
        return found

    def values(self, node: n.Node, loop: n.Loop) -> np.ndarray:
        """Evaluate a formula of data for each member of the loop. The value is NaN if that cannot be done."""
        needed = trees.free_names(n.Breakpoint(node, loop.condition or trees.ONE))
        loop = replace(loop, binders=tuple(binder for binder in loop.binders if binder.index in needed))
        problems = Problems()
        try:
            resolver = resolve_expression.ExpressionResolver(self.constants.names, problems, lambda *step: None)
            family = resolver.any(_with_path(n.Family(node, loop)), resolve_expression.Scope())
            problems.raise_any()
            assert isinstance(family, n.Family) and family.loop
            frame, _ = loops.run(self.constants.evaluator, family.loop, Frame(1))
            return self.constants.evaluator.data(family.body, frame)
        except SpecError:
            return np.array([np.nan])


def _with_path(node: n.Node) -> n.Node:
    """Give each node a key of the spec, which name resolution needs for its errors."""
    return replace(node.map(_with_path), path=("objective", "minimize"))
