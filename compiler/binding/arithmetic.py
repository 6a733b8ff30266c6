"""Sums, products and powers. `inf` passes where it leaves a bound open, and is refused elsewhere."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiler.atoms.maximum import INF_ADVICE
from hedgespec.compiler.atoms.product import product
from hedgespec.compiler.atoms.square import square
from hedgespec.compiler.binding.values import Allow, Value, constant_of, merge_rows, numbers, take_rows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.printer import brief

if TYPE_CHECKING:
    from hedgespec.compiler.binding.evaluator import Evaluator


def checked(by: Evaluator, node: n.Node, frame: Frame, result: Value, given: Sequence[Value]) -> Value:
    """Refuse a result that overflowed or is undefined, though what went into it was defined."""
    constant = constant_of(result)
    bad_weights = isinstance(result, Linear) and not np.isfinite(result.weights).all()
    if not bad_weights and np.isfinite(constant).all():
        return result
    was_open = np.zeros((), bool)
    for value in given:
        was_open = was_open | np.isinf(constant_of(value))
    bad = numbers(np.isnan(constant) | (np.isinf(constant) & ~was_open), frame.size)
    if isinstance(result, Linear):
        bad = bad | (result.count(~np.isfinite(result.weights)) > 0)
    report_undefined(
        by, node, frame, bad & was_open, f"works out {brief(node)} with inf<at>, which gives no number", INF_ADVICE
    )
    report_undefined(
        by, node, frame, bad, f"finds that {brief(node)} is undefined or overflows<at>", "Check the data there."
    )
    constant = np.where(bad, np.nan, constant)
    return result.keep(~bad[result.rows]).with_constant(constant) if isinstance(result, Linear) else constant


def report_undefined(by: Evaluator, node: n.Node, frame: Frame, rows: np.ndarray, complaint: str, remedy: str) -> None:
    by.report_fault(node, frame, rows, complaint, remedy, Allow.UNDEFINED)


def require_finite(by: Evaluator, node: n.Node, frame: Frame, value: Value) -> None:
    report_undefined(by, node, frame, np.isinf(constant_of(value)), f"has inf in {brief(node)}<at>", INF_ADVICE)


def add(by: Evaluator, node: n.Sum, frame: Frame) -> Value:
    return signed_sum(by, node, frame, [by.value(term, frame) for term in node.terms])


def signed_sum(by: Evaluator, node: n.Sum, frame: Frame, values: Sequence[Value]) -> Value:
    parts = list(zip(values, node.signs, strict=True))
    while len(parts) > 1:  # in pairs, so that a long sum does not copy its first terms over and over
        pairs = zip(parts[0::2], parts[1::2], strict=False)
        parts = [(a + b if one == other else a - b, one) for (a, one), (b, other) in pairs] + parts[
            len(parts) // 2 * 2 :
        ]
    ((total, sign),) = parts
    return checked(by, node, frame, total if sign > 0 else -total, values)


def multiply(by: Evaluator, node: n.Product, frame: Frame) -> Value:
    values = [by.value(factor, frame) for factor in node.factors]
    weight, linears = np.asarray(1.0), []
    for factor, value, exponent in zip(node.factors, values, node.powers, strict=True):
        if exponent < 0:
            value = by.data(factor, frame) if isinstance(value, Linear) else value
            remedy = "Rule the case out with a condition, or change the data."
            report_undefined(by, factor, frame, value == 0, f"divides by {brief(factor)}, which is 0<at>", remedy)
            require_finite(by, factor, frame, value)
            weight = weight / value
        elif isinstance(value, Linear):
            linears.append(value)
        else:
            weight = weight * value
    if not linears:
        return checked(by, node, frame, weight, values)
    for value in linears if len(linears) > 1 else ():
        require_finite(by, node, frame, value)
    whole = functools.reduce(lambda a, b: product(by.model, Origin.of(node), frame, a, b), linears)
    return checked(by, node, frame, whole * weight, values)


def power(by: Evaluator, node: n.Power, frame: Frame) -> Value:
    base, exponent = by.value(node.base, frame), by.data(node.exponent, frame)
    require_finite(by, node, frame, base)
    require_finite(by, node, frame, exponent)
    if not isinstance(base, Linear):
        return checked(by, node, frame, base**exponent, (base, exponent))
    known, linear, squared = (base.lengths == 0) | (exponent == 0), exponent == 1, exponent == 2
    remedy = "Only squares can be compiled. Approximate it with piecewise, or write norm(...) for the root of squares."
    report_undefined(
        by, node, frame, ~(known | linear | squared), f"raises a variable to a power in {brief(node)}<at>", remedy
    )
    squares = square(by.model, Origin.of(node), frame.take(squared), base.take(squared))
    rest = known & ~linear & ~squared
    parts = [(squared, squares), (linear, take_rows(base, linear)), (rest, base.constant[rest] ** exponent[rest])]
    return checked(by, node, frame, merge_rows(parts), (base, exponent))
