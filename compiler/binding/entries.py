"""Reading an entry: by index, by member, through a lookup, or some steps along."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiler.atoms.long_sum import with_long_sums_named
from hedgespec.compiler.binding.values import Allow, Value, merge_rows, take_rows
from hedgespec.compiler.frontend.resolve_expression import node_error
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame, Members, flat_positions, shape_of
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.sets import Axis, IndexSet
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.printer import brief
from hedgespec.schemas.errors import did_you_mean, dotted

if TYPE_CHECKING:
    from hedgespec.compiler.binding.evaluator import Evaluator

NOWHERE, BEFORE, AFTER = -1, -2, -3  # in place of a position


def bound_number(frame: Frame, index: str) -> np.ndarray:
    members = frame.indices[index]
    return members.set.members[members.positions]


def _absent(by: Evaluator, node: n.Node, frame: Frame, rows: np.ndarray, complaint: str, remedy: str) -> None:
    by.report_fault(node, frame, rows, complaint, remedy, Allow.ABSENT)


def members(by: Evaluator, node: n.Node, frame: Frame) -> Members:
    """Of an index, a lookup, `first` or `last`."""
    if isinstance(node, n.Index):
        return frame.indices[node.index]
    of = by.constants.set(str(by.names.set_of(node)))
    if isinstance(node, n.Entry):
        found = np.broadcast_to(read(by, node, frame), frame.size)  # type: ignore[arg-type]
        return Members(of, np.nan_to_num(found, nan=NOWHERE).astype(np.int32))
    assert isinstance(node, n.Call)
    _absent(
        by,
        node,
        frame,
        np.full(frame.size, not len(of)),
        f"reads {brief(node)}, and {of.name} is empty",
        "Give it a member.",
    )
    return Members(of, np.full(frame.size, 0 if node.name == "first" and len(of) else len(of) - 1))


def positions(by: Evaluator, node: n.Node, frame: Frame, within: IndexSet) -> np.ndarray:
    """Where in a set the member lies that a node gives."""
    if not frame.size:
        return np.empty(0, np.int32)
    if isinstance(node, n.Choice):
        return _chosen(by, node, frame, within, positions)
    if isinstance(node, n.Text):
        if (place := within.find(node.value)) < 0:
            remedy = did_you_mean(node.value, map(str, within.labels()[:1000])) + "Name one of its members."
            raise node_error(node, f"names {brief(node)}, which is not a member of {within.name}", remedy)
        return np.full(frame.size, place)
    of = by.names.set_of(node)
    if of and within.name in by.names.ancestors(of):
        return members(by, node, frame).within(within).positions
    if of and by.constants.set(of).kind != "integer":
        own = members(by, node, frame)
        found = np.array([*map(within.find, own.set.labels()), NOWHERE])[own.positions]
        shown = own.set.labels(own.positions[found < 0][:1])
    else:
        wanted = by.data(node, frame)
        found = within.find_numbers(wanted)
        shown = [f"{number:g}" for number in wanted[(found < 0) & ~np.isnan(wanted)][:1]]
    if shown:
        complaint = f"names {shown[0]} with {brief(node)}<at>, which is not a member of {within.name}"
        _absent(
            by, node, frame, found < 0, complaint, "Name one of its members, or rule the case out with a condition."
        )
    return found


def _chosen(
    by: Evaluator, node: n.Choice, frame: Frame, within: IndexSet, find: Callable[..., np.ndarray]
) -> np.ndarray:
    truth, found = by.truth(node.condition, frame), np.full(frame.size, NOWHERE)
    for rows, branch in ((truth == 1, node.then), (truth == 0, node.otherwise)):
        found[rows] = find(by, branch, frame.take(rows), within)
    return found


def _position(by: Evaluator, node: n.Node, frame: Frame, within: IndexSet) -> np.ndarray:
    """As `positions`, in brackets, where t - 1 is a step."""
    if isinstance(node, n.Choice):
        return _chosen(by, node, frame, within, _position)
    if (step := by.names.step_of(node, within.name)) is None or not frame.size:
        return positions(by, node, frame, within)
    along = by.constants.set(by.names.stepped_set(step[0], within.name))
    start, distance = members(by, step[0], frame).within(along).positions, by.data(step[1], frame)
    if distance.strides == (0,):
        distance = distance[:1]
    whole = np.abs(distance - np.round(distance)) < 1e-9
    complaint = f"steps by a number that is not whole in {brief(node)}<at>"
    _absent(by, node, frame, ~whole & ~np.isnan(distance), complaint, "Round it with floor or ceil.")
    distance = np.where(whole, np.round(distance), 0)
    if along.cyclic:
        found = Members(along, (start + (distance % len(along)).astype(np.int32)) % len(along)).within(within).positions
    else:
        found = start + distance.clip(-len(along), len(along)).astype(np.int32)
        found = np.where(found < 0, BEFORE, np.where(found < len(along), found, AFTER))
    return np.where(whole & (start >= 0), found, NOWHERE) if by.allow else found


def _locate(by: Evaluator, node: n.Entry, frame: Frame) -> tuple[list[Axis], list[np.ndarray]]:
    axes = by.constants.axes_of(node.name)
    return axes, [_position(by, index, frame, axis.set) for index, axis in zip(node.indices, axes, strict=True)]


def flat(by: Evaluator, node: n.Entry, frame: Frame) -> np.ndarray:
    """The flat position of each row's entry, which must exist."""
    axes, places = _locate(by, node, frame)
    for axis, place in zip(axes, places, strict=True):
        _refuse_steps(by, node, frame, axis, place)
    return flat_positions(places, shape_of(axes), frame.size)


def given(by: Evaluator, node: n.Entry, frame: Frame) -> np.ndarray:
    axes, places = _locate(by, node, frame)
    there = np.all([np.ones(frame.size, bool), *(place >= 0 for place in places)], axis=0)
    at = flat_positions([place[there] for place in places], shape_of(axes), int(there.sum()))
    there[there] = by.constants.given(node.name).ravel()[at]
    return there


def read(by: Evaluator, node: n.Entry, frame: Frame) -> Value:
    axes, places = _locate(by, node, frame)
    if all(place.min(initial=0) >= 0 for place in places):
        return _stored(by, node, frame, flat_positions(places, shape_of(axes), frame.size))
    outside = np.sum([place < 0 for place in places], axis=0)
    inside = outside == 0
    at = flat_positions([place[inside] for place in places], shape_of(axes), int(inside.sum()))
    parts = [(inside, _stored(by, node, frame.take(inside), at))]
    for k, (axis, place) in enumerate(zip(axes, places, strict=True)):
        initial = by.names.trees.get((by.names.section.get(node.name, ""), node.name, "initial", k))
        early = (place == BEFORE) & (outside == 1) & (initial is not None)
        _refuse_steps(by, node, frame, axis, np.where(early, 0, place))
        if initial is not None and early.any():
            others = {a.index: Members(a.set, p[early]) for a, p in zip(axes, places, strict=True) if a is not axis}
            parts.append((early, by.constants.initial(by, node.name, initial, Frame(int(early.sum()), others))))
    return merge_rows(parts)


def _refuse_steps(by: Evaluator, node: n.Entry, frame: Frame, axis: Axis, place: np.ndarray) -> None:
    of, reads = axis.set.name, f"reads {brief(node)}<at>, and there is no step"
    section = by.names.section.get(node.name)
    initial = f"Give {node.name} an `initial` value, make" if section in ("variables", "parameters") else "Make"
    remedy = f'{initial} {of} `cyclic`, or add where = "{of} > first({of})".'
    use, dot, own = node.name.rpartition(".")
    if dot and section in ("variables", "parameters") and f".{use}." in dotted(node.path):
        remedy = f"Under [use.{use}], add {section}.{own}.initial = 0, or another value. Or make {of} `cyclic`."
    _absent(by, node, frame, place == BEFORE, f"{reads} before it", remedy)
    _absent(
        by, node, frame, place == AFTER, f"{reads} after it", f'Make {of} `cyclic`, or add where = "{of} < last({of})".'
    )


def _stored(by: Evaluator, node: n.Entry, frame: Frame, at: np.ndarray) -> Value:
    if not frame.size:
        return np.empty(0)
    section = by.names.section.get(node.name)
    if section == "expressions":
        return expression(by, node.name, at)
    if section != "parameters":
        return by.readers[node.name](at)
    values = by.constants.parameter(node.name)
    found = values.ravel()[at] if values.ndim else values
    if by.allow < Allow.ABSENT and (missing := np.isnan(found)).any():
        raise by.constants.missing(node, frame, int(np.argmax(missing)), int(at[np.argmax(missing)]))
    return found


def expression(by: Evaluator, name: str, at: np.ndarray) -> Value:
    """Each entry is worked out once, and only if something asks for it."""
    # A risk measure is worst in the direction of the rule that reads it, so each reader gets its own.
    known, values = (by.expressions.get(name) if name not in by.names.measured else None) or (at[:0], np.empty(0))
    place = ragged.find(known, at)
    if (place < 0).any():
        new = np.unique(at[place < 0])
        tree, frame = by.names.trees["expressions", name, "value"], Frame.grid(by.constants.axes_of(name), new)
        fresh = by.value(tree, frame)
        if isinstance(fresh, Linear):
            reads = np.bincount(np.searchsorted(new, at[place < 0]), minlength=len(new))
            fresh = with_long_sums_named(by.model, Origin(("expressions", name), tree), frame, fresh, reads)
        both = Linear.stack([Linear.of(values, len(known)), Linear.of(fresh, len(new))])
        known = np.concatenate([known, new])
        order = np.argsort(known, kind="stable")
        known, values = known[order], take_rows(both if both.terms else both.constant, order)
        by.expressions[name] = known, values
        place = ragged.find(known, at)
    return take_rows(values, place)
