"""This pass rewrites `expected` under an exact policy: on plain samples, and in a Wasserstein ball."""

import numpy as np

from hedgespec.compiler.analysis.copies import Copies
from hedgespec.compiler.analysis.curvature import atoms_in_use, worst_direction
from hedgespec.compiler.atoms import EXPECTED, WORST
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import BallDual, Rows
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import EXACT_POLICIES, EXPECTED_RECOURSE, ROBUST_ROWS, SAMPLE_POLICIES, RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.uncertainty.expectations import refuse_outside_support
from hedgespec.compiler.passes.uncertainty.two_stage import without_a_set

SAMPLE_AVERAGE = Rewrite(
    "sample_average",
    "a response to each sample",
    """
    `ENTRY` and all other variables that adapt get a copy for each of the `N` samples `u[n]`. With `x` for the first
    stage, and `g(x, y, u) <= 0` for the rows that depend on the uncertain values:
        g(x, response[n], u[n]) <= 0 for n
        expected(f(y, u)) becomes sum(f(response[n], u[n]) for n) / N
    """,
    "the samples are the distribution",
    symbols={"response": "y"},
)
BALL_RECOURSE = Rewrite(
    "wasserstein_recourse",
    "exact recourse in a Wasserstein ball",
    """
    Let `f(y, u)` be the argument of `TERM`, with the variables `y` that adapt to `UNCERTAIN`.
    If a smaller value is worse, this is applied to the negated term. With the `N` samples `v[n]`:
        expected(f(y, u)) becomes radius * radius_dual + sum(sample_dual[n] for n) / N
    For every sample and every outcome `u`, some `y` must meet the rules and this row:
        [cost] f(y, u) - radius_dual * sum(abs(u[k] - v[n, k]) for k) <= sample_dual[n] for n
    """,
    "it is the dual of the transport problem",
    symbols={"radius_dual": r"\mu", "sample_dual": "s"},
)


@compiler_pass(
    RobustModel,
    takes=[EXPECTED, EXACT_POLICIES],
    removes=[EXPECTED_RECOURSE],
    adds=[ROBUST_ROWS],
    after=[WORST, SAMPLE_POLICIES],
)
def expected_recourse(model: RobustModel) -> None:
    """Give the adapting variables a copy for each sample, or state the dual of the Wasserstein ball."""
    if not model.is_two_stage or (samples := model.distributions.of_all_samples) is None:
        return
    means = atoms_in_use(model, EXPECTED)
    if means:
        refuse_outside_support(model, np.arange(model.uncertain_entries))
    if means and samples.radius:
        ((atoms, required),) = means
        with model.rewriting(atoms.origin, BALL_RECOURSE):
            model.ball_dual, cost = dual_of_ball(model, atoms, required)
            model.rows.append(Rows(atoms.origin, atoms.frame, cost, label="cost", is_cost_row=True))
    elif means or without_a_set(model).any():
        with model.rewriting(model.adaptive_stages[0].origin, SAMPLE_AVERAGE):
            _sample_average(model, [atoms for atoms, _ in means])


def dual_of_ball(model: RobustModel, atoms: Atoms, required: np.ndarray) -> tuple[BallDual, Linear]:
    """Replace one expectation by the objective of the ball's dual. Return its variables, and the cost to be bounded."""
    samples, count = model.distributions.of_all_samples, model.distributions.samples.shape[1]
    assert samples is not None
    sign = worst_direction(model.remove_atoms(atoms), required)
    multiplier = model.variable("radius_dual", atoms.origin, atoms.frame, 0)
    estimates = model.variable("sample_dual", atoms.origin, atoms.frame.take(np.zeros(count, int)))
    model.substitute(atoms.columns, (multiplier * samples.radius + estimates.total() * (1 / count)) * sign)
    model.recovery.is_in_ball = True
    return BallDual(int(multiplier.columns[0]), estimates.columns), atoms.arguments * sign


def _sample_average(model: RobustModel, means: list[Atoms]) -> None:
    # Equal samples get one response, since a policy is a function of the outcome.
    outcomes, which = np.unique(model.distributions.samples.T, axis=0, return_inverse=True)
    columns, probability = np.flatnonzero(model.columns.role == ADAPTING), np.bincount(which) / len(which)
    copies = Copies(model, columns, np.arange(model.uncertain_entries), outcomes)
    for stage in model.adaptive_stages:
        model.recovery.responses[stage.name] = copies.responses[np.ix_(which, np.searchsorted(columns, stage.columns))]
    for atoms in means:
        outcome, row = np.divmod(np.arange(len(outcomes) * len(atoms)), len(atoms))
        weighted = copies.at_each(model.remove_atoms(atoms).arguments) * probability[outcome]
        model.substitute(atoms.columns, weighted.sum_by(row, len(atoms)))
    for rows in list(model.rows):
        if (varies := model.varying(rows.body)).any():
            model.rows.append(copies.of_rows(rows.take(varies)))
            if without_a_set(model).all():
                rows.keep_only(~varies)
