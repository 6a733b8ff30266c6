"""When each decision is made, and so what it may depend on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.origin import Origin

PolicyKind = Literal["affine", "exact"]


@dataclass(frozen=True)
class FirstStage:
    """A variable that is decided now, before anything is known."""

    # Whether an index is a parent set of the scenarios, or a lookup's target. Some entries may then serve only some.
    has_branches: bool = False


@dataclass(frozen=True)
class ScenarioStage:
    """A variable that is decided within a scenario. One of its indices runs over scenarios."""

    scenarios: str  # the set of scenarios
    index: str  # the variable's index


@dataclass(frozen=True, eq=False)
class AdaptiveStage:
    """A variable that is decided after uncertain values are seen: `columns[entry[k]]` sees the column `seen[k]`."""

    name: str  # empty for a running sum
    origin: Origin
    frame: Frame
    columns: np.ndarray
    entry: np.ndarray
    observed: np.ndarray
    policy: PolicyKind
    policy_stage: FirstStage | ScenarioStage  # when the policy itself is decided

    @property
    def exact(self) -> bool:
        return self.policy == "exact"


Stage = FirstStage | ScenarioStage | AdaptiveStage
