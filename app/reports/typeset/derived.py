"""The chapter of the counterpart: for each declaration its rewrites, why they hold, and the rows that they give."""

from collections.abc import Collection, Iterable

from hedgespec.compiler.passes.catalogue import REWRITES
from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.counterpart import Counterpart
from hedgespec.reports.typeset.explanation import distinct_steps
from hedgespec.reports.typeset.latex import tex
from hedgespec.reports.typeset.pages import Block, Chapter, Equation, Item, Part, Words, prose
from hedgespec.reports.typeset.source import Source
from hedgespec.reports.typeset.workings import Sheet, Unknown
from hedgespec.results.wording import exactness_meaning, model_text
from hedgespec.schemas.result import Step, Summary

PARTS = {
    "uncertain": "Ranges that the plan chooses",
    "adapts_to": "Policies",
    "objective": "Objective",
    "expressions": "Named expressions",
    "functions": "Functions",
    "constraints": "Constraints",
    "variables": "Bounds",
}
DOMAINS = {"positive": r"\ge 0", "negative": r"\le 0", "binary": r"\in \lbrace 0, 1 \rbrace", "free": r"\in \mathbb{R}"}
READING = (
    " A declaration that is not listed here stands as it is written. The compiler builds these rows, and then spares"
    " what the data makes needless: a multiplier that must be 0, the split of a coefficient whose sign is known or that"
    " another row has split already, and a kink that the bounds decide. It may also shift and scale a new variable. A"
    " new variable is 0 outside the entries for which it is stated."
)


def derived(source: Source, summary: Summary, pinned: Collection[str]) -> Chapter:
    steps = distinct_steps(summary.steps)
    sheets = Counterpart(source, steps).sheets
    shown = {key for sheet in sheets for key in sheet.shown}
    own: dict[str, list[Step]] = {}
    paths = {sheet.path for sheet in sheets}
    for step in steps:
        if (step.path, step.rewrite) not in shown:
            whole = step.path.rpartition(".")[0]
            own.setdefault(whole if step.path not in paths and whole in paths else step.path, []).append(step)
    sheets += [Sheet(path) for path in own if path not in paths]
    blocks: dict[str, list[Block]] = {title: [] for title in PARTS.values()}
    for sheet in sheets:
        section, _, name = sheet.path.partition(".")
        is_policy = section == "variables" and name.endswith(".adapts_to")
        items = _items(
            sheet, [step for step in steps if (step.path, step.rewrite) in sheet.shown], own.get(sheet.path, [])
        )
        if items:
            title = name.removesuffix(".adapts_to") if is_policy else name
            blocks[PARTS.get("adapts_to" if is_policy else section, "Constraints")].append(Block(title, items))
    lead = f"The compiled model, {model_text(summary)}, is {summary.exactness}: {exactness_meaning(summary.exactness)}."
    lead += f" These variables are pinned to a saved plan: {', '.join(pinned)}." * bool(pinned)
    parts = [Part(title, found) for title, found in blocks.items()]
    return Chapter(
        "The counterpart",
        parts,
        [lead + (READING if steps else " No declaration needs a rewrite."), *_notation(sheets)],
    )


def _items(sheet: Sheet, derived_steps: list[Step], other_steps: list[Step]) -> list[Item]:
    items: list[Item] = [prose(sentence) for sentence in dict.fromkeys(map(_reason, derived_steps))]
    items += sheet.items
    if added := [unknown for unknown in sheet.unknowns if unknown.domain != "limit"]:
        items.append(prose("New variables: ", *_domains(added), "."))
    if len(added) < len(sheet.unknowns):
        items.append(
            prose("Each ", tex("M"), " is the most that the left side of its row can be, by the bounds and the rules.")
        )
    for node in dict.fromkeys(sheet.left):
        items += [prose("This has no indexed form here, and is rewritten entry by entry:"), Equation(node)]
    for step in other_steps:
        items.append(prose(f"{_reason(step)} In general form: {REWRITES[step.rewrite].formula}."))
    return items


def _reason(step: Step) -> str:
    title = REWRITES[step.rewrite].title
    return f"{title[0].upper()}{title[1:]} ({step.exactness}): {step.why}."


def _domains(unknowns: Iterable[Unknown]) -> list[str | n.Node]:
    words: list[str | n.Node] = []
    for unknown in unknowns:
        words += [", ", tex(unknown.entry, DOMAINS[unknown.domain])]
    return words[1:]


def _notation(sheets: list[Sheet]) -> Words:
    equations = [item for sheet in sheets for item in sheet.items if isinstance(item, Equation)]
    nodes = [node for each in equations for part in (each.body, each.scope.loop) for node in part.walk()]
    calls = {node.name for node in nodes if isinstance(node, n.Call)}
    notes: dict[str, Words] = {
        trees.STEP: [" The signs ", tex(r"\ominus"), " and ", tex(r"\oplus"), " step by position, as in a subscript."],
        trees.QUANTILE: [" ", tex(r"\Phi"), " is the standard normal distribution function."],
    }
    return [word for name, words in notes.items() if name in calls for word in words]
