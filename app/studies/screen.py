"""What the studies print for a reader."""

import json
import shlex
from collections import Counter
from typing import TYPE_CHECKING, Any

from hedgespec.commands.terminal import say, say_table
from hedgespec.compiler.frontend.document import as_plain_json
from hedgespec.results.wording import number, shortened
from hedgespec.schemas.errors import counted
from hedgespec.studies.varying import is_number

if TYPE_CHECKING:
    from hedgespec.studies.searches import Search
    from hedgespec.studies.sweeps import Sweep

MOST_FIGURES = 6
MOST_ROWS = 200


def print_sweep(sweep: "Sweep") -> None:
    sheet = sweep.sheet()
    rows, keys = list(sheet.rows), sheet.keys
    exact = all(run.exactness in ("exact", "") for run in sweep.runs)
    figures = range(keys + 3, len(sheet.header) - 1)
    shown = [*range(keys + (2 if exact else 3)), *figures[:MOST_FIGURES]]
    numeric = [n for n, column in enumerate(shown) if any(is_number(row[column]) for row in rows)]
    cells = ([_text(row[column], 9 if column < keys else 6) for column in shown] for row in rows[:MOST_ROWS])
    say(f"{sweep.name}: {counted(len(rows), 'run')}, {_statuses(sweep.runs)}", "bold")
    say_table(cells, [sheet.header[column] for column in shown], numeric)
    if len(figures) > MOST_FIGURES or len(rows) > MOST_ROWS:
        say("The whole table is in -o table.csv or -o table.xlsx.")
    failed = [(row[:keys], run) for row, run in zip(rows, sweep.runs, strict=True) if run.status == "error"]
    for values, run in failed[:10]:
        say(f"Error at {', '.join(_text(value, 9) for value in values)}: {run.message}")


def print_search(search: "Search", caveat: str) -> None:
    say(f"{search.name}: {counted(len(search.trials), 'trial')} by {search.by}, {_statuses(search.trials)}", "bold")
    if search.best is None:
        say("No trial has a plan and a value. Try other ranges, or a larger --population.")
        return
    best = search.best
    say(f"{'Greatest' if search.sense == 'maximize' else 'Least'} {search.goal} found: {number(best.value, 8)}")
    say_table([(path, _text(value, 6)) for path, value in best.set.items()], right=[1])
    settings = (shlex.quote(f"{path}={json.dumps(as_plain_json(value))}") for path, value in best.set.items())
    say(f"It is from round {best.round} of {len(search.history)}. For its plan, solve with:")
    say("  " + " ".join(f"--set {setting}" for setting in settings))
    say(caveat)


def print_scenarios(report: dict[str, Any]) -> None:
    counts = f"{counted(len(report['probabilities']), 'scenario')} from {counted(report['days'], 'day')}"
    say(f"{counts} in {counted(report['states'], 'state')}", "bold")
    if report["davies_bouldin"]:
        indices = ", ".join(f"{count}: {index:.3f}" for count, index in report["davies_bouldin"].items())
        say(f"Davies-Bouldin index by number of states (lower is better): {indices}")
    say()
    kept = enumerate(zip(report["probabilities"], report["sequences"], strict=True), 1)
    rows = [(str(s), number(share), shortened(" ".join(map(str, states)))) for s, (share, states) in kept]
    say_table(rows, ["s", "probability", "states of its days"], right=[0, 1])
    say()
    shares = enumerate(zip(*report["shares"].values(), strict=True), 1)
    lines = [["", f"share of state {state}", *(f"{share:.1%}" for share in row)] for state, row in shares]
    for name, sources in report["columns"].items():
        flat = [_flattened(found) for found in sources.values()]
        lines += [[name * (key == "mean"), key, *(number(found[key], 4) for found in flat)] for key in flat[0]]
    say_table(lines, ["", "", *report["shares"]], right=[2, 3, 4])


def _flattened(statistics: dict[str, Any]) -> dict[str, Any]:
    lagged = {f"autocorrelation, lag {lag}": value for lag, value in statistics["autocorrelation"].items()}
    return {key: value for key, value in statistics.items() if key != "autocorrelation"} | lagged


def _statuses(runs: list[Any]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(run.status for run in runs).items())


def _text(cell: Any, digits: int) -> str:
    return "" if cell is None else number(cell, digits) if is_number(cell) else shortened(str(cell), 40)
