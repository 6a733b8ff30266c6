"""This is the chapter that lists the rewrites of each declaration."""

from hedgespec.compiler.ir.records import REWRITES
from hedgespec.reports.document import Block, Paragraph, Section
from hedgespec.results.wording import exactness_meaning, model_text
from hedgespec.schemas.result import Summary


def counterpart_chapter(summary: Summary) -> Section:
    declarations: dict[str, list[Block]] = {}
    for step in summary.steps:
        rewrite = REWRITES[step.rewrite]
        sentence = f"By {rewrite.title} ({step.exactness}): {step.why}. In general form: {rewrite.formula}."
        declarations.setdefault(step.path, []).append(Paragraph(sentence))
    lead = f"The compiled model, {model_text(summary)}, is {summary.exactness}: {exactness_meaning(summary.exactness)}."
    sections = [Section(path, blocks) for path, blocks in declarations.items()]
    return Section("The counterpart", [Paragraph(lead), Section("Rewrites", sections)])
