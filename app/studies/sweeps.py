"""`sweep` solves a spec for every combination of some settings."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from hedgespec import inputs, results
from hedgespec.backends.processes.workers import Failure
from hedgespec.compiler.frontend.document import Document, as_plain_json
from hedgespec.compiler.frontend.files import find_spec, read_merged
from hedgespec.compiler.frontend.loading import load
from hedgespec.reports.document import Paragraph, Report, Section
from hedgespec.results import trees
from hedgespec.results.arrays import UniqueNames, labels_of, values_of
from hedgespec.results.plain import dumps
from hedgespec.results.sheets import Sheet
from hedgespec.results.wording import entry
from hedgespec.schemas.errors import Problems, SpecError, counted, spec_error
from hedgespec.schemas.result import HAS_PLAN, Result
from hedgespec.studies import pages
from hedgespec.studies.executor import Executor
from hedgespec.studies.findings import Findings, cell_of
from hedgespec.studies.study_model import StudyModel, pack_model
from hedgespec.studies.varying import RUNS, Vary, read_vary

if TYPE_CHECKING:
    import xarray as xr

VARIANT = "@"  # Among the varied paths, this one stands for the variants.
BASE = "base"  # This means no variant, unless the spec has one of this name.
MOST_ENTRIES = 12  # A variable or an expression with more entries gets no columns in the table.
MOST_CHARTS = 60

Combination = tuple[str | None, dict[str, Any]]


@dataclass(frozen=True)
class SweepRun:
    """A run is the solve of one combination of settings."""

    variant: str | None
    set: dict[str, Any]
    status: str
    objective: float | None = None  # It is None unless a plan passed the check.
    exactness: str = ""
    message: str = ""
    figures: dict[str, float] = field(default_factory=dict, repr=False)  # These are the entries of the small arrays.
    units: dict[str, str] = field(default_factory=dict, repr=False)  # The objective's unit has the key "".
    saved: str = field(default="", repr=False)  # This is the whole result, kept as JSON since it is seldom read.

    @property
    def result(self) -> "xr.Dataset":
        """This is what `solve` gives for this run."""
        from hedgespec.results.plain import loads

        if self.status == "error":
            raise spec_error(f"This run has no result. {self.message}")
        return results.to_dataset(loads(self.saved))


@dataclass(frozen=True)
class Sweep(Findings):
    """This is what `sweep` returns."""

    name: str
    varied: dict[str, Sequence[Any]]  # The last setting changes fastest.
    runs: list[SweepRun]

    def to_json(self) -> bytes:
        runs = (
            dumps({"variant": run.variant, "set": as_plain_json(run.set)} | json.loads(run.saved)) for run in self.runs
        )
        return b'{"name":%b,"runs":[%b]}' % (dumps(self.name), b",".join(runs))

    @cached_property
    def figure_names(self) -> list[str]:
        return list(dict.fromkeys(name for run in self.runs for name in run.figures))

    def _setting_names(self) -> list[str]:
        return ["variant" if path == VARIANT else path for path in self.varied]

    def sheet(self) -> Sheet:
        keys = self._setting_names()
        names = UniqueNames(["status", "objective", "exactness", "message"], fold_case=False)
        keys, figures = ([names.take(name) for name in group] for group in (keys, self.figure_names))
        rows = [
            [
                *map(cell_of, values),
                *(run.status, run.objective, run.exactness),
                *map(run.figures.get, self.figure_names),
                run.message,
            ]
            for values, run in zip(product(*self.varied.values()), self.runs, strict=True)
        ]
        return Sheet("Runs", [*keys, "status", "objective", "exactness", *figures, "message"], rows, len(keys))

    def report(self) -> Report:
        units = {name: unit for run in self.runs for name, unit in run.units.items()}
        axes = list(map(pages.setting_axis, self._setting_names(), self.varied.values()))
        objective = pages.curves(axes, "Objective", units.get("", ""), [run.objective for run in self.runs])
        figures = {name: [run.figures.get(name) for run in self.runs] for name in self.figure_names[:MOST_CHARTS]}
        charts = [chart for name, values in figures.items() for chart in pages.curves(axes, name, units[name], values)]
        gaps = [Paragraph("A run without a checked plan leaves a gap in the curves.", "caution")]
        left_out = len(self.figure_names) - len(figures)
        sections = [
            Section("Objective", [*(gaps if any(run.status not in HAS_PLAN for run in self.runs) else []), *objective]),
            Section("Plan", charts, f"{left_out:,} more figures are in the table only." if left_out else ""),
            Section("Runs", [pages.sheet_table(self.sheet())]),
        ]
        subtitle = f"A sweep of {counted(len(self.runs), 'run')}"
        return Report(self.name, sections, subtitle, pages.status_badges(self.runs))


def sweep(
    spec: str | Path | dict[str, Any],
    vary: Vary = (),
    *,
    variants: str | Iterable[str] = (),
    set: Mapping[str, object] | Iterable[str] | None = None,
    data: Mapping[str, object] | None = None,
    fix: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | Path | None = None,
    **solver: Any,
) -> Sweep:
    """Solve every combination of `vary`, such as {"price": [20, 40], "eta": "0.8:1:5"}, and of `variants`.

    The last setting changes fastest. The remaining keywords are `solver`, `method`, `gap`, `time_limit` and `threads`.
    """
    varied = cast(dict[str, Sequence[Any]], read_vary(vary))
    if names := variants.split(",") if isinstance(variants, str) else list(variants):
        varied[VARIANT] = names
    if not varied:
        raise spec_error("The sweep has nothing to vary.", "Give --vary, as in --vary eta=0.8:1:5, or --variants a,b.")
    RUNS.enforce(math.prod(map(len, varied.values())), "The sweep")
    if VARIANT in varied:
        varied[VARIANT] = [str(name).strip() or BASE for name in varied[VARIANT]]
    documents = _documents(spec, varied.get(VARIANT, [None]), inputs.settings_from(set, **solver), data)
    paths = {path: values for path, values in varied.items() if path != VARIANT}
    model = pack_model(documents, paths, inputs.pins_for(fix), output)
    combinations = [_combination(dict(zip(varied, values, strict=True))) for values in product(*varied.values())]
    job, identity = partial(_solve, model), ["sweep", model.identity()]
    with Executor(
        job, "Solving", len(combinations), workers=workers, scheduler=scheduler, output=output, identity=identity
    ) as executor:
        answers = executor.map(combinations)
        if all(isinstance(answer, Failure) for answer in answers):  # Then the spec itself is at fault.
            raise SpecError(*cast(Failure, answers[0]).problems)
        name = next(iter(documents.values())).name
        runs = list(map(_run, combinations, answers))
        found = Sweep(name.partition("@")[0] if VARIANT in varied else name, varied, runs)
        if output is not None:
            found.write(output)
    return found


def _documents(
    spec: str | Path | dict[str, Any], names: Sequence[str | None], settings: dict[str, object], data: Any
) -> dict[str | None, Document]:
    """Load a document for each variant. `a+b` applies both, as `@a,b` does."""
    problems, documents = Problems(), {}
    for name in names:
        with problems.collect():
            is_plain = name is None or (name == BASE and not _declares(spec, BASE))
            documents[name] = load(spec, settings, data, [] if is_plain else str(name).replace("+", ",").split(","))
    problems.raise_any()
    return documents


def _declares(spec: str | Path | dict[str, Any], variant: str) -> bool:
    return variant in (
        spec.get("variants", {}) if isinstance(spec, dict) else read_merged(find_spec(str(spec))[0])["variants"]
    )


def _combination(values: dict[str, Any]) -> Combination:
    return values.pop(VARIANT, None), values


def _solve(model: StudyModel, combination: Combination) -> dict[str, Any]:
    """Solve one combination, and return the fields of its SweepRun as JSON data."""
    result = model.solve(*combination)
    fields = {"status": result.status, "exactness": result.exactness, "message": result.message}
    plan = {"objective": result.objective, **_figures(result)} if result.status in HAS_PLAN else {}
    return fields | plan | {"saved": results.to_json(result).decode()}


def _figures(result: Result) -> dict[str, Any]:
    figures, units = {}, {"": result.unit}
    arrays = sorted((result.variables | result.expressions).items(), key=lambda named: bool(named[1].dims))
    roots = trees.root_decisions(trees.trees_of(result))
    counts = Counter(root.name for root in roots)
    for root in (root for root in roots if counts[root.name] <= MOST_ENTRIES):
        title = entry(root.name, [*root.at.values()])
        figures[title], units[title] = float(root.values[0]), result.variables[root.name].unit
    for name, array in arrays:
        if values_of(array).size <= MOST_ENTRIES:
            for at, value in zip(product(*labels_of(result, array)), values_of(array).flat, strict=True):
                figures[entry(name, at)], units[entry(name, at)] = float(value), array.unit
    return {"figures": figures, "units": units}


def _run(combination: Combination, answer: dict[str, Any] | Failure) -> SweepRun:
    if isinstance(answer, Failure):
        saved = {"status": "error", "objective": None, "errors": [problem.as_json() for problem in answer.problems]}
        return SweepRun(*combination, "error", message=str(answer), saved=json.dumps(saved))
    return SweepRun(*combination, **answer)
