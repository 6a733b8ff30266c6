"""What check, compile and solve tell a person at the terminal."""

from collections.abc import Iterator, Mapping, Sized
from itertools import product
from typing import TYPE_CHECKING

from hedgespec.commands.terminal import say, say_table
from hedgespec.results import wording
from hedgespec.results.wording import counted, number

if TYPE_CHECKING:
    from hedgespec.compiler.front.document import Document
    from hedgespec.schemas.result import Array, Result, Summary

SMALL = 8  # an array with at most this many entries is listed in full
MOST_LINES = 30  # of each table
_STYLES = {"optimal": "bold green", "feasible": "bold yellow"}


def print_checked(document: "Document", sets: Mapping[str, int], warnings: int) -> None:
    say(f"{document.name} is valid" + (f", with {counted(warnings, 'warning')}." if warnings else "."), "bold")
    spec = document.spec
    rows = [("Sets", ", ".join(f"{name} ({size:,})" for name, size in sets.items()))] if sets else []
    declared: dict[str, Sized] = {
        "parameter": spec.parameters,
        "uncertain value": spec.uncertain,
        "variable": spec.variables,
        "expression": spec.expressions,
        "constraint": spec.constraints,
    }
    rows.append(("Declared", ", ".join(counted(len(names), noun) for noun, names in declared.items() if names)))
    say_table(rows)


def print_compiled(name: str, model: "Summary") -> None:
    say(f"{name}: {wording.model_text(model)}", "bold")
    exactness = [
        f"{model.exactness}: {wording.exactness_meaning(model.exactness)}",
        *wording.approximations(model.steps),
    ]
    say_table([("" if position else "Exactness", line) for position, line in enumerate(exactness)])
    if not model.steps:
        return
    say()
    rows = [
        (
            step.path,
            step.rewrite,
            step.exactness,
            *(f"{n:,}" for n in (size.variables, size.integers, size.constraints, size.cones)),
        )
        for step in model.steps
        for size in [step.added]
    ]
    say_table(rows, ("Rewritten", "by", "", "+ variables", "integers", "constraints", "cones"), right=range(3, 7))
    say("\n--explain says what each rewrite does.", "dim")


def print_result(result: "Result") -> None:
    title = f"{result.name}: " if result.name else ""
    say(f"{title}{result.status} ({wording.status_meaning(result)})", _STYLES.get(result.status, "bold red"))
    if result.message:
        say(result.message)
    if result.sense and result.objective is not None:
        _section(f"{wording.objective_title(result)}: {wording.quantity(result.objective, result.unit)}")
        if len(result.terms) > 1:
            _print_some([(wording.shortened(term.name), number(term.value)) for term in result.terms])
    _print_arrays("Plan", result, result.variables)
    terms = {term.name: term.value for term in result.terms} if len(result.terms) > 1 else {}
    others = {name: array for name, array in result.expressions.items() if array.dims or terms.get(name) != array.data}
    _print_arrays("Expressions", result, {name: array for name, array in others.items() if _is_small(array)})
    _print_arrays("Broken, at their penalty", result, wording.broken_rules(result))
    _print_probabilities(result)
    if result.conflict:
        _section("These rules cannot hold together")
        for name, rule, at in wording.conflict_rows(result):
            say(f"  {name}: {rule}" if rule else f"  {name}")
            if at:
                say(f"      at {at}")
    say()
    say_table(wording.facts(result))


def _section(title: str) -> None:
    say()
    say(title, "bold")


def _print_some(rows: list[tuple[str, ...]]) -> None:
    say_table(rows[:MOST_LINES], right=[1])
    if len(rows) > MOST_LINES:
        say(f"  and {len(rows) - MOST_LINES:,} more; -o writes them all", "dim")


def _is_small(array: "Array") -> bool:
    from hedgespec.results.arrays import values_of

    return values_of(array).size <= SMALL


def _print_arrays(title: str, result: "Result", arrays: Mapping[str, "Array"]) -> None:
    in_order = sorted(arrays.items(), key=lambda item: (not _is_small(item[1]), len(item[1].dims)))
    rows = [row for name, array in in_order for row in _rows(result, name, array)]
    if rows:
        _section(title)
        _print_some(rows)


def _rows(result: "Result", name: str, array: "Array") -> Iterator[tuple[str, ...]]:
    from hedgespec.results.arrays import labels_of, values_of, without_noise

    values = without_noise(values_of(array))
    description = wording.shortened(array.description)
    if not _is_small(array):
        yield wording.entry(name, array.dims), wording.span(values), array.unit, description
        return
    for position, at in enumerate(product(*labels_of(result, array))):
        yield wording.entry(name, at), number(values.flat[position]), array.unit, "" if position else description


def _print_probabilities(result: "Result") -> None:
    for name, worst in list(result.probabilities.items())[:1]:
        over = result.probability_sets.get(name, name)
        nominal = result.nominal_probabilities.get(over)
        if nominal and len(worst) <= SMALL and any(abs(a - b) > 1e-9 for a, b in zip(worst, nominal, strict=True)):
            _section("Probabilities")
            rows = zip(result.sets[over], nominal, worst, strict=True)
            say_table(
                [(str(member), f"{a:.4f}", f"{abs(b):.4f}") for member, a, b in rows],
                (over, "nominal", "worst"),
                [1, 2],
            )
