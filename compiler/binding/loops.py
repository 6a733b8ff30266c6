"""This module runs a `for` as a join, so that its cost follows what its condition selects."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiler.frontend.lint import indices_in
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame, Members
from hedgespec.compiler.sets import Axis
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import SpecError, dotted
from hedgespec.schemas.limits import COMPARISONS, ENTRIES

if TYPE_CHECKING:
    from hedgespec.compiler.binding.evaluator import Evaluator

CHUNK = 2_000_000  # combinations tested at a time
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


def run(evaluator: Evaluator, loop: n.Loop | None, frame: Frame) -> tuple[Frame, np.ndarray]:
    """Return the inner frame, in set order, and the row of `frame` that each of its rows belongs to."""
    if loop is None:
        return frame, np.arange(frame.size)
    conditions = list(_conjuncts(loop.condition)) if loop.condition else []
    try:
        return _run(evaluator, loop, frame, conditions)
    except SpecError:
        if len(conditions) < 2 or loop.condition is None:
            raise
        # Testing a part early may have read what an earlier part guards. So test the whole, as it is written.
        return _run(evaluator, loop, frame, [loop.condition])


def _conjuncts(condition: n.Node) -> Iterator[n.Node]:
    match condition:
        case n.Logic("and", operands):
            for operand in operands:
                yield from _conjuncts(operand)
        case n.Comparison((n.Call("abs", (inner,)), limit), ("<=" | "<",) as relation):
            for sign in (1, -1):
                side = n.Sum((inner,), (sign,), path=inner.path, span=inner.span)
                yield n.Comparison((side, limit), relation)
        case n.Comparison(operands, relations):
            yield from (n.Comparison(operands[k : k + 2], (relation,)) for k, relation in enumerate(relations))
        case _:
            yield condition


def _run(evaluator: Evaluator, loop: n.Loop, frame: Frame, conditions: list[n.Node]) -> tuple[Frame, np.ndarray]:
    binders = _join_order(loop.binders, conditions, frame)
    keys = [binder.index for binder in binders]
    # Each condition is tested as soon as its indices are bound.
    ready = [max((k + 1 for k, key in enumerate(keys) if key in indices_in(test)), default=0) for test in conditions]
    stages = [[test for test, at in zip(conditions, ready, strict=True) if at == k] for k in range(len(keys) + 1)]
    parent = np.flatnonzero(_satisfied(evaluator, stages[0], frame)).astype(np.int32)
    inner = frame if len(parent) == frame.size else frame.take(parent)
    if not conditions:
        sizes = [len(evaluator.constants.set(binder.set)) for binder in loop.binders]
        _enforce_size(frame.size * np.prod(sizes, dtype=float), loop)
    for binder, tests in zip(binders, stages[1:], strict=True):
        axis = Axis(binder.index, evaluator.constants.set(binder.set))
        counts, positions = _join(evaluator, inner, axis, tests, loop)
        outer = {index: Members(of.set, np.repeat(of.positions, counts)) for index, of in inner.indices.items()}
        inner = Frame(len(positions), outer).adding(axis.index, Members(axis.set, positions))
        parent = np.repeat(parent, counts)
    if binders == loop.binders:
        return inner, parent
    written = [binder.index for binder in loop.binders]
    order = np.lexsort([*(inner.indices[index].positions for index in reversed(written)), parent])
    return inner.only([*frame.indices, *written]).take(order), parent[order]


def _join_order(binders: tuple[n.Binder, ...], conditions: list[n.Node], frame: Frame) -> tuple[n.Binder, ...]:
    """Return the indices as written, except that one which only a later index ties to the frame comes after it."""
    ties = [read for read in map(indices_in, conditions) if len(read) > 1]
    waiting, order = list(binders), list[n.Binder]()
    while waiting:
        bound = (frame.indices.keys() | {one.index for one in order}) - {one.index for one in waiting}
        tied = [one for one in waiting if any(read - bound == {one.index} for read in ties)]
        waits = tied and any(waiting[0].index in read for read in ties)
        order.append(waiting.pop(waiting.index(tied[0]) if waits else 0))
    return tuple(order)


def _enforce_size(rows: float, loop: n.Loop) -> None:
    ENTRIES.enforce(rows, dotted(loop.path[:2]), loop.path, loop.span)


def _satisfied(evaluator: Evaluator, tests: list[n.Node], frame: Frame) -> np.ndarray:
    if not tests or not frame.size:
        return np.ones(frame.size, bool)
    return evaluator.truth(n.Logic("and", tuple(tests)), frame) == 1


def _join(
    evaluator: Evaluator, frame: Frame, axis: Axis, tests: list[n.Node], loop: n.Loop
) -> tuple[np.ndarray | int, np.ndarray]:
    """Return how many members each row of the frame selects, and their positions."""
    outer = [test for test in tests if indices_in(test) & frame.indices.keys() - {axis.index}]
    candidates = Frame.grid([axis])
    if frame.size:
        candidates = candidates.take(_satisfied(evaluator, [test for test in tests if test not in outer], candidates))
    positions = candidates.indices[axis.index].positions
    if not outer or not frame.size:
        _enforce_size(frame.size * len(positions), loop)
        return len(positions), np.tile(positions, frame.size)

    # Only the indices that the tests read tell rows apart.
    read = set().union(*map(indices_in, outer))
    distinct, which = frame.only(index for index in frame.indices if index in read and index != axis.index).distinct()
    order, first, counts = _candidate_ranges(evaluator, distinct, candidates, axis.index, outer)
    COMPARISONS.enforce(counts.sum(), dotted(loop.path[:2]), loop.path, loop.span)
    owners, chosen, found = [], [], 0
    for rows in np.split(np.arange(distinct.size), np.flatnonzero(np.diff(np.cumsum(counts.sum(axis=1)) // CHUNK)) + 1):
        owner, place = ragged.ranges(first[rows].ravel(), counts[rows].ravel())
        owner, member = rows[owner // counts.shape[1]], positions[order[place]]
        passing = _satisfied(evaluator, outer, distinct.take(owner).adding(axis.index, Members(axis.set, member)))
        keys = np.sort(owner[passing] * len(axis.set) + member[passing], kind="stable")
        if counts.shape[1] > 1:  # the ranges may overlap
            keys = keys[np.diff(keys, prepend=-1) != 0]
        owners.append(np.bincount(keys // len(axis.set) - rows[0], minlength=len(rows)))
        chosen.append((keys % len(axis.set)).astype(np.int32))
        _enforce_size(found := found + len(keys), loop)
    selected = np.concatenate(owners)
    _enforce_size(selected[which].sum(), loop)
    return selected[which], np.concatenate(chosen)[ragged.items_of(ragged.starts_of(selected), which)[1]]


def _candidate_ranges(
    evaluator: Evaluator, distinct: Frame, candidates: Frame, index: str, tests: list[n.Node]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ranges of `_candidate_range`, with a column for each side of an `or` if that leaves less to test."""
    options = [[_candidate_range(evaluator, distinct, candidates, index, tests)]]
    for test in tests:
        if isinstance(test, n.Logic) and test.operator == "or":
            with suppress(SpecError):  # one side may guard what another reads
                sides = [list(_conjuncts(side)) for side in test.operands]
                options.append([_candidate_range(evaluator, distinct, candidates, index, side) for side in sides])
    orders, firsts, counts = zip(*min(options, key=lambda sides: sum(side[2].sum() for side in sides)), strict=True)
    return np.concatenate(orders), np.stack(firsts, 1) + candidates.size * np.arange(len(orders)), np.stack(counts, 1)


def _candidate_range(
    evaluator: Evaluator, distinct: Frame, candidates: Frame, index: str, tests: list[n.Node]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return an order of the candidates, and for each distinct row the range outside which the tests fail."""
    intervals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # key of each candidate; its limits for each row
    for test in tests:
        if (separated := _separate(evaluator, test, distinct, candidates, index)) is None:
            continue
        key, relation, limit = separated
        if len(key) and key[0] > key[-1]:
            key, relation, limit = -key, MIRRORED[relation], -limit
        margin = 1e-9 + 1e-12 * np.abs(np.nan_to_num(limit))  # terms were moved across, and the test itself decides
        low = limit - margin if relation in ("==", ">", ">=") else np.full(distinct.size, -np.inf)
        high = limit + margin if relation in ("==", "<", "<=") else np.full(distinct.size, np.inf)
        for other_key, other_low, other_high in intervals:
            if np.array_equal(key, other_key):
                low, high = np.maximum(low, other_low), np.minimum(high, other_high)
        intervals.append((key, low, high))
    best = np.arange(candidates.size), np.zeros(distinct.size, int), np.full(distinct.size, candidates.size)
    for key, low, high in intervals:
        order = np.argsort(key, kind="stable")
        first = np.searchsorted(key[order], low, "left")
        counts = (np.searchsorted(key[order], high, "right") - first).clip(min=0)
        if counts.sum() < best[2].sum():
            best = order, first, counts
    return best


def _separate(
    evaluator: Evaluator, test: n.Node, distinct: Frame, candidates: Frame, index: str
) -> tuple[np.ndarray, str, np.ndarray] | None:
    """Return a comparison as  key(candidate) relation limit(row),  or None if its terms cannot be separated so."""
    if not isinstance(test, n.Comparison) or len(test.relations) > 1 or test.relations[0] == "!=":
        return None
    left, right = test.operands
    terms = [(*term, right) for term in _terms(left, 1)] + [(*term, left) for term in _terms(right, -1)]
    if any(index in (read := indices_in(term)) and read & distinct.indices.keys() for term, _, _ in terms):
        return None
    key, limit = np.zeros(candidates.size), np.zeros(distinct.size)
    for term, sign, partner in terms:
        of_candidate = index in indices_in(term)
        frame = candidates if of_candidate else distinct
        is_whole_side = term is left or term is right
        value = evaluator.comparable(term, partner, frame) if is_whole_side else evaluator.data(term, frame)
        key, limit = (key + sign * value, limit) if of_candidate else (key, limit - sign * value)
    return (key, test.relations[0], limit) if np.isfinite(key).all() and not np.isnan(limit).any() else None


def _terms(node: n.Node, sign: int) -> Iterator[tuple[n.Node, int]]:
    if isinstance(node, n.Sum):
        for term, inner in zip(node.terms, node.signs, strict=True):
            yield from _terms(term, sign * inner)
    else:
        yield node, sign
