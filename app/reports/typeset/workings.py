"""The counterpart as it is being derived: the new unknowns, the rows, and which of the compiler's rewrites they show.

The rows are trees in the language itself, so a test can state them as a spec and solve it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hedgespec.compiler.ir.atoms import Origin
from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, trees
from hedgespec.reports.typeset.affine import Underivable
from hedgespec.reports.typeset.pages import Equation, Prose
from hedgespec.reports.typeset.source import Source
from hedgespec.reports.typeset.symbols import Symbol
from hedgespec.reports.typeset.trees import Scope
from hedgespec.schemas.result import Step

DOWN, UP, BOTH = 1, -1, 0  # which way the model presses on a term


@dataclass(frozen=True)
class Unknown:
    entry: n.Node
    scope: Scope
    domain: str  # free, positive, negative, binary; or limit, for a big-M
    initial: n.Node | None = None


@dataclass(frozen=True)
class Range:
    """Of an uncertain value, in its own indices. None is an open end."""

    low: n.Node | None
    high: n.Node | None


@dataclass
class Sheet:
    """All that one declaration comes to."""

    path: str
    items: list[Equation | Prose] = field(default_factory=list)
    unknowns: list[Unknown] = field(default_factory=list)
    shown: set[tuple[str, str]] = field(default_factory=set)  # the path and the rewrite of each step that is derived
    left: list[n.Node] = field(default_factory=list)  # what stays as it is written, for want of a symbolic form
    memory: dict[Any, Any] = field(default_factory=dict)  # terms that later rows may share


class Workings:
    def __init__(self, source: Source, steps: Sequence[Step]) -> None:
        self.source = source
        self.steps = {(step.path, step.rewrite): step for step in sorted(steps, key=lambda s: s.exactness != "exact")}
        self.sheet = Sheet("")
        self._owner = ""  # of the row that is being written, if not the sheet's declaration
        self.ranges: dict[str, Range] = {}
        self.rules: list[affine.Piece] = []  # of `within`
        self.meanings: dict[str, n.Node] = {}  # the policy of each adapting variable, in its own indices
        self.chosen: dict[str, n.Node] = {}  # each value whose range the plan chooses, in its unit value
        self.outcomes: Scope | None = None  # under an exact policy
        self.pressures: dict[str, set[int]] = {}  # on named expressions
        self._counts: Counter[str] = Counter()

    def path_of(self, node: n.Node | None) -> str:
        """A rewrite is recorded for the declaration in whose text the term stands."""
        return Origin.of(node).name if node is not None and node.path else self._owner or self.sheet.path

    def did(self, rewrite: str, node: n.Node | None = None) -> bool:
        return (self.path_of(node), rewrite) in self.steps

    def show(self, rewrite: str, node: n.Node | None = None) -> Step:
        """No form is derived unless the compiler recorded it."""
        if not self.did(rewrite, node):
            raise Underivable
        self.sheet.shown.add((self.path_of(node), rewrite))
        return self.steps[self.path_of(node), rewrite]

    def show_any(self, *rewrites: str, node: n.Node | None = None) -> None:
        """Those that the compiler recorded, if any: it records none for a row that its data makes plain."""
        self.sheet.shown |= {(self.path_of(node), rewrite) for rewrite in rewrites if self.did(rewrite, node)}

    def symbol(self, letter: str) -> Symbol:
        self._counts[letter] += 1
        return Symbol(letter, (f"({self._counts[letter]})",))

    def new(self, letter: str | Symbol, scope: Scope, domain: str = "free", initial: n.Node | None = None) -> n.Node:
        symbol = letter if isinstance(letter, Symbol) else self.symbol(letter)
        name = self.source.add(symbol, "parameters" if domain == "limit" else "variables", scope.binders)
        self.sheet.unknowns.append(Unknown(self.source.own_entry(name), scope, domain, initial))
        return self.source.own_entry(name)

    def constant(self, letter: str, scope: Scope, value: n.Node) -> n.Node:
        """A symbol for a long formula on the data, with only the indices that it needs."""
        needed = trees.free_names(value)
        guards = [condition for condition in scope.conditions if trees.free_names(condition) & needed & scope.names]
        needed = needed.union(*map(trees.free_names, guards))
        own = Scope(tuple(binder for binder in scope.binders if binder.index in needed), tuple(guards))
        entry = self.source.own_entry(self.source.add(self.symbol(letter), "parameters", own.binders))
        self.state(own, entry, ":=", value)
        return entry

    def state(self, scope: Scope, *links: n.Node | str) -> None:
        equation = Equation(trees.chain(*links), scope)
        if equation not in self.sheet.items:
            self.sheet.items.append(equation)

    def say(self, *words: str | n.Node) -> None:
        if Prose(words) not in self.sheet.items:
            self.sheet.items.append(Prose(words))

    def switched(self, scope: Scope, body: n.Node, off: n.Node) -> None:
        """body <= 0 unless `off` is 1."""
        self.state(scope, body, "<=", trees.times(self.new("M", scope, "limit"), off))

    def explicit(self, node: n.Node, scope: Scope, in_units: bool = True) -> n.Node:
        """With the policies written out; and `in_units`, the chosen ranges too."""

        def meaning(entry: n.Node, within: Scope) -> n.Node:
            name = self.source.named(entry)
            known = self.meanings | self.chosen if in_units else self.meanings
            if name in self.source.adapting and name not in known:
                raise Underivable
            return self.source.at(known[name], entry, within.names) if name in known else entry

        return affine.replaced(self.source, node, scope, meaning)

    @contextmanager
    def writing_for(self, node: n.Node) -> Iterator[None]:
        """The rows that a term brings are recorded where that term is written."""
        before, self._owner = self._owner, self.path_of(node)
        try:
            yield
        finally:
            self._owner = before

    @contextmanager
    def attempt(self, node: n.Node) -> Iterator[None]:
        """Takes back what the block wrote if it cannot finish, and leaves the node as it is written."""
        sheet, counts = self.sheet, self._counts.copy()
        before = {key: type(value)(value) for key, value in vars(sheet).items()}
        try:
            yield
        except Underivable:
            vars(sheet).update(before)
            self._counts = counts
            sheet.left.append(node)
