"""What the caller asks of a solve, and what it hears while waiting."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hedgespec.compiler.lowering.linopy_model import LinopyForm


@dataclass(frozen=True)
class Settings:
    solver: str = "auto"
    gap: float = 1e-4  # relative to the objective, offset included
    time_limit: float | None = None  # seconds on the clock
    threads: int | None = None
    method: str = "direct"
    linopy_form: "LinopyForm | None" = None  # for a solver that is reached through linopy


@dataclass(frozen=True)
class Progress:
    """The best objective and bound so far, as the program counts them."""

    stage: str
    objective: float | None = None
    bound: float | None = None
