"""`scenarios` clusters a history's days into states, draws sequences of days, and reduces them to a few."""

import csv
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hedgespec.outputs import FOLDER, atomic, check_writable
from hedgespec.results.sheets import Sheet, write_csv
from hedgespec.schemas.errors import spec_error
from hedgespec.schemas.limits import ENTRIES
from hedgespec.studies.arguments import check_arguments
from hedgespec.studies.scenarios import gan
from hedgespec.studies.scenarios.comparison import compare
from hedgespec.studies.scenarios.history import read_history
from hedgespec.studies.scenarios.reduction import reduce_draws
from hedgespec.studies.scenarios.states import find_states, hypercube, markov, real_days

FILES = ("series.csv", "probabilities.csv")


@dataclass(frozen=True)
class TypicalPeriods:
    """This is what `scenarios` returns."""

    series: pd.DataFrame  # Its columns are s, t and those of the history.
    probabilities: pd.DataFrame  # Its columns are s and probability.
    report: dict[str, Any]  # This compares the scenarios with the history.

    def write(self, folder: str | Path) -> None:
        check_writable(folder := _as_folder(folder), [FOLDER])
        with atomic(folder) as temporary:
            temporary.mkdir()
            for name, table in zip(FILES, (self.series, self.probabilities), strict=True):
                write_csv(temporary / name, Sheet(name, list(table), table.itertuples(index=False)))


def scenarios(
    history: str | Path | pd.DataFrame,
    columns: str | Iterable[str],
    *,
    day_length: int = 24,
    states: int | str = "auto",
    days: int = 7,
    draws: int = 20,
    sampler: str = "lhs",
    days_from: str = "history",
    keep: int = 3,
    gan_steps: int = gan.STEPS,
    seed: int = 0,
    read: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | Path | None = None,
) -> TypicalPeriods:
    """Turn a long series into `keep` typical periods of `days` days, each with its probability."""
    names = _column_names(columns)
    count: Any = None if states == "auto" else int(states) if str(states).isdecimal() else states
    counts = {"day-length": day_length, "days": days, "draws": draws, "keep": keep, "gan-steps": gan_steps}
    check_arguments(
        {flag: (value, 1) for flag, value in (counts | {"states": 1 if count is None else count}).items()}
        | {"seed": (seed, 0)},
        {"sampler": (sampler, ("lhs", "markov")), "days-from": (days_from, ("history", "gan"))},
    )
    if keep > draws:
        raise spec_error(f"--keep is {keep}, and there are only {draws} draws.", "Raise --draws, or keep fewer.")
    ENTRIES.enforce(draws * days * day_length * len(names), "The set of draws")
    if output is not None:
        _check_output(output, history)

    past = read_history(history, names, day_length, read or {})
    found = find_states(past.days, count, seed)
    sampling, choosing, reducing = np.random.default_rng(seed).spawn(3)
    if sampler == "lhs":
        sequences = hypercube(found, draws, days, sampling)
    else:
        sequences = markov(found, past.follows, draws, days, sampling)
    if days_from == "history":
        drawn = real_days(past.days, found, sequences, choosing)
    else:
        pool_options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "output": output}
        drawn = gan.generated_days(past.days, found.of_day, sequences, gan_steps, seed, **pool_options)
    drawn = drawn.reshape(draws, days * day_length, len(names))
    kept, probabilities = reduce_draws(drawn, keep, reducing)

    report = compare(past, names, found, sequences, drawn, kept, probabilities)
    if len(kept) < keep:
        report["notes"].append(f"Only {len(kept)} of the draws differ, so there are fewer scenarios than --keep.")
    typical = TypicalPeriods(*_tables(drawn[kept], probabilities, names), report)
    if output is not None:
        typical.write(output)
    return typical


def _column_names(columns: str | Iterable[str]) -> list[str]:
    listed = (
        next(csv.reader([" ".join(columns.splitlines())], skipinitialspace=True))
        if isinstance(columns, str)
        else columns
    )
    names = [name.strip() for name in listed]
    folded = [name.casefold() for name in names]
    if not names or not all(names) or len(set(folded)) < len(names):
        raise spec_error("--columns must name each column once.", "Write it as --columns a,b.")
    if clashes := {"s", "t"} & set(folded):
        message = f"The history's column {min(clashes)} would clash with the s and t of series.csv."
        raise spec_error(message, "Rename it in the history.")
    return names


def _as_folder(path: str | Path) -> str:
    return os.path.join(path, "")  # The closing slash marks a folder, even if its name has a dot.


def _check_output(folder: str | Path, history: object) -> None:
    check_writable(_as_folder(folder), [FOLDER])
    for name in FILES if os.path.isdir(folder) else ():
        check_writable(Path(folder, name), [".csv"], [history] if isinstance(history, str | Path) else [])


def _tables(series: np.ndarray, probabilities: np.ndarray, names: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    s, t = np.indices(series.shape[:2]).reshape(2, -1) + 1
    long = pd.DataFrame({"s": s, "t": t} | dict(zip(names, series.reshape(len(s), -1).T, strict=True)))
    return long, pd.DataFrame({"s": np.unique(s), "probability": probabilities})
