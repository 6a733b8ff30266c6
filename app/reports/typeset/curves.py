"""`piecewise`: as lines where it bends the way it is pressed, and else as segments that binaries fill in order."""

from dataclasses import dataclass
from itertools import pairwise

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.affine import Underivable
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, minus, plus, times
from hedgespec.reports.typeset.workings import BOTH, DOWN, Workings


@dataclass(frozen=True)
class Segments:
    start: n.Point
    end: n.Point
    over: Scope

    @property
    def width(self) -> n.Node:
        return minus(self.end.x, self.start.x)

    @property
    def rise(self) -> n.Node:
        return minus(self.end.y, self.start.y)


def piecewise(work: Workings, node: n.Call, x: n.Node, press: int, scope: Scope) -> n.Node:
    first, last, segments = _points(work, node)
    if work.did("piecewise_binaries", node):
        work.show("piecewise_binaries", node)
        return _filled(work, x, first, segments, scope)
    if press == BOTH:
        raise Underivable
    work.show("piecewise_convex", node)
    work.show_any("epigraph", node=node)
    top = work.new("y", scope)
    work.state(scope, first.x, "<=", x, "<=", last.x)
    for each in segments:
        inner = scope + each.over
        if not work.source.signs.is_positive(each.width, inner):  # a repeated point has no line
            if not work.source.signs.is_positive(minus(last.x, first.x), scope):
                work.state(scope.where(trees.chain(first.x, "==", last.x)), top, "==", first.y)
            inner = inner.where(trees.chain(each.start.x, "<", each.end.x))
        slope = work.constant("m", inner, trees.divided(each.rise, each.width))
        work.state(
            inner, top, ">=" if press == DOWN else "<=", plus(each.start.y, times(slope, minus(x, each.start.x)))
        )
    return top


def _points(work: Workings, node: n.Call) -> tuple[n.Point, n.Point, list[Segments]]:
    points = [point for point in node.arguments[1:] if isinstance(point, n.Point)]
    if node.loop is None:
        return points[0], points[-1], [Segments(*ends, Scope()) for ends in pairwise(points)]
    if len(points) > 1 or len(node.loop.binders) > 1 or node.loop.condition:
        raise Underivable
    (binder,) = node.loop.binders

    def at(member: n.Node) -> n.Point:
        point = trees.substituted(points[0], {binder.index: work.source.stepped(member, binder.set)})
        assert isinstance(point, n.Point)
        return point

    index, (first, last) = n.Name(binder.index), (trees.call(end, n.Name(binder.set)) for end in ("first", "last"))
    return (
        at(first),
        at(last),
        [Segments(points[0], at(plus(index, ONE)), Scope((binder,), (trees.chain(index, "!=", last),)))],
    )


def _filled(work: Workings, x: n.Node, first: n.Point, segments: list[Segments], scope: Scope) -> n.Node:
    fills = [work.new("f", scope + each.over) for each in segments]
    for each, fill in zip(segments, fills, strict=True):
        work.state(scope + each.over, ZERO, "<=", fill, "<=", ONE)
    joints = [(before, after, scope) for before, after in pairwise(fills)]
    for binder in segments[0].over.binders:
        index = n.Name(binder.index)
        inner = scope + segments[0].over.where(trees.chain(index, "!=", trees.call("first", n.Name(binder.set))))
        joints.append((trees.substituted(fills[0], {binder.index: minus(index, ONE)}), fills[0], inner))
    for before, after, inner in joints:
        work.state(inner, after, "<=", work.new("b", inner, "binary"), "<=", before)
    pairs = list(zip(segments, fills, strict=True))
    work.state(scope, x, "==", plus(first.x, *(each.over.total(times(each.width, fill)) for each, fill in pairs)))
    return plus(first.y, *(each.over.total(times(each.rise, fill)) for each, fill in pairs))
