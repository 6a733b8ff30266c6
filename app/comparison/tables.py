"""These are the tables of a comparison. The terminal, the page and Markdown all show the same ones."""

import textwrap
from collections.abc import Iterable

from hedgespec.comparison.records import (
    ArrayChanges,
    Attribution,
    BindingChanges,
    Change,
    CompiledChanges,
    DiffRecord,
    NamedPair,
    PlanChanges,
)
from hedgespec.comparison.wording import MARKS, amount, change_lines, entry, listed, signed
from hedgespec.reports.document import Paragraph, ReportTable
from hedgespec.results import information
from hedgespec.results.wording import members, row_name
from hedgespec.schemas.result import Information, Step

ATTRIBUTION = "What caused the change"


def diff_tables(diff: DiffRecord, width: int | None = None) -> list[ReportTable]:
    """Return the tables that have something to say.

    A `width` is that of a screen. Many changes are then grouped by kind, and what did not change is left out.
    """
    tables = [_model(diff, width)]
    if not width:
        tables.append(_changes("Labels", _change_rows(diff.labels, None), folded=True))
    tables.append(_changes("Solver settings", _change_rows(diff.solver, width)))
    if diff.compiled:
        tables += _compiled(diff.compiled, diff.results)
    if diff.results:
        tables += _plans(diff.results, everything=not width)
    if diff.attribution:
        tables.append(_attribution(diff.attribution, diff))
    return [table for table in tables if table.rows or table.notes]


def title(diff: DiffRecord) -> str:
    return f"{diff.names['a']} against {diff.names['b']}"


def headline(diff: DiffRecord) -> list[list[str]]:
    """Return a row for each side with its objective and status, and one for the change."""
    rows = []
    for side, value in (("a", diff.objective.a), ("b", diff.objective.b)):
        rows.append([f"{side.upper()}  {diff.names[side]}"])
        if diff.results:
            rows[-1] += [amount(value, 8), f"{diff.results.status[side]}, {diff.results.exactness[side]}"]
    if (change := diff.objective.change) is not None:
        better = {"minimize": change < 0, "maximize": change > 0}.get(diff.sense["b"] or "")
        is_comparable = change and better is not None and diff.sense["a"] == diff.sense["b"] and amount(change) != "0"
        share = f"{abs(change / diff.objective.a):.2%} " if diff.objective.a else ""
        verdict = f"B is {share}{'better' if better else 'worse'}" if is_comparable else ""
        rows.append(["Change" + (f", {diff.unit}" if diff.unit else ""), signed(change, 8), verdict])
    return rows


def _model(diff: DiffRecord, width: int | None) -> ReportTable:
    if not diff.model:
        labels = f" Only labels differ: {listed([each.path for each in diff.labels], 3)}." if diff.labels else ""
        return ReportTable([], [], "Model", notes=[Paragraph("The two models mean the same." + labels)])
    if not width or len(diff.model) <= 8:
        return _changes("Model", _change_rows(diff.model, width))
    grouped: dict[str, list[str]] = {}
    rest = []
    for change in diff.model:
        section, _, name = change.path.partition(".")
        if isinstance(change.a or change.b or {}, dict) and change.change != "changed" and name:
            grouped.setdefault(f"{MARKS[change.change]} {section}", []).append(name)
        else:
            rest.append(change)
    rows = [
        [
            kind,
            "\n".join(
                textwrap.wrap(", ".join(names), width - 24, max_lines=2, placeholder=f" ... {len(names)} in all")
            ),
        ]
        for kind, names in grouped.items()
    ]
    return _changes("Model", rows + _change_rows(rest, width))


def _changes(title: str, rows: list[list[str]], folded: bool = False) -> ReportTable:
    return ReportTable(["", "Change"], rows, title, code=[1], folded=folded)


def _change_rows(changes: list[Change], width: int | None) -> list[list[str]]:
    room = width and width - 6 - max((len(change.path) for change in changes), default=0)
    return [[f"{MARKS[change.change]} {change.path}", "\n".join(change_lines(change, room))] for change in changes]


def _compiled(compiled: CompiledChanges, plans: PlanChanges | None) -> list[ReportTable]:
    sizes = [key for key, size in compiled.size.items() if size.a or size.b]
    rows = [
        [
            side.upper(),
            *(amount(getattr(compiled.size[key], side)) for key in sizes),
            compiled.kind[side],
            compiled.exactness[side],
        ]
        for side in "ab"
    ]
    met = [side.upper() for side in "ab" if plans and compiled.exactness[side] == "relaxed" != plans.exactness[side]]
    notes = [Paragraph(f"In {' and '.join(met)}, the plan meets the equalities that were relaxed.")] if met else []
    rewrites = _rewrites("+", compiled.only_b) + _rewrites("-", compiled.only_a)
    return [
        ReportTable(["", *sizes, "class", "exactness"], rows, "Compiled", range(1, len(sizes) + 1), notes=notes),
        ReportTable(["", "Of"], rewrites, "Rewrites"),
    ]


def _rewrites(mark: str, steps: list[Step]) -> list[list[str]]:
    paths: dict[str, dict[str, None]] = {}
    for step in sorted(steps, key=lambda step: step.exactness == "exact"):
        name = f"{mark} {step.rewrite.replace('_', ' ')} ({step.exactness})"
        where = step.path.partition(".")[2] or step.path
        paths.setdefault(name, {})[where.rpartition(".")[0] if step.path.startswith("variables.") else where] = None
    return [[name, ", ".join(where)] for name, where in paths.items()]


def _quantities(title: str, quantities: Iterable[NamedPair], everything: bool, units: bool = True) -> ReportTable:
    def moved(each: NamedPair) -> bool:
        return amount(each.a) != amount(each.b)

    shown = [each for each in quantities if (everything or moved(each)) and (each.a, each.b) != (None, None)]
    rows = [
        [entry(each), amount(each.a), amount(each.b), signed(each.change) if moved(each) else "0", each.unit * units]
        for each in shown
    ]
    return ReportTable(["", "A", "B", "Change", ""], rows, title, right=[1, 2, 3])


def _plans(plans: PlanChanges, everything: bool) -> list[ReportTable]:
    terms = sorted(plans.terms, key=lambda term: -abs(term.change or 0))
    moves = [_move(each) for each in plans.moves]
    binding = [_binding(rule) for rule in _most_changed_first(plans.binding)]
    labels = {figure.key: figure.label for figure in information.figures(Information())}
    figures = [each.model_copy(update={"name": labels[each.name]}) for each in plans.information]
    tables = [
        _quantities("Objective terms", terms, True, units=False),
        _quantities("Sizes", plans.sizes, everything),
        _quantities("At the root of the tree", plans.roots, everything),
        _quantities(information.TITLE, figures, True),
        _quantities("Worst probabilities", plans.probabilities, everything),
        _quantities("Other named values", plans.expressions, everything),
        ReportTable(["", "A", "B", "Change", "Entries moved"], moves, "Largest moves", right=[1, 2, 3]),
        ReportTable(["", "A", "B", "Became"], binding, "Binding rows", right=[1, 2]),
    ]
    for side, rows in plans.conflict.items():
        tables.append(ReportTable([""], [[row_name(row)] for row in rows], f"Conflict in {side.upper()}"))
    for side, message in plans.messages.items():
        tables.append(ReportTable([], [], f"No plan in {side.upper()}", notes=[Paragraph(message)]))
    return tables


def _move(moves: ArrayChanges) -> list[str]:
    """Describe an array's largest move. If no entry that both sides have has moved, describe the move of its mean."""
    count = f"{moves.changed:,} of {moves.shared:,}" + (" in both" if moves.only_a or moves.only_b else "")
    name, shown = (
        (entry(moves.largest[0]), moves.largest[0]) if moves.largest else (f"mean of {moves.name}", moves.mean)
    )
    name += f", {moves.unit}" if moves.unit else ""
    return [name, amount(shown.a), amount(shown.b), signed(shown.change), count if moves.shared else "none in both"]


def _most_changed_first(rules: list[BindingChanges]) -> list[BindingChanges]:
    """Sort first the rules that began or ceased to bind at all, and then those with the most rows that changed."""

    def rank(rule: BindingChanges) -> tuple[bool, bool, int]:
        both = rule.a is not None and rule.b is not None
        return not both, bool(rule.a) == bool(rule.b), -(rule.became_binding + rule.became_slack)

    return sorted(rules, key=rank)


def _binding(rule: BindingChanges) -> list[str]:
    def became(word: str, count: int, first: dict | None) -> list[str]:
        where = f" at {members(first)}" if count == 1 and first else f" in {count:,} rows" if count > 1 else ""
        return [word + where] if count else []

    words = became("binding", rule.became_binding, rule.first_binding) + became(
        "slack", rule.became_slack, rule.first_slack
    )
    fallback = "only in A" if rule.b is None else "only in B" if rule.a is None else "the rows differ"
    return [rule.name, amount(rule.a), amount(rule.b), "; ".join(words) or f"({fallback})"]


def _attribution(attribution: Attribution, diff: DiffRecord) -> ReportTable:
    rows = []
    for each in attribution.effects:
        known = each.status if each.objective is None else amount(each.objective, 8)
        rows.append([listed(each.paths, 12), signed(each.effect), known])
    unknown = any(each.effect is None for each in attribution.effects)
    if attribution.interaction is not None:
        rest = "interaction, and the changes with no plan alone" if unknown else "interaction"
        rows += [
            [rest, signed(attribution.interaction), ""],
            ["all together", signed(diff.objective.change), amount(diff.objective.b, 8)],
        ]
    notes = ["Each line makes only its own changes to A. Changes that share a line cannot be made separately."]
    if attribution.tolerance > 1e-6 * max(1, abs(diff.objective.change or 0)):
        notes.append(
            f"Because of the solver's gap, each effect may be off by up to {amount(attribution.tolerance, 2)}."
        )
    if attribution.unused:
        notes.append(f"No rule reads these, so they have no effect: {listed(attribution.unused, 6)}.")
    return ReportTable(["", "Effect", "Objective"], rows, ATTRIBUTION, [1, 2], notes=list(map(Paragraph, notes)))
