"""This module finds a conflict: a small set of rows, bounds and cones that cannot hold together.

Where the linear rows alone are infeasible, a Farkas ray names the few that matter. A deletion filter then drops
whatever the conflict can do without, in large chunks at first (Chinneck 2008, doi:10.1007/978-0-387-74932-7).
A subsystem is given as one mask over all rows, lower bounds, upper bounds and cones, in that order.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hedgespec.backends.interface import Settings
from hedgespec.backends.processes.child import Aborted, Send
from hedgespec.backends.processes.isolation import isolated
from hedgespec.backends.programs import normalised, relaxed, select_cones, without_objective
from hedgespec.backends.routes.portfolio import Portfolio
from hedgespec.backends.routes.selection import routes_for
from hedgespec.backends.scaling.units import Scaling
from hedgespec.backends.solvers import highs
from hedgespec.compiler.program import Program

MOST_SECONDS = 20.0  # after which the smallest conflict so far is returned
MOST_TO_FILTER = 200  # a longer ray from the simplex method is all but irreducible, and costs a solve per member


@dataclass(frozen=True)
class Conflict:
    """A conflict lists its rows, the columns whose bounds take part, and its cones in each family."""

    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cones: tuple[np.ndarray, ...]


def find_conflict(
    program: Program,
    rows: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    cones: Sequence[np.ndarray],
    settings: Settings,
) -> Conflict:
    """Find a conflict among what the masks select, while all else holds. It is empty if none is found in time."""
    candidates = np.concatenate([rows, lower, upper, *cones]).astype(bool)
    conflicts = [np.zeros(0, int)]
    seconds = MOST_SECONDS if settings.time_limit is None else min(MOST_SECONDS, max(1.0, settings.time_limit))
    scaled = Scaling.of(without_objective(program)).relaxation
    job = partial(_send_ever_smaller_conflicts, scaled, candidates, Settings(threads=settings.threads))
    with suppress(Aborted, TimeoutError, KeyboardInterrupt):
        isolated(job, conflicts.append, time.monotonic() + seconds)
    members = np.zeros(len(candidates), bool)
    members[conflicts[-1]] = True
    in_rows, in_lower, in_upper, *in_cones = map(np.flatnonzero, _split_by_kind(program, members))
    return Conflict(in_rows, in_lower, in_upper, tuple(in_cones))


def _split_by_kind(program: Program, members: np.ndarray) -> list[np.ndarray]:
    """Return views of the mask, so that a change to a part changes the whole."""
    counts = [len(program.row_lower), len(program.lower), len(program.upper), *map(len, program.cones)]
    return np.split(members, np.cumsum(counts)[:-1])


def _send_ever_smaller_conflicts(program: Program, candidates: np.ndarray, settings: Settings, send: Send) -> None:
    members = np.ones(len(candidates), bool)
    _, lower, upper, *_ = _split_by_kind(program, members)
    lower &= np.isfinite(program.lower)
    upper &= np.isfinite(program.upper)
    background = members & ~candidates
    support = _farkas_support(program, len(members), settings)
    if support is not None and _is_infeasible(program, support, settings):
        send(np.flatnonzero(support & candidates))
        if np.count_nonzero(support & candidates) > MOST_TO_FILTER:
            return
        members = _deletion_filter(program, support, candidates, settings, send)
        if np.count_nonzero(members & candidates) > 20 or not (background & ~members).any():
            return
        members |= background  # The constraints that always hold may make more members redundant.
    elif not _is_infeasible(program, members, settings):
        return
    _deletion_filter(program, members, candidates, settings, send)


def _deletion_filter(
    program: Program, members: np.ndarray, candidates: np.ndarray, settings: Settings, send: Send
) -> np.ndarray:
    chunk = int(np.count_nonzero(members & candidates))
    while chunk:
        chunk = (chunk + 1) // 2
        removable = np.flatnonzero(members & candidates)
        for start in range(0, len(removable), chunk):
            fewer = members.copy()
            fewer[removable[start : start + chunk]] = False
            if _is_infeasible(program, fewer, settings):
                members = fewer
                send(np.flatnonzero(members & candidates))
        if chunk == 1:
            break
    send(np.flatnonzero(members & candidates))
    return members


def _farkas_support(program: Program, count: int, settings: Settings) -> np.ndarray | None:
    """Return the rows and bounds in a proof that the linear rows alone are infeasible, if they are."""
    support = np.zeros(count, bool)
    rows, lower, upper, *_ = _split_by_kind(program, support)
    if len(crossing := np.flatnonzero(program.lower > program.upper + 1e-9)):
        lower[crossing[0]] = upper[crossing[0]] = True
        return support
    if len(crossing := np.flatnonzero(program.row_lower > program.row_upper + 1e-9)):
        rows[crossing[0]] = True
        return support
    linear = replace(relaxed(program), cones=())
    model = highs.load(linear, settings)
    model.run()
    if highs.read_solution(model, linear).status != "infeasible":
        return None
    _, exists, ray = model.getDualRay()  # type: ignore[attr-defined]
    if not exists:
        return None
    rows[:] = np.abs(ray) > 1e-11 * np.abs(ray).max()
    combined, noise = program.matrix.T @ ray, 1e-10 * (abs(program.matrix).T @ np.abs(ray))
    upper[:], lower[:] = combined > noise, combined < -noise
    return support


def _is_infeasible(program: Program, members: np.ndarray, settings: Settings) -> bool:
    subsystem = normalised(_subsystem(program, members))
    return Portfolio(subsystem, settings).solve(routes_for(subsystem, settings)).status == "infeasible"


def _subsystem(program: Program, members: np.ndarray) -> Program:
    """Return the program with only these members, and only the columns that they involve."""
    rows, lower, upper, *cones = _split_by_kind(program, members)
    matrix = program.matrix[rows]
    families = [select_cones(family, kept) for family, kept in zip(program.cones, cones, strict=True)]
    used = lower & upper & (program.upper - program.lower < 1)  # Such bounds may cross, or enclose no integer.
    for involved in (matrix, *(family.matrix for family in families)):
        used[involved.indices] = True
    return Program(
        cost=program.cost[used],
        lower=np.where(lower, program.lower, -np.inf)[used],
        upper=np.where(upper, program.upper, np.inf)[used],
        integer=program.integer[used],
        matrix=matrix[:, used],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        cones=tuple(replace(family, matrix=family.matrix[:, used]) for family in families),
    )
