"""Find a small set of rows, bounds and cones that cannot hold together.

Where the linear rows alone are infeasible, a Farkas ray names the few that matter. A deletion filter then drops
whatever the conflict can do without, in large chunks at first (Chinneck 2008, doi:10.1007/978-0-387-74932-7).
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
from hedgespec.backends.programs import cone_of_entry, normalised, relaxed, without_objective
from hedgespec.backends.routes.portfolio import Portfolio, run_route
from hedgespec.backends.routes.selection import routes_for
from hedgespec.backends.scaling.units import Scaling
from hedgespec.backends.solvers import highs
from hedgespec.compiler.program import Cones, Program

BUDGET = 20.0  # seconds, after which the smallest conflict so far is the answer
WORTH_FILTERING = 200  # a longer ray from the simplex method is all but irreducible, and costs a solve per member


@dataclass(frozen=True)
class Conflict:
    """Positions of rows, of columns whose bound takes part, and of cones in each family."""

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
    """The masks say what may be named; all else always holds. The conflict is empty if none is found in time."""
    nameable = np.concatenate([rows, lower, upper, *cones]).astype(bool)
    found = [np.zeros(0, int)]
    budget = BUDGET if settings.time_limit is None else min(BUDGET, max(1.0, settings.time_limit))
    job = partial(_narrow, Scaling.of(without_objective(program)).program, nameable, Settings(threads=settings.threads))
    with suppress(Aborted, TimeoutError, KeyboardInterrupt):
        isolated(job, found.append, time.monotonic() + budget)
    members = np.zeros(len(nameable), bool)
    members[found[-1]] = True
    in_rows, in_lower, in_upper, *in_cones = map(np.flatnonzero, _by_kind(program, members))
    return Conflict(in_rows, in_lower, in_upper, tuple(in_cones))


def _by_kind(program: Program, members: np.ndarray) -> list[np.ndarray]:
    """Split one mask over all rows, lower bounds, upper bounds and cones."""
    counts = [len(program.row_lower), len(program.lower), len(program.upper), *map(len, program.cones)]
    return np.split(members, np.cumsum(counts)[:-1])


def _narrow(program: Program, nameable: np.ndarray, settings: Settings, send: Send) -> None:
    """Send ever smaller conflicts."""
    members = np.ones(len(nameable), bool)
    _, lower, upper, *_ = _by_kind(program, members)
    lower &= np.isfinite(program.lower)
    upper &= np.isfinite(program.upper)
    always = members & ~nameable
    support = _ray_support(program, len(members), settings)
    if support is not None and _infeasible(program, support, settings):
        send(np.flatnonzero(support & nameable))
        if np.count_nonzero(support & nameable) > WORTH_FILTERING:
            return
        members = _filtered(program, support, nameable, settings, send)
        if np.count_nonzero(members & nameable) > 20 or not (always & ~members).any():
            return
        members |= always  # what always holds may make more of it needless
    elif not _infeasible(program, members, settings):
        return
    _filtered(program, members, nameable, settings, send)


def _filtered(
    program: Program, members: np.ndarray, nameable: np.ndarray, settings: Settings, send: Send
) -> np.ndarray:
    size = int(np.count_nonzero(members & nameable))
    while size:
        size = (size + 1) // 2
        candidates = np.flatnonzero(members & nameable)
        for start in range(0, len(candidates), size):
            fewer = members.copy()
            fewer[candidates[start : start + size]] = False
            if _infeasible(program, fewer, settings):
                members = fewer
                send(np.flatnonzero(members & nameable))
        if size == 1:
            break
    send(np.flatnonzero(members & nameable))
    return members


def _ray_support(program: Program, count: int, settings: Settings) -> np.ndarray | None:
    """The rows and bounds in a proof that the linear rows alone are infeasible, if they are."""
    support = np.zeros(count, bool)
    rows, lower, upper, *_ = _by_kind(program, support)
    if len(crossing := np.flatnonzero(program.lower > program.upper + 1e-9)):
        lower[crossing[0]] = upper[crossing[0]] = True
        return support
    if len(crossing := np.flatnonzero(program.row_lower > program.row_upper + 1e-9)):
        rows[crossing[0]] = True
        return support
    linear = replace(relaxed(program), cones=())
    model = highs.load(linear, settings)
    model.run()
    if highs.answer(model, linear).status != "infeasible":
        return None
    _, exists, ray = model.getDualRay()  # type: ignore[attr-defined]
    if not exists:
        return None
    rows[:] = np.abs(ray) > 1e-11 * np.abs(ray).max()
    combined, noise = program.matrix.T @ ray, 1e-10 * (abs(program.matrix).T @ np.abs(ray))
    upper[:], lower[:] = combined > noise, combined < -noise
    return support


def _infeasible(program: Program, members: np.ndarray, settings: Settings) -> bool:
    part = normalised(_part(program, members))
    return Portfolio(part, settings).solve(routes_for(part, settings), run_route).status == "infeasible"


def _part(program: Program, members: np.ndarray) -> Program:
    """The program with only these members, and only the columns that they involve."""
    rows, lower, upper, *cones = _by_kind(program, members)
    matrix = program.matrix[rows]
    families = [_some_cones(family, kept) for family, kept in zip(program.cones, cones, strict=True)]
    used = lower & upper & (program.upper - program.lower < 1)  # which may cross, or hold no whole number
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


def _some_cones(family: Cones, kept: np.ndarray) -> Cones:
    entries = kept[cone_of_entry(family)]
    starts = np.r_[0, np.cumsum(np.diff(family.starts)[kept])]
    return Cones(family.kind, family.matrix[entries], family.constant[entries], starts)
