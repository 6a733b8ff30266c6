"""Chance constraints."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis import bounds
from hedgespec.compiler.analysis.expansion import affine_pieces, at_samples, coefficients, entries_read
from hedgespec.compiler.atoms import EXPECTED, MAX, NORM
from hedgespec.compiler.atoms.maximum import maximum
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import ChanceConstraint, Indicator
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import INDICATORS
from hedgespec.compiler.ir.phases import CHANCE_CONSTRAINTS, CHOSEN_RANGES, POLICIES, RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.uncertainty.chance_moments import by_moments
from hedgespec.schemas.errors import Problems, spec_error

CHANCE_BINARIES = Rewrite(
    "chance_binaries",
    "chance constraint on samples",
    """
    Each limit in this rule is an inequality `body[j] <= 0` that is affine in `UNCERTAIN`:
        RULE
    A binary marks each of the `N` samples that is missed. Where it is 0, every limit holds at that sample.
        sum(missed[n] for n) <= (1 - LEVEL) * N
        body[j, n] <= M[j, n] * missed[n] for j, n
    If only a limit's constant is uncertain, and `m` samples may be missed, the limit is stated outright at the next
    worst sample. Only the `m` worst then need a row, and `M` is their distance from that sample.
    """,
    "the binaries count the samples that are missed",
    symbols={"missed": "z"},
)
CHANCE_CVAR = Rewrite(
    "chance_cvar",
    "chance constraint by CVaR",
    """
    Each limit in this rule is an inequality `body[j] <= 0` that is affine in `UNCERTAIN`:
        RULE
    The conditional value at risk of the largest violation must not be positive:
        (1 - LEVEL) * threshold + expected(max(0, max(body[j] - threshold for j))) <= 0
    The expectation is the mean over the samples, unless a further rewrite takes its worst value.
    """,
    "the mean of the worst share of violations is at least their quantile",
    symbols={"threshold": r"\eta"},
)


@compiler_pass(
    RobustModel,
    takes=[CHOSEN_RANGES],
    removes=[CHANCE_CONSTRAINTS],
    adds=[EXPECTED, MAX, NORM, INDICATORS],
    after=[POLICIES],
)
def chance_constraints(model: RobustModel) -> None:
    problems = Problems()
    for chance in list(model.chances):
        with problems.collect():
            _lower(model, chance)
        model.chances.remove(chance)
    problems.raise_any()


def _lower(model: RobustModel, chance: ChanceConstraint) -> None:
    origin, level = chance.origin, chance.level
    if model.varying(level).any() or ((level.lengths == 0) & ((level.constant < 0) | (level.constant > 1))).any():
        raise origin.error("asks for a probability that is not a number from 0 to 1", "Write 90% as 0.9.")
    chance = opened(model, chance)
    limit, entry = entries_read(model, chance.body)
    law = model.distributions.of_rows(chance.owner[limit], entry, chance.frame.size, origin, model.columns)
    for number in np.unique(law):
        part = _taken(chance, law == number)
        known = model.distributions.declared[number] if number >= 0 else None
        if known is None or known.kind != "samples":
            if chance.method and known:
                raise spec_error(
                    f"{origin.name} has a `method`, which is for samples only.", "Remove it.", (*origin.path, "method")
                )
            by_moments(model, part, known.kind if known else "any")
        elif chance.method == "cvar" or (known.radius and not chance.method):
            _by_cvar(model, part, number)
        elif known.radius:
            raise spec_error(
                f"{origin.name} is under a Wasserstein ball, which only cvar serves.",
                'Write method = "cvar".',
                (*origin.path, "method"),
            )
        else:
            _by_binaries(model, part, model.distributions.sample_counts[number])


def opened(model: RobustModel, chance: ChanceConstraint) -> ChanceConstraint:
    """With max(a, b) <= 0 as two limits, and without the limits that are inf."""
    closed = np.flatnonzero(chance.body.constant > -np.inf)
    limit, body = affine_pieces(model, chance.body.take(closed))
    limit = closed[limit]
    branched = np.bincount(limit, minlength=1)[limit] > 1
    event = np.where(branched, len(chance.event) + np.arange(len(limit)), chance.event[limit])
    return replace(chance, body=body, owner=chance.owner[limit], event=event)


def _taken(chance: ChanceConstraint, rows: np.ndarray) -> ChanceConstraint:
    kept = rows[chance.owner]
    return replace(
        chance,
        frame=chance.frame.take(rows),
        level=chance.level.take(rows),
        body=chance.body.take(kept),
        owner=ragged.starts_of(rows)[chance.owner[kept]],
        event=chance.event[kept],
    )


def _by_binaries(model: RobustModel, chance: ChanceConstraint, count: int) -> None:
    """Each limit holds at sample n unless missed[n],  and  sum(missed) <= (1 - p) * N.

    Where only the right-hand side is uncertain, and k samples may be missed, the limit holds at its (k+1)-th worst
    sample whatever the binaries are. So only the k worst need a row, and their M is their distance from that one.
    """
    origin, frame = chance.origin, chance.frame
    with model.rewriting(origin, CHANCE_BINARIES):
        least = chance.level.lowest(*bounds.declared(model)).clip(min=0)
        allowed = np.floor((1 - least) * count + 1e-9).astype(int)
        row = np.repeat(np.arange(frame.size), count)
        missed = model.binary("missed", origin, frame.take(row))
        budget = np.where(chance.level.lengths > 0, count * (1 - chance.level.constant), allowed)
        model.require(
            "", origin, frame, missed.sum_by(row, frame.size) + chance.level.with_constant(0.0) * count - budget
        )

        split, body = coefficients(model, chance.body), at_samples(model, chance.body, count)
        limit, sample = np.divmod(np.arange(len(body)), count)
        inner, off = frame.take(chance.owner[limit]), missed.take(chance.owner[limit] * count + sample)
        shifted = ~ragged.mask_of(split.row[split.slope.lengths > 0], len(chance.body)) & (
            allowed[chance.owner] < count
        )
        values = body.constant.reshape(-1, count)
        sure = np.sort(values, axis=1)[np.arange(len(values)), count - 1 - allowed[chance.owner].clip(max=count - 1)]
        model.require("", origin, frame.take(chance.owner[shifted]), split.nominal.with_constant(sure).take(shifted))
        beyond = body.constant - sure[limit]
        worst = shifted[limit] & (beyond > 0)
        model.require("", origin, inner.take(worst), (body - off * beyond).take(worst))
        rest = ~shifted[limit]
        model.indicators.append(
            Indicator(origin, inner.take(rest), body.take(rest), off.take(rest), body.take(rest), label="")
        )


def _by_cvar(model: RobustModel, chance: ChanceConstraint, law: int) -> None:
    """(1 - p) * eta + expected(max(0, body - eta for each limit)) <= 0,  eta <= 0.

    The mean of the worst 1 - p of the largest violation is then at most 0, and so is its quantile: safe.
    """
    origin, frame = chance.origin, chance.frame
    if chance.level.terms:
        raise origin.error(
            "has a probability that is a variable, and cvar needs it to be data", "Give a number, and sweep it."
        )
    with model.rewriting(origin, CHANCE_CVAR, "safe"):
        threshold = model.variable("threshold", origin, frame, upper=0)
        excesses = Linear.stack([Linear.of(0.0, frame.size), chance.body - threshold.take(chance.owner)])
        excess = maximum(model, origin, frame, excesses, np.append(np.arange(frame.size), chance.owner))
        if model.distributions.declared[law].radius:
            mean = model.define(Atoms.of(EXPECTED, origin, frame, excess))
        else:  # the samples are the whole distribution, so the range does not matter
            count = model.distributions.sample_counts[law]
            mean = at_samples(model, excess, count).sum_by(np.arange(frame.size).repeat(count), frame.size) * (
                1 / count
            )
        model.require("", origin, frame, threshold * (1 - chance.level.constant) + mean)
