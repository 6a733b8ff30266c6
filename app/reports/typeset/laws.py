"""An expression at the mean of the uncertain values, at their samples, and its standard deviation."""

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, trees
from hedgespec.reports.typeset.affine import Piece, Underivable
from hedgespec.reports.typeset.source import Source, family, tree
from hedgespec.reports.typeset.trees import ONE, Scope, times


def key_at(source: Source, key: str, entry: n.Node, scope: Scope) -> n.Node:
    formula = getattr(source.spec.uncertain.get(source.named(entry)), key, None)
    if formula is None:
        raise Underivable
    return source.at(tree(formula), entry, scope.names)


def at_mean(source: Source, node: n.Node, scope: Scope) -> n.Node:
    return affine.replaced(source, node, scope, lambda entry, inner: key_at(source, "mean", entry, inner))


def deviations(source: Source, node: n.Node, scope: Scope) -> list[Piece]:
    """Terms whose squares add up to the variance."""
    found = []
    for part in affine.coefficients(source, node, scope):
        inner, name = scope + part.scope, source.named(part.entry)
        covariance = source.spec.uncertain[name].covariance
        if covariance is None:
            found.append((times(key_at(source, "std", part.entry, inner), part.value), part.scope))
            continue
        factors, _ = trees.renamed(source.axes(name), inner.names)
        root = source.add(source.symbols.of(covariance).marked("[1/2]"), "parameters", source.axes(covariance))
        weight = trees.entry(root, (*getattr(part.entry, "indices", ()), *trees.indices(factors)))
        found.append((part.scope.total(times(weight, part.value)), Scope(factors)))
    return found


class Samples:
    """The observations of the values that an expression reads, which are observed together."""

    def __init__(self, source: Source, node: n.Node, scope: Scope) -> None:
        self.source = source
        declared = {name: source.spec.uncertain.get(name) for name in source.uncertain_in(node)}
        if not all(each and each.samples for each in declared.values()):
            raise Underivable
        self.families = {name: family(each.samples) for name, each in declared.items() if each and each.samples}
        radii = [each.wasserstein for each in declared.values() if each and each.wasserstein is not None]
        self.radius = tree(radii[0]) if radii else None
        inside = {part.index for part in node.walk() if isinstance(part, n.Binder)}
        inside |= {axis.index for name in declared for axis in source.axes(name)}
        first = next(iter(self.families.values()))[1]
        binders, names = trees.renamed(first.binders, scope.names | inside)
        if any(over.conditions != first.conditions for _, over in self.families.values()):
            raise Underivable
        if any(trees.free_names(condition) & inside - first.names for condition in first.conditions):
            raise Underivable
        self.over = Scope(binders, tuple(trees.substituted(condition, names) for condition in first.conditions))

    @property
    def count(self) -> n.Node:
        if self.over.conditions:
            return self.over.total(ONE)
        return times(*(trees.call("count", n.Name(binder.set)) for binder in self.over.binders))

    def seen(self, entry: n.Node, scope: Scope) -> n.Node:
        body, over = self.families[self.source.named(entry)]
        names = {own.index: n.Name(binder.index) for own, binder in zip(over.binders, self.over.binders, strict=True)}
        return self.source.at(trees.substituted(body, names), entry, (scope + self.over).names)

    def at(self, node: n.Node, scope: Scope) -> n.Node:
        return affine.replaced(self.source, node, scope, self.seen)

    def mean(self, node: n.Node) -> n.Node:
        return times(trees.divided(ONE, self.count), self.over.total(node))
