"""What check, compile and solve tell a person at the terminal."""

from collections.abc import Mapping, Sequence, Sized

from hedgespec.commands.terminal import say, say_table
from hedgespec.compiler.frontend.document import Document
from hedgespec.results import listing, wording
from hedgespec.results.arrays import values_of, without_noise
from hedgespec.results.wording import number
from hedgespec.schemas.errors import counted
from hedgespec.schemas.result import Array, Result, Summary

SMALL = 8  # an array with at most this many entries is listed in full
MOST_LINES = 30  # of each table
_STYLES = {"optimal": "bold green", "feasible": "bold yellow"}


def print_checked(document: Document, sets: Mapping[str, int], warnings: int) -> None:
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


def print_compiled(name: str, model: Summary) -> None:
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


def print_result(result: Result) -> None:
    title = f"{result.name}: " if result.name else ""
    say(f"{title}{result.status} ({wording.status_meaning(result)})", _STYLES.get(result.status, "bold red"))
    if result.message:
        say(result.message)
    if result.sense and result.objective is not None:
        _section(f"{wording.objective_title(result)}: {wording.quantity(result.objective, result.unit)}")
        if len(result.terms) > 1:
            _print_some([(wording.shortened(term.name), number(term.value)) for term in result.terms])
    _print_arrays("Plan", result, result.variables)
    shown = {term.name for term in result.terms} if len(result.terms) > 1 else set()
    small = {name: array for name, array in result.expressions.items() if values_of(array).size <= SMALL}
    _print_arrays("Expressions", result, {name: array for name, array in small.items() if name not in shown})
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


def _print_some(rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> None:
    say_table(rows[:MOST_LINES], header, right=range(1, max(2, len(header))))
    if len(rows) > MOST_LINES:
        say(f"  and {len(rows) - MOST_LINES:,} more; -o writes them all", "dim")


def _print_arrays(title: str, result: Result, arrays: Mapping[str, Array]) -> None:
    """Small arrays in full, and the span of each other one."""
    small = {name: array for name, array in arrays.items() if 0 < values_of(array).size <= SMALL}
    listed, by_set = listing.grids(small)
    rows = [
        (entry.name, number(entry.value), entry.unit, wording.shortened(entry.description))
        for name, array in listed.items()
        for entry in listing.entries(result, name, array)
    ]
    for name, array in arrays.items():
        if values_of(array).size > SMALL:
            span = wording.span(without_noise(values_of(array)))
            rows.append((wording.entry(name, array.dims), span, array.unit, wording.shortened(array.description)))
    if rows or by_set:
        _section(title)
    if rows:
        _print_some(rows)
    for position, (over, group) in enumerate(by_set.items()):
        if rows or position:
            say()
        lines = [(name, *map(number, listing.shown(array)), array.unit) for name, array in group.items()]
        _print_some(lines, [over, *map(str, result.sets[over])])


def _print_probabilities(result: Result) -> None:
    for name, worst in list(result.probabilities.items())[:1]:
        over = result.probability_sets.get(name, name)
        nominal = result.nominal_probabilities.get(over)
        if nominal and len(worst) <= SMALL and wording.is_hedged(result, name):
            _section("Probabilities")
            rows = zip(result.sets[over], nominal, worst, strict=True)
            say_table(
                [(str(member), f"{a:.4f}", f"{abs(b):.4f}") for member, a, b in rows],
                (over, "nominal", "worst"),
                [1, 2],
            )
