"""These functions compare the compiled models of the two sides, and their plans."""

from collections.abc import Iterator, Mapping

import numpy as np

from hedgespec.comparison import arrays
from hedgespec.comparison.arrays import LabelledArray
from hedgespec.comparison.records import (
    ArrayChanges,
    BindingChanges,
    CompiledChanges,
    NamedPair,
    NumberPair,
    PlanChanges,
    pair,
)
from hedgespec.results import information, trees
from hedgespec.schemas.result import Array, Information, Label, Result, Size, Step, Summary

TOLERANCE = 1e-5  # the tolerance within which the spec language counts a row as met
FEW = 6  # a decision with no more entries than this is listed in full

Entries = dict[tuple[str, ...], tuple[dict[str, Label], float]]


def compare_compiled(a: Summary, b: Summary) -> CompiledChanges:
    def only(own: Summary, other: Summary) -> list[Step]:
        there = {(step.path, step.rewrite, step.exactness) for step in other.steps}
        return [step for step in own.steps if (step.path, step.rewrite, step.exactness) not in there]

    return CompiledChanges(
        kind={"a": a.kind, "b": b.kind},
        exactness={"a": a.exactness, "b": b.exactness},
        size={key: NumberPair(**pair(getattr(a, key), getattr(b, key))) for key in Size.model_fields},
        only_a=only(a, b),
        only_b=only(b, a),
    )


def compare_plans(a: Result, b: Result) -> PlanChanges:
    sides = {"a": a, "b": b}
    terms = _terms(a, b)
    variables = _paired(a.variables, b.variables, a, b)
    few = {name: both for name, both in variables.items() if _is_listed_in_full(name, both, a, b)}
    named = _paired(a.expressions, b.expressions, a, b)
    scalars = {name: both for name, both in named.items() if not any(side and side.dims for side in both)}
    return PlanChanges(
        status={key: side.status for key, side in sides.items()},
        exactness={key: side.exactness for key, side in sides.items()},
        terms=terms,
        sizes=list(_in_full(few)),
        roots=list(_roots(a, b)),
        information=_information(a, b),
        expressions=[each for each in _in_full(scalars) if each.name not in {term.name for term in terms}],
        moves=_moves({name: both for name, both in variables.items() if name not in few}),
        binding=list(_binding(a, b)),
        probabilities=list(_in_full(_paired(_probabilities(a), _probabilities(b), a, b))),
        conflict={key: side.conflict for key, side in sides.items() if side.conflict},
        messages={key: side.message for key, side in sides.items() if side.message and side.objective is None},
    )


Both = tuple[LabelledArray | None, LabelledArray | None]


def _paired(left: Mapping[str, Array], right: Mapping[str, Array], a: Result, b: Result) -> dict[str, Both]:
    return {
        name: (
            LabelledArray.of(left[name], a) if name in left else None,
            LabelledArray.of(right[name], b) if name in right else None,
        )
        for name in {**right, **left}
    }


def _is_listed_in_full(name: str, both: Both, a: Result, b: Result) -> bool:
    """Say whether a variable has few entries and is decided in the first stage, as a capacity is."""
    for array, side in zip(both, (a, b), strict=True):
        if array is not None and (array.values.size > FEW or side.stages[name] != "first"):
            return False
    return True


def _roots(a: Result, b: Result) -> Iterator[NamedPair]:
    """Pair the decisions at the roots of the sides' trees, which can be compared whatever the scenarios are."""
    sides: list[dict[str, Entries]] = [{}, {}]
    for found, side in zip(sides, (a, b), strict=True):
        for name, at, values in trees.root_decisions(trees.trees_of(side)):
            found.setdefault(name, {})[_key(at)] = at, values[0]
    for name in {**sides[1], **sides[0]}:
        for found, side in zip(sides, (a, b), strict=True):
            if side.stages.get(name) == "first":  # as in a spec without scenarios
                at_root = sides[0].get(name) or sides[1][name]
                whole = _entries(LabelledArray.of(side.variables[name], side))
                found[name] = {key: entry for key, entry in whole.items() if key in at_root}
        unit = (b.variables.get(name) or a.variables[name]).unit
        yield from _pairs(name, unit, *(found.get(name, {}) for found in sides))


def _information(a: Result, b: Result) -> list[NamedPair]:
    left, right = (information.figures(side.information or Information()) for side in (a, b))
    pairs = zip(left, right, strict=True) if a.information or b.information else []
    return [NamedPair(name=one.key, unit=b.unit, **pair(one.value, other.value)) for one, other in pairs]


def _terms(a: Result, b: Result) -> list[NamedPair]:
    """Pair the objective's terms. One that a side lacks counts as 0 there, so that the changes add up."""

    def total(side: Result, name: str) -> float | None:
        found = [term.value for term in side.terms if term.name == name]
        return None if side.objective is None or None in found else sum(filter(None, found))

    names = dict.fromkeys(term.name for term in b.terms + a.terms)
    return [NamedPair(name=name, unit=b.unit, **pair(total(a, name), total(b, name))) for name in names]


def _entries(array: LabelledArray | None) -> Entries:
    if array is None:
        return {}
    places = map(array.at, range(array.values.size))
    return {_key(at): (at, value) for at, value in zip(places, array.values.ravel().tolist(), strict=True)}


def _key(at: Mapping[str, Label]) -> tuple[str, ...]:
    return tuple(sorted(f"{dim}={arrays.member_key(member)}" for dim, member in at.items()))


def _in_full(paired: Mapping[str, Both]) -> Iterator[NamedPair]:
    for name, (a, b) in paired.items():
        yield from _pairs(name, next((side.unit for side in (b, a) if side), ""), _entries(a), _entries(b))


def _pairs(name: str, unit: str, left: Entries, right: Entries) -> Iterator[NamedPair]:
    for key, (at, _) in {**left, **right}.items():
        found = (side[key][1] if key in side else None for side in (left, right))
        yield NamedPair(name=name, at=at, unit=unit, **pair(*found))


def _moves(paired: Mapping[str, Both]) -> list[ArrayChanges]:
    found = [arrays.compare(name, a, b, TOLERANCE) for name, (a, b) in paired.items() if a and b]
    moved = [each for each in found if each.changed or each.only_a or each.only_b]
    return sorted(moved, key=lambda each: -abs((each.largest[0] if each.largest else each.mean).change or 0))


def _binding(a: Result, b: Result) -> Iterator[BindingChanges]:
    if a.objective is None or b.objective is None:
        return
    for name, (left, right) in _paired(a.binding, b.binding, a, b).items():
        counts = [None if side is None else int(np.sum(side.values == 1)) for side in (left, right)]
        rule = BindingChanges(name=name, a=counts[0], b=counts[1])
        if left and right and (both := arrays.aligned(left, right)):
            before, after = (side.values.ravel() for side in both)
            tight, slack = np.flatnonzero((before == 0) & (after == 1)), np.flatnonzero((before == 1) & (after == 0))
            rule.became_binding, rule.became_slack = len(tight), len(slack)
            rule.first_binding, rule.first_slack = (
                both[1].at(rows[0]) if len(rows) else None for rows in (tight, slack)
            )
        if rule.became_binding or rule.became_slack or (rule.a or 0) != (rule.b or 0):
            yield rule


def _probabilities(side: Result) -> dict[str, Array]:
    return {name: Array(dims=[side.probability_sets.get(name, name)], data=p) for name, p in side.probabilities.items()}
