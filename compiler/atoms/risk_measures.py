"""This module defines the risk measures `worst`, `expected` and `cvar`."""

from collections.abc import Callable

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import AtomKind, Atoms
from hedgespec.compiler.ir.linear import Bounds
from hedgespec.compiler.ir.records import Rewrite

WORST_IN_SCENARIOS = Rewrite(
    "worst_in_scenarios",
    "worst case in each scenario",
    """
    In `TERM`, each scenario's cost is taken at its own worst value of `UNCERTAIN`:
        ARGUMENT becomes worst(ARGUMENT)
    """,
    "the order of two worst cases does not matter",
    "each scenario meets its own worst uncertain values",
)


class RiskMeasure(AtomKind):
    """A risk measure turns a value that varies into one number, in the direction that is worse for the model."""

    has_value = False
    is_risk_measure = is_homogeneous = True

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return np.ones(len(atoms.arguments), int)


class WorstValue(RiskMeasure):
    """This is the worst value of its argument on the uncertainty set."""

    name = "worst"


class Expectation(RiskMeasure):
    """This is the mean of its argument under the worst distribution that the spec allows."""

    name = "expected"


class ScenarioMeasure(RiskMeasure):
    """This is a risk measure with one argument for each scenario."""

    def bounds(self, atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        low, high = atoms.arguments.lowest(*bounds), atoms.arguments.highest(*bounds)
        return ragged.smallest(atoms.owner, low, len(atoms)), ragged.largest(atoms.owner, high, len(atoms))


class WorstScenario(ScenarioMeasure):
    """This is the worst of its arguments."""

    name = "scenario_worst"


class ScenarioMean(ScenarioMeasure):
    """This is the mean of its arguments under the worst probabilities that the spec allows."""

    name = "scenario_expected"


class ConditionalValueAtRisk(ScenarioMeasure):
    """This is the mean of the worst scenarios. The atom's `parameter` is the level."""

    name = "scenario_cvar"


WORST, EXPECTED = WorstValue(), Expectation()
SCENARIO_WORST, SCENARIO_EXPECTED, SCENARIO_CVAR = WorstScenario(), ScenarioMean(), ConditionalValueAtRisk()
SCENARIO_MEASURES = (SCENARIO_WORST, SCENARIO_EXPECTED, SCENARIO_CVAR)
RISK_MEASURE_KINDS = (WORST, EXPECTED, *SCENARIO_MEASURES)
