"""This module defines the contract of a pass, and the driver that holds a pipeline to its contracts.

A contract speaks of what a model holds: kinds of atom, and the kinds of statement that `ir/phases.py` names.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from hedgespec.compiler.ir.atoms import AtomKind
from hedgespec.compiler.ir.model import Model

Content = AtomKind | str


class PipelineError(Exception):
    """A pass stands in a wrong place, or did something that its contract does not allow."""


@dataclass(frozen=True)
class Pass:
    """A pass changes a model of the type `phase` in place. One that ends its phase returns the new model."""

    run: Callable[[Any], Any]
    phase: type[Model]
    gives: type[Model]
    takes: frozenset[Content]  # what it works on, which no earlier pass may have removed
    removes: frozenset[Content]  # what is gone afterwards, and which no later pass may add again
    adds: frozenset[Content]  # what it may leave that was not there
    after: frozenset[Content]  # what it cannot handle, and an earlier pass must have removed

    @property
    def name(self) -> str:
        return self.run.__name__


def compiler_pass(
    phase: type[Model],
    *,
    gives: type[Model] | None = None,
    takes: Collection[Content] = (),
    removes: Collection[Content] = (),
    adds: Collection[Content] = (),
    after: Collection[Content] = (),
) -> Callable[[Callable[[Any], Any]], Pass]:
    """Declare a function to be a pass, with its contract."""
    return lambda run: Pass(run, phase, gives or phase, *map(frozenset, (takes, removes, adds, after)))


def check_order(passes: Sequence[Pass], phase: type[Model]) -> None:
    """Refuse a pipeline in which some pass could meet a model that it is not written for."""
    removed_by = {content: step.name for step in passes for content in step.removes}
    ended_by = {step.phase: step.name for step in passes if step.gives is not step.phase}
    gone, faults = set[Content](), []
    for step in passes:
        if step.phase is not phase:
            boundaries = " and ".join(ended_by[each] for each in (phase, step.phase) if each in ended_by)
            takes, gets = step.phase.__name__, phase.__name__
            faults.append(f"{step.name} takes a {takes}, and would get a {gets}. See {boundaries}.")
        for content in (step.after & removed_by.keys()) - gone:
            faults.append(f"{step.name} must come after {removed_by[content]}, which removes {content}.")
        for content in (step.takes | step.adds) & gone:
            faults.append(f"{step.name} must come before {removed_by[content]}, which removes {content}.")
        gone |= step.removes
        phase = step.gives if step.gives is not step.phase else phase
    if faults:
        raise PipelineError("\n".join(faults))


def run_passes(passes: Sequence[Pass], model: Model) -> Any:
    """Run the passes in turn, and verify after each that it kept its contract."""
    check_order(passes, type(model))
    before = model.contents()
    for step in passes:
        model = step.run(model) or model
        after = model.contents()
        for content in (after - before - step.adds) | (after & step.removes):
            raise PipelineError(f"{step.name} left {content}, which its contract does not allow.")
        before = after
    return model
