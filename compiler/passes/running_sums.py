"""Cumulative sums as running sums."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.atoms import WORST
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import ADAPTING, DECISION
from hedgespec.compiler.ir.frame import Frame, shape_of
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import POLICIES, RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.ir.stages import AdaptiveStage, FirstStage
from hedgespec.compiler.passes.contracts import compiler_pass

RUNNING_SUMS = Rewrite(
    "running_sums",
    "running sums",
    """
    Each row here holds a long sum, which differs from that of the row before by a few terms:
        RULE
    The row now reads a variable in its place. `previous` is that variable in the row before, `step` is the
    difference, and `kept` is 1 unless the earlier terms decay.
        [sum] sum == kept * previous + step
    [intercept] The terms adapt, so this variable is affine in all the uncertain entries `u[k]` that they observe:
        [intercept] sum becomes intercept + sum(slope[k] * u[k] for k)
    """,
    "the variable only names the sum",
    symbols={"sum": "y", "intercept": r"\alpha", "slope": r"\gamma"},
)

LONG = 12  # terms in an average row
SAVING = 4  # how many times fewer terms make it worth the columns


@compiler_pass(RobustModel, takes=[WORST], adds=[POLICIES])
def running_sums(model: RobustModel) -> None:
    """x[1] + ... + x[t]   becomes   y[t],  with  y[t] == y[t-1] + x[t].   A sliding window likewise.

    Exact, since y only names the sum. Where x adapts, y sees all that its terms see, so a policy can follow them.
    """
    last: tuple[Linear, Linear] | None = None
    for rows in list(model.rows):
        if rows.body.terms < LONG * rows.frame.size or rows.frame.size < SAVING:
            continue
        role, affine = model.columns.role[rows.body.columns], not any(one.exact for one in model.adaptive_stages)
        summed = (role == DECISION) | (role == ADAPTING) & affine
        sums = rows.body.keep(summed).with_constant(0.0)
        names = _as_before(sums, *last) if last else None  # the other limit of a chain
        if names is None and (names := _named(model, rows, sums)) is not None:
            last = sums, names
        if names is not None:
            rows.body = rows.body.keep(~summed) + names


def _as_before(sums: Linear, before: Linear, names: Linear) -> Linear | None:
    if np.array_equal(sums.starts, before.starts) and np.array_equal(sums.columns, before.columns):
        return next((sign * names for sign in (1.0, -1.0) if np.array_equal(sums.weights, sign * before.weights)), None)
    return None


def _named(model: RobustModel, rows: Rows, sums: Linear) -> Linear | None:
    tries = [_steps(sums, previous) for previous in _neighbours(rows.frame)]
    if not tries:
        return None
    steps, previous, kept = min(tries, key=lambda found: found[0].terms)
    if SAVING * (steps.terms + 3 * len(sums)) > sums.terms:
        return None
    with model.rewriting(rows.origin, RUNNING_SUMS):
        adapts = sums.reads(model.columns.role == ADAPTING).any()
        names = model.variable("sum", rows.origin, rows.frame, role=ADAPTING if adapts else DECISION)
        model.require("sum", rows.origin, rows.frame, names - names.take(previous) * kept - steps, equal=True)
        if adapts:
            model.stages[f"sum {names.columns[0]}"] = _seeing_all(model, rows, sums, names)
    return names


def _neighbours(frame: Frame) -> list[np.ndarray]:
    """For each of the frame's sets, each row's neighbour one step back along it, or -1."""
    flat, shape = frame.flat(), shape_of(frame.axes)
    if (flat[1:] <= flat[:-1]).any():
        return []
    strides = [int(np.prod(shape[k + 1 :])) for k in range(len(shape))]
    return [
        np.where(members.positions > 0, ragged.find(flat, flat - stride), -1)
        for members, stride in zip(frame.indices.values(), strides, strict=True)
    ]


def _steps(sums: Linear, previous: np.ndarray) -> tuple[Linear, np.ndarray, np.ndarray]:
    """Each sum less the share `kept` of its neighbour's. A share below 1 is a stock that decays."""
    there, previous = previous >= 0, previous.clip(min=0)
    first, leading = np.append(sums.columns, -1)[sums.starts[:-1]], sums.leading_weights()
    decay = leading / leading[previous]
    kept = there * np.where((first == first[previous]) & (np.abs(decay) <= 1), decay, 1.0)
    return sums - sums.take(previous) * kept, previous, kept


def _seeing_all(model: RobustModel, rows: Rows, sums: Linear, names: Linear) -> AdaptiveStage:
    width, declared = len(model.columns), [one for one in model.adaptive_stages if one.name]
    viewer = np.concatenate([one.columns[one.entry] for one in declared])
    views = Linear.from_terms(viewer, np.concatenate([one.observed for one in declared]), np.ones(len(viewer)), width)
    seen = (replace(sums, weights=np.ones(sums.terms)).matrix(width) @ views.matrix(width)).sorted_indices().tocoo()
    return AdaptiveStage("", rows.origin, rows.frame, names.columns, seen.row, seen.col, "affine", FirstStage(True))
