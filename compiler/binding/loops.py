"""Run a `for`: extend a frame by its indices, at the cost of what its condition selects."""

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


def run(by: Evaluator, loop: n.Loop, frame: Frame) -> tuple[Frame, np.ndarray]:
    """The inner frame, in set order, and the row of `frame` that each of its rows belongs to."""
    conditions = list(_conjuncts(loop.condition)) if loop.condition else []
    try:
        return _run(by, loop, frame, conditions)
    except SpecError:
        if len(conditions) < 2 or loop.condition is None:
            raise
        # Testing a part early may have read what an earlier part guards. So test the whole, as it is written.
        return _run(by, loop, frame, [loop.condition])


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


def _run(by: Evaluator, loop: n.Loop, frame: Frame, conditions: list[n.Node]) -> tuple[Frame, np.ndarray]:
    binders = _join_order(loop.binders, conditions, frame)
    keys = [binder.index for binder in binders]
    # Each condition is tested as soon as its indices are bound.
    ready = [max((k + 1 for k, key in enumerate(keys) if key in indices_in(test)), default=0) for test in conditions]
    stages = [[test for test, at in zip(conditions, ready, strict=True) if at == k] for k in range(len(keys) + 1)]
    parent = np.flatnonzero(_passing(by, stages[0], frame)).astype(np.int32)
    inner = frame if len(parent) == frame.size else frame.take(parent)
    if not conditions:
        _limit(frame.size * np.prod([len(by.constants.set(binder.set)) for binder in loop.binders], dtype=float), loop)
    for binder, tests in zip(binders, stages[1:], strict=True):
        axis = Axis(binder.index, by.constants.set(binder.set))
        counts, positions = _join(by, inner, axis, tests, loop)
        outer = {index: Members(of.set, np.repeat(of.positions, counts)) for index, of in inner.indices.items()}
        inner = Frame(len(positions), outer).adding(axis.index, Members(axis.set, positions))
        parent = np.repeat(parent, counts)
    if binders == loop.binders:
        return inner, parent
    written = [binder.index for binder in loop.binders]
    order = np.lexsort([*(inner.indices[index].positions for index in reversed(written)), parent])
    return inner.only([*frame.indices, *written]).take(order), parent[order]


def _join_order(binders: tuple[n.Binder, ...], conditions: list[n.Node], frame: Frame) -> tuple[n.Binder, ...]:
    """As written, but an index that only a later one ties to the frame waits for that one."""
    ties = [read for read in map(indices_in, conditions) if len(read) > 1]
    waiting, order = list(binders), list[n.Binder]()
    while waiting:
        bound = (frame.indices.keys() | {one.index for one in order}) - {one.index for one in waiting}
        tied = [one for one in waiting if any(read - bound == {one.index} for read in ties)]
        waits = tied and any(waiting[0].index in read for read in ties)
        order.append(waiting.pop(waiting.index(tied[0]) if waits else 0))
    return tuple(order)


def _limit(rows: float, loop: n.Loop) -> None:
    ENTRIES.enforce(rows, dotted(loop.path[:2]), loop.path, loop.span)


def _passing(by: Evaluator, tests: list[n.Node], frame: Frame) -> np.ndarray:
    return by.truth(n.Logic("and", tuple(tests)), frame) == 1 if tests and frame.size else np.ones(frame.size, bool)


def _join(
    by: Evaluator, frame: Frame, axis: Axis, tests: list[n.Node], loop: n.Loop
) -> tuple[np.ndarray | int, np.ndarray]:
    """How many members each row of the frame selects, and their positions."""
    outer = [test for test in tests if indices_in(test) & frame.indices.keys() - {axis.index}]
    candidates = Frame.grid([axis])
    if frame.size:
        candidates = candidates.take(_passing(by, [test for test in tests if test not in outer], candidates))
    positions = candidates.indices[axis.index].positions
    if not outer or not frame.size:
        _limit(frame.size * len(positions), loop)
        return len(positions), np.tile(positions, frame.size)

    # Only the indices that the tests read tell rows apart.
    read = set().union(*map(indices_in, outer))
    cases, case = frame.only(index for index in frame.indices if index in read and index != axis.index).distinct()
    order, first, counts = _stretches(by, cases, candidates, axis.index, outer)
    COMPARISONS.enforce(counts.sum(), dotted(loop.path[:2]), loop.path, loop.span)
    owners, chosen, found = [], [], 0
    for rows in np.split(np.arange(cases.size), np.flatnonzero(np.diff(np.cumsum(counts.sum(axis=1)) // CHUNK)) + 1):
        owner, place = ragged.ranges(first[rows].ravel(), counts[rows].ravel())
        owner, member = rows[owner // counts.shape[1]], positions[order[place]]
        passing = _passing(by, outer, cases.take(owner).adding(axis.index, Members(axis.set, member)))
        keys = np.sort(owner[passing] * len(axis.set) + member[passing], kind="stable")
        if counts.shape[1] > 1:  # stretches may overlap
            keys = keys[np.diff(keys, prepend=-1) != 0]
        owners.append(np.bincount(keys // len(axis.set) - rows[0], minlength=len(rows)))
        chosen.append((keys % len(axis.set)).astype(np.int32))
        _limit(found := found + len(keys), loop)
    selected = np.concatenate(owners)
    _limit(selected[case].sum(), loop)
    return selected[case], np.concatenate(chosen)[ragged.items_of(ragged.starts_of(selected), case)[1]]


def _stretches(
    by: Evaluator, cases: Frame, candidates: Frame, index: str, tests: list[n.Node]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_window`, with a column of stretches for each side of an `or`, where that leaves less to test."""
    options = [[_window(by, cases, candidates, index, tests)]]
    for test in tests:
        if isinstance(test, n.Logic) and test.operator == "or":
            with suppress(SpecError):  # one side may guard what another reads
                options.append([_window(by, cases, candidates, index, [*_conjuncts(side)]) for side in test.operands])
    orders, firsts, counts = zip(*min(options, key=lambda sides: sum(side[2].sum() for side in sides)), strict=True)
    return np.concatenate(orders), np.stack(firsts, 1) + candidates.size * np.arange(len(orders)), np.stack(counts, 1)


def _window(
    by: Evaluator, cases: Frame, candidates: Frame, index: str, tests: list[n.Node]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An order of the candidates, and for each case the stretch of it outside which the tests surely fail."""
    windows: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # key of each candidate; lowest and highest per case
    for test in tests:
        if (parted := _separate(by, test, cases, candidates, index)) is None:
            continue
        key, relation, limit = parted
        if len(key) and key[0] > key[-1]:
            key, relation, limit = -key, MIRRORED[relation], -limit
        margin = 1e-9 + 1e-12 * np.abs(np.nan_to_num(limit))  # terms were moved across, and the test itself decides
        low = limit - margin if relation in ("==", ">", ">=") else np.full(cases.size, -np.inf)
        high = limit + margin if relation in ("==", "<", "<=") else np.full(cases.size, np.inf)
        for other_key, other_low, other_high in windows:
            if np.array_equal(key, other_key):
                low, high = np.maximum(low, other_low), np.minimum(high, other_high)
        windows.append((key, low, high))
    best = np.arange(candidates.size), np.zeros(cases.size, int), np.full(cases.size, candidates.size)
    for key, low, high in windows:
        order = np.argsort(key, kind="stable")
        first = np.searchsorted(key[order], low, "left")
        counts = (np.searchsorted(key[order], high, "right") - first).clip(min=0)
        if counts.sum() < best[2].sum():
            best = order, first, counts
    return best


def _separate(
    by: Evaluator, test: n.Node, cases: Frame, candidates: Frame, index: str
) -> tuple[np.ndarray, str, np.ndarray] | None:
    """A comparison as  key(candidate) relation limit(case),  if its terms part that way."""
    if not isinstance(test, n.Comparison) or len(test.relations) > 1 or test.relations[0] == "!=":
        return None
    left, right = test.operands
    terms = [(*term, right) for term in _terms(left, 1)] + [(*term, left) for term in _terms(right, -1)]
    if any(index in (read := indices_in(term)) and read & cases.indices.keys() for term, _, _ in terms):
        return None
    key, limit = np.zeros(candidates.size), np.zeros(cases.size)
    for term, sign, partner in terms:
        of_candidate = index in indices_in(term)
        frame = candidates if of_candidate else cases
        value = by.comparable(term, partner, frame) if term is left or term is right else by.data(term, frame)
        key, limit = (key + sign * value, limit) if of_candidate else (key, limit - sign * value)
    return (key, test.relations[0], limit) if np.isfinite(key).all() and not np.isnan(limit).any() else None


def _terms(node: n.Node, sign: int) -> Iterator[tuple[n.Node, int]]:
    if isinstance(node, n.Sum):
        for term, inner in zip(node.terms, node.signs, strict=True):
            yield from _terms(term, sign * inner)
    else:
        yield node, sign
