"""A spec as trees: what each name is, what it depends on, and what it stands for."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import Any

from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.signs import Signs
from hedgespec.reports.typeset.symbols import Symbol, Symbols
from hedgespec.reports.typeset.trees import Binders, Scope

VALUES = ("parameters", "uncertain", "variables", "expressions", "functions")


def tree(formula: Any, *path: str) -> n.Node:
    return parse(formula, path)


def family(text: str, *path: str) -> tuple[n.Node, Scope]:
    parsed = parse(text, path, family=True)
    assert isinstance(parsed, n.Family)
    return parsed.body, Scope.of(parsed.loop)


def listed(texts: str | Sequence[str] | None) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts or ()


def binders_of(over: Iterable[str]) -> Binders:
    return tuple(n.Binder(words[0], words[-1]) for words in map(str.split, over))


def scope_of(declared: Any) -> Scope:
    where = getattr(declared, "where", None)
    return Scope(binders_of(declared.over), trees.conjuncts(tree(where) if where else None))


def is_call(node: n.Node, *names: str) -> bool:
    return isinstance(node, n.Call) and node.name in names


class Source:
    def __init__(self, constants: Constants) -> None:
        self.spec = spec = constants.spec
        self.section = {name: section for section in VALUES for name in getattr(spec, section)}
        self.symbols = Symbols(self.section, spec.sets, spec.functions)
        self.signs = Signs(constants)
        self.adapting = {name for name, variable in spec.variables.items() if variable.adapts_to}
        self.added: dict[str, Binders] = {}
        self._reads = cache(self._read)

    def add(self, symbol: Symbol, section: str, axes: Binders) -> str:
        """A name for something that a rewrite brings in. No author can write it."""
        name = f"@{len(self.added)}"
        self.symbols.known[name], self.section[name], self.added[name] = symbol, section, axes
        return name

    def declared(self, name: str) -> Any:
        return getattr(self.spec, self.section[name])[name]

    def axes(self, name: str) -> Binders:
        return self.added[name] if name in self.added else binders_of(getattr(self.declared(name), "over", ()))

    def own_entry(self, name: str) -> n.Node:
        return trees.entry(name, trees.indices(self.axes(name)))

    def named(self, node: n.Node) -> str:
        """The declaration that this very node reads, if it is a name, an entry, or a call of the author's function."""
        if not isinstance(node, n.Name | n.Entry | n.Call) or node.name not in self.section:
            return ""
        return node.name if isinstance(node, n.Call) == (self.section[node.name] == "functions") else ""

    def kind(self, node: n.Node) -> str:
        return self.section.get(self.named(node), "")

    def names(self, node: n.Node, measured: bool = True) -> set[str]:
        """What it reads, through expressions and functions. Unless `measured`, not what worst and expected hold."""
        if not measured and self.is_measure(node):
            return set()
        own = self._reads(name, measured) if (name := self.named(node)) else ()
        return set(own).union(*(self.names(child, measured) for child in node.children()))

    def _read(self, name: str, measured: bool) -> frozenset[str]:
        if self.section[name] not in ("expressions", "functions"):
            return frozenset({name})
        hidden = dict.fromkeys(getattr(self.declared(name), "args", ()), trees.ONE)
        return frozenset({name, *self.names(trees.substituted(tree(self.declared(name).value), hidden), measured)})

    def is_measure(self, node: n.Node) -> bool:
        """Whether it leaves nothing uncertain. A plain expectation over scenarios is only a sum."""
        if not isinstance(node, n.Call) or node.name not in ("worst", "expected", "cvar", "prob"):
            return False
        scenarios = self.spec.scenarios.get(node.loop.binders[0].set) if node.loop and node.name == "expected" else None
        return scenarios is None or any(radius is not None for _, radius in scenarios.ambiguity or ())

    def is_data(self, node: n.Node) -> bool:
        return not any(self.section[name] in ("uncertain", "variables") for name in self.names(node))

    def varies(self, node: n.Node) -> bool:
        return any(self.section[name] == "uncertain" or name in self.adapting for name in self.names(node, False))

    def uncertain_in(self, node: n.Node) -> list[str]:
        """The uncertain values that it varies with, itself or through a variable that adapts."""
        names = self.names(node, False)
        names |= {self.named(seen) for name in names & self.adapting for seen, _ in self.information(name)}
        return [name for name, section in self.section.items() if name in names and section == "uncertain"]

    def information(self, name: str) -> list[tuple[n.Node, Scope]]:
        """The entries that a variable adapts to. A bare name is spelt out."""
        found = []
        for seen, scope in map(family, listed(self.spec.variables[name].adapts_to)):
            if isinstance(seen, n.Name) and not scope.binders:
                binders, _ = trees.renamed(self.axes(seen.name), {axis.index for axis in self.axes(name)})
                seen, scope = trees.entry(seen.name, trees.indices(binders)), Scope(binders)
            found.append((seen, scope))
        return found

    def within(self, name: str) -> list[tuple[n.Node, Scope]]:
        """The rules on an uncertain value, each for every index of `over` that it leaves free."""
        rules = [tree(text, "uncertain", name) for text in listed(self.spec.uncertain[name].within)]
        return [(rule, Scope(tuple(a for a in self.axes(name) if a.index in trees.free_names(rule)))) for rule in rules]

    def probability(self, binder: n.Binder) -> n.Node:
        """The stated probability of a scenario."""
        given = self.spec.scenarios[binder.set].probability
        if given is None:
            return trees.divided(trees.ONE, trees.call("count", n.Name(binder.set)))
        return trees.substituted(tree(given), {binder.set: n.Name(binder.index)})

    def at(self, body: n.Node, entry: n.Node, taken: Collection[str] = ()) -> n.Node:
        """A formula in a declaration's own indices, for the entry of it that is read."""
        pairs = zip(self.axes(self.named(entry)), getattr(entry, "indices", ()), strict=True)
        return trees.substituted(body, {axis.index: self.stepped(index, axis.set) for axis, index in pairs}, taken)

    def stepped(self, index: n.Node, of: str) -> n.Node:
        """Outside a subscript, t - 1 is the step before t only on a plain run of integers. Elsewhere it is marked."""
        declared = self.spec.sets.get(of)
        is_plain = declared and declared.to is not None and declared.step is None and not declared.cyclic
        return trees.call(trees.STEP, index) if isinstance(index, n.Sum) and not is_plain else index

    def opened(self, node: n.Node, taken: Collection[str] = ()) -> n.Node:
        """What an expression's entry, or a function's call, stands for."""
        name = self.named(node)
        body = tree(self.declared(name).value, self.section[name], name)
        if isinstance(node, n.Call):
            return trees.substituted(body, dict(zip(self.declared(name).args, node.arguments, strict=True)), taken)
        return self.at(body, node, taken)

    def root(self, node: n.Node, scope: Scope) -> n.Node:
        """The square root of some data."""
        is_square = isinstance(node, n.Power) and node.exponent == n.Number(2.0)
        return (
            node.base
            if isinstance(node, n.Power) and is_square and self.signs.of(node.base, scope) > 0
            else trees.root(node)
        )

    def pressed(self, node: n.Product, press: int, scope: Scope) -> int:
        """Which way a product's one factor that is not data is pressed: 1 down, -1 up, 0 both or not known."""
        others = [(f, power) for f, power in zip(node.factors, node.powers, strict=True) if self.is_data(f)]
        if len(others) != len(node.factors) - 1 or not press:
            return 0
        return press * self.signs.of(trees.product(*zip(*others, strict=True)), scope)
