"""This pass gives each sample an affine policy of its own (Chen, Sim and Xiong 2020)."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.analysis.expansion import at_points, entries_read
from hedgespec.compiler.atoms import COEFFICIENT, EXPECTED, MAX, NORM
from hedgespec.compiler.atoms.absolute import absolute
from hedgespec.compiler.atoms.coefficient import times_uncertain
from hedgespec.compiler.atoms.norm import norm
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import ADAPTING, UNCERTAIN
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import ROBUST_ROWS, SAMPLE_POLICIES, UNCERTAIN_PRODUCTS, RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.ir.stages import AdaptiveStage
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.uncertainty.expectations import refuse_outside_support
from hedgespec.compiler.passes.uncertainty.expected_recourse import dual_of_ball
from hedgespec.compiler.passes.uncertainty.policies import affine_function
from hedgespec.compiler.passes.uncertainty.uncertainty_sets import conic_form_of
from hedgespec.schemas.limits import SLOPES

SAMPLE_POLICY = Rewrite(
    "sample_policy",
    "affine policy for each sample",
    """
    For each sample `v[n]`, the variable becomes an affine function of the entries `u[k]` of `UNCERTAIN`, and of a
    bound `d` on their distance from that sample:
        ENTRY becomes intercept[n] + sum(slope[n, k] * u[k] for k) + slope[n, d] * d for n
    Each rule that reads it must hold for every sample, every `u` in the set, and every such `d`.
    """,
    "a policy that is not of this form may do better",
    symbols={"intercept": r"\alpha", "slope": r"\gamma"},
)
LIFTED_BALL = Rewrite(
    "lifted_ball",
    "Wasserstein ball with a policy for each sample",
    """
    Let `f(n, u, d)` be the argument of `TERM` under the policy of sample `n`, where `d` bounds the distance of
    `UNCERTAIN` from that sample. If a smaller value is worse, this is applied to the negated term. With `N` samples:
        expected(f(n, u, d)) becomes radius * radius_dual + sum(sample_dual[n] for n) / N
        [cost] f(n, u, d) - radius_dual * d <= sample_dual[n] for n
    """,
    "it is the dual of the problem in which the mean of the distance is at most the radius",
    symbols={"radius_dual": r"\mu", "sample_dual": "s"},
)


@compiler_pass(
    RobustModel,
    takes=[EXPECTED],
    removes=[SAMPLE_POLICIES],
    adds=[COEFFICIENT, MAX, NORM, ROBUST_ROWS],
    after=[UNCERTAIN_PRODUCTS],
)
def sample_policies(model: RobustModel) -> None:
    """Give each sample its own copy of the uncertain values, with a bound d on their distance from it.

    The variables that adapt become affine in both, and the rules that read them become robust rows on each copy.
    """
    stages = {name: stage for name, stage in model.stages.items() if getattr(stage, "policy", "") == "per_sample"}
    if not stages:
        return
    refuse_outside_support(model, np.arange(model.uncertain_entries))
    ((atoms, required),) = atoms_in_use(model, EXPECTED)
    lifted = _LiftedSet(model, atoms.origin, list(model.adaptive_stages))
    with model.rewriting(atoms.origin, LIFTED_BALL):
        dual, cost = dual_of_ball(model, atoms, required)
        rows = lifted.of_rows(Rows(atoms.origin, atoms.frame, cost, label="cost"))
        multiplier = Linear.of_columns(np.full(lifted.count, dual.multiplier))
        rows.body -= times_uncertain(model, atoms.origin, rows.frame, multiplier, lifted.distance.columns)
        rows.body -= Linear.of_columns(dual.estimates)
        model.rows.append(rows)
    for rows in list(model.rows):
        if (adapts := ragged.mask_of(entries_read(model, rows.body, ADAPTING)[0], rows.frame.size)).any():
            model.rows.append(lifted.of_rows(rows.take(adapts)))
            rows.keep_only(~adapts)
    model.stages = {name: stage for name, stage in model.stages.items() if name not in stages}


class _LiftedSet:
    """This holds each sample's copy of the uncertain entries and its distance, and the policies in those."""

    def __init__(self, model: RobustModel, origin: Origin, stages: list[AdaptiveStage]) -> None:
        self.model, size, self.count = model, model.uncertain_entries, model.distributions.samples.shape[1]
        entry = np.tile(np.arange(size), self.count)
        low, high = model.columns.lower[entry], model.columns.upper[entry]
        self.entries = model.variable("copy", origin, Frame(len(entry)), low, high, role=UNCERTAIN)
        self.distance = model.variable("distance", origin, Frame(self.count), role=UNCERTAIN)
        # Each of `columns` has a row in `values` for every sample.
        self.columns = np.concatenate([np.arange(size), *(stage.columns for stage in stages)])
        by_entry = self.entries.take(np.arange(len(entry)).reshape(self.count, size).T.ravel())
        self.values = Linear.stack([by_entry, *map(self._policy, stages)])
        copied = [self.of_rows(rows) for rows in model.within]
        model.uncertainty_set = conic_form_of(model, [*model.within, *copied, self._distance_rows(origin)])

    def _policy(self, stage: AdaptiveStage) -> Linear:
        model, size = self.model, self.model.uncertain_entries
        SLOPES.enforce(stage.frame.size * self.count * (size + 1), f"The policy of {stage.name}", stage.origin.path)
        observed = np.column_stack([self.entries.columns.reshape(self.count, size), self.distance.columns])
        frame = stage.frame.take(np.repeat(np.arange(stage.frame.size), self.count))
        with model.rewriting(stage.origin, SAMPLE_POLICY, "safe"):
            owner = np.repeat(np.arange(frame.size), size + 1)
            return affine_function(model, stage.origin, frame, owner, np.tile(observed.ravel(), stage.frame.size))[1]

    def _distance_rows(self, origin: Origin) -> Rows:
        model, samples = self.model, self.model.distributions.of_all_samples
        assert samples is not None
        moves = self.entries - model.distributions.samples.T.ravel()
        sample = np.repeat(np.arange(self.count), model.uncertain_entries)
        if samples.norm == 2:
            body = norm(model, origin, Frame(self.count), moves, sample) - self.distance
        elif samples.norm == 1:
            body = absolute(model, origin, Frame(len(moves)), moves).sum_by(sample, self.count) - self.distance
        else:
            body = Linear.stack([sign * moves - self.distance.take(sample) for sign in (1.0, -1.0)])
        return Rows(origin, Frame(len(body)), body)

    def of_rows(self, rows: Rows) -> Rows:
        """Return a copy of the rows for each sample."""
        sample, row = np.divmod(np.arange(self.count * rows.frame.size), max(1, rows.frame.size))

        def values(columns: np.ndarray, own: np.ndarray) -> Linear:
            return self.values.take(np.searchsorted(self.columns, columns) * self.count + own)

        body = at_points(self.model, rows.body.take(row), sample, values, adapting=True)
        return replace(rows, frame=rows.frame.take(row), body=body)
