"""The counterpart is what the passes made of each declaration. It is printed from their records and nothing else."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from hedgespec.compiled import CompiledSpec
from hedgespec.compiler.ir.records import AddedBlock, RewriteRecord
from hedgespec.reports.document import Block, Maths, Paragraph, ReportTable, Section
from hedgespec.reports.typeset.notation import Notation
from hedgespec.reports.typeset.rewrites import FormulaPart, RewritePrinter
from hedgespec.results.wording import exactness_meaning, model_text
from hedgespec.schemas.errors import KeyPath, counted, dotted
from hedgespec.schemas.result import Size

SECTIONS = ("uncertain", "scenarios", "variables", "functions", "expressions", "constraints")
HOW_TO_READ: tuple[str | Maths, ...] = (
    " Apart from the rewrites below, every declaration stands as it is written. The sign ",
    Maths(r"\leadsto"),
    " marks a replacement. Each rewrite is numbered, and its new variables carry that number. Names in sans serif"
    " belong to the rewrite's formula, and may differ from row to row. Under each rewrite are the blocks that the"
    " compiler added for it. A block has entries only where the data makes them necessary, and a new variable is 0"
    " where it has none.",
)


@dataclass
class PrintedRewrite:
    """This is one record of a pass, with its formula and the table of its blocks ready to be shown."""

    number: int
    record: RewriteRecord
    formula: list[Block]
    table: ReportTable

    @property
    def title(self) -> str:
        bound = "".join(f", of its {key}" for key in self.record.origin.path[2:] if key != "adapts_to")
        return f"{self.record.rewrite.title}{bound} ({self.record.exactness})"

    @property
    def why(self) -> str:
        return self.record.rewrite.reason(self.record.exactness)


@dataclass
class CompiledDeclaration:
    """This is one declaration of the spec, with its rewrites and its size in the compiled model."""

    path: KeyPath
    keys: Any
    rewrites: list[PrintedRewrite]
    size: Size


def compiled_declarations(compiled: CompiledSpec, notation: Notation) -> Iterator[CompiledDeclaration]:
    spec, records = compiled.document.spec, _merged(compiled.lowered.model.records)
    declared: dict[KeyPath, Any] = {(s, name): keys for s in SECTIONS for name, keys in getattr(spec, s).items()}
    if spec.objective:
        declared["objective",] = spec.objective
    names = set(map(dotted, declared))
    sizes: dict[str, list[Size]] = {}
    for name, size in compiled.summary.declarations.items():
        sizes.setdefault(name if name in names else name.rpartition(".")[0], []).append(size)
    number, printed = 0, dict[tuple[FormulaPart, ...], str]()
    for path, keys in declared.items():
        rewrites = []
        for record in (record for record in records if record.origin.path[:2] == path):
            number += 1
            rewrites.append(_printed(RewritePrinter(notation, record, number), printed))
        yield CompiledDeclaration(path, keys, rewrites, total_size(sizes.get(dotted(path), [])))


def _printed(printer: RewritePrinter, printed: dict[tuple[FormulaPart, ...], str]) -> PrintedRewrite:
    """Print one rewrite. A long general part of its formula is printed once, and `printed` remembers where."""
    record, (own, general) = printer.record, printer.parts()
    earlier = next((place for parts, place in printed.items() if set(general) <= set(parts)), None)
    if earlier and len(general) > 1:
        blocks = [*printer.blocks(own), Paragraph(f"The rest is as in rewrite {earlier}.")]
    else:
        blocks = printer.blocks([*own, *general])
        printed[tuple(general)] = f"{printer.number}, under {dotted(record.origin.path[:2])}"
    return PrintedRewrite(printer.number, record, blocks, printer.table())


def _merged(records: Iterable[RewriteRecord]) -> list[RewriteRecord]:
    """Merge the records of one rewrite on one piece of text, such as the two limits of a chain."""
    groups: dict[tuple[object, ...], list[RewriteRecord]] = {}
    for record in records:
        node = record.origin.node
        key = (record.origin.path, node and (node.path, node.span), record.rewrite.key, record.exactness)
        groups.setdefault(key, []).append(record)
    return [
        replace(group[0], added=total_size([record.added for record in group]), blocks=_merged_blocks(group))
        for group in groups.values()
    ]


def _merged_blocks(records: list[RewriteRecord]) -> list[AddedBlock]:
    merged: dict[tuple[object, ...], AddedBlock] = {}
    for block in (block for record in records for block in record.blocks):
        key = (block.kind, block.label, block.domain, *((axis.index, axis.set.name) for axis in block.axes))
        merged[key] = replace(block, count=block.count + (merged[key].count if key in merged else 0))
    return sorted(merged.values(), key=lambda block: block.kind != "variables")


def total_size(sizes: list[Size]) -> Size:
    return Size(**{key: sum(getattr(size, key) for size in sizes) for key in Size.model_fields})


def size_text(size: Size, signed: bool = False) -> str:
    counts = [(count, key.removesuffix("s")) for key, count in size if count]
    return ", ".join(("-" if count < 0 else "+") * signed + counted(abs(count), noun) for count, noun in counts)


def counterpart_chapter(compiled: CompiledSpec, notation: Notation) -> Section:
    summary, declarations = compiled.summary, list(compiled_declarations(compiled, notation))
    lead = f"The compiled model, {model_text(summary)}, is {summary.exactness}: {exactness_meaning(summary.exactness)}."
    if pinned := [name for name in compiled.binding.pinned if notation.spec.variables[name].fixed is None]:
        lead += f" These variables are pinned to a saved plan: {', '.join(pinned)}."
    words = [lead, *HOW_TO_READ] if summary.steps else f"{lead} No declaration needs a rewrite."
    sections = [Section(dotted(each.path), list(map(_rewrite_section, each.rewrites))) for each in declarations]
    rows = [(dotted(each.path), *dict(each.size).values()) for each in declarations if size_text(each.size)]
    rows.append(("in all", *(getattr(summary, key) for key in Size.model_fields)))
    sizes = ReportTable(["Declaration", *Size.model_fields], rows, widths=(0.4, *[0.12] * len(Size.model_fields)))
    about = (
        "These sizes are final. They leave out rows that hold whatever is decided, and new variables that no row reads."
    )
    return Section("The counterpart", [*sections, Section("Size of the compiled model", [sizes], about)], words)


def _rewrite_section(rewrite: PrintedRewrite) -> Section:
    title = f"{rewrite.number}. {rewrite.title[0].upper()}{rewrite.title[1:]}"
    why = Paragraph(f"This is {rewrite.record.exactness}: {rewrite.why}.")
    return Section(title, [*rewrite.formula, why, replace(rewrite.table, header=["Added", ""])])
