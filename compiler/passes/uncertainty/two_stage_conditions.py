"""This pass refuses the models with an exact policy, or with one for each sample, that cannot be solved as stated."""

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.atoms import EXPECTED, RISK_MEASURE_KINDS, WORST
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import (
    CHANCE_CONSTRAINTS,
    EXPECTED_RECOURSE,
    POLICIES,
    RANGES_WITHOUT_UNITS,
    SAMPLE_POLICIES,
    RobustModel,
)
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.uncertainty.two_stage import is_term_of_objective, without_a_set
from hedgespec.schemas.errors import SpecError

NAMES = {"affine": "an affine policy", "exact": "an exact policy", "per_sample": "a policy for each sample"}


@compiler_pass(
    RobustModel,
    takes=[*RISK_MEASURE_KINDS, POLICIES, CHANCE_CONSTRAINTS, RANGES_WITHOUT_UNITS, SAMPLE_POLICIES, EXPECTED_RECOURSE],
)
def two_stage_conditions(model: RobustModel) -> None:
    """Refuse a model whose policy is not affine, unless it has two stages and a risk measure that suits the policy."""
    if model.is_two_stage:
        conditions = _Conditions(model)
        conditions.of_stages()
        conditions.of_measures()
        conditions.of_integers()


class _Conditions:
    def __init__(self, model: RobustModel) -> None:
        self.model, self.samples = model, model.distributions.of_all_samples
        self.stage = next(stage for stage in model.adaptive_stages if not stage.affine)
        self.policy = NAMES[self.stage.policy]

    def error(self, origin: Origin, complaint: str, requirement: str) -> SpecError:
        return origin.error(complaint, f'Under policy = "{self.stage.policy}", {requirement}.')

    def of_stages(self) -> None:
        model = self.model
        for stage in model.adaptive_stages:
            if stage.policy != self.stage.policy:
                complaint = f"has {NAMES[stage.policy]} beside {self.policy.replace('exact policy', 'exact one')}"
                raise self.error(stage.origin, complaint, "every adapting variable must have it")
            if len(stage.observed) < model.uncertain_entries * stage.frame.size:
                raise self.error(stage.origin, "leaves some uncertain entries out", "a variable adapts to all of them")
        for origin in [chosen.origin for chosen in model.ranges] + [chance.origin for chance in model.chances]:
            raise self.error(origin, f"cannot go with {self.policy}", "ranges are data, and there is no prob")

    def of_measures(self) -> None:
        measures = [atoms for atoms, _ in atoms_in_use(self.model, *RISK_MEASURE_KINDS)]
        is_exact = self.stage.policy == "exact"
        has_mean = any(atoms.kind is EXPECTED for atoms in measures)
        if not is_exact and not (self.samples and has_mean):
            needed = "all uncertain values have `samples` over one set, and the objective holds one expected(...)"
            raise self.error(self.stage.origin, f"has {self.policy}, and no expectation over samples", needed)
        if self.samples and has_mean and (self.samples.radius or not is_exact):
            # Each measure has its own worst distribution, and one response cannot be the best for two of them.
            ball = "in a Wasserstein ball " * is_exact
            self._only_one(measures, EXPECTED, f"the spec may hold {ball}one expected(...), as a term of the objective")
            if is_exact:
                self._of_ball()
        else:
            allowed = "the spec may hold one worst(...), as a term of the objective, and expected(...) only if all "
            allowed += "uncertain values have `samples` over one set"
            self._only_one([one for one in measures if not (self.samples and one.kind is EXPECTED)], WORST, allowed)

    def _only_one(self, measures: list[Atoms], kind: object, allowed: str) -> None:
        for k, atoms in enumerate(measures):
            if k or atoms.kind is not kind or not is_term_of_objective(self.model, atoms.columns):
                raise self.error(
                    atoms.origin, f"holds {atoms.origin.text}, which cannot go with {self.policy}", allowed
                )

    def _of_ball(self) -> None:
        assert self.samples
        model, origin = self.model, self.stage.origin
        nearest = 'Write policy = "per_sample", which is safe.'
        if self.samples.norm != 1:
            raise origin.error("is exact, and the Wasserstein ball is not in the 1-norm", nearest)
        if len(model.uncertainty_set.entries):
            raise origin.error("is exact in a Wasserstein ball, and `within` ties the uncertain values", nearest)
        if model.columns.integer[: model.uncertain_entries].any():
            raise origin.error("is exact in a Wasserstein ball of binary values", nearest)

    def of_integers(self) -> None:
        model = self.model
        columns, size = model.columns, model.uncertain_entries
        # The worst case for integer responses need not be a vertex, so every outcome must be one, or be a sample.
        if (columns.integer[:size] | (columns.lower == columns.upper)[:size] | without_a_set(model)).all():
            return
        for stage in (stage for stage in model.adaptive_stages if columns.integer[stage.columns].any()):
            complaint = "is for whole numbers, which cannot adapt to uncertain values that have a range"
            remedy = 'Make the variable continuous, or remove `adapts_to`. It may adapt to values of type = "binary".'
            raise stage.origin.error(complaint, remedy)
