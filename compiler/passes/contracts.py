"""The contract of a pass, and the driver that holds a pipeline to its contracts.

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
    """A function that changes a model of the type `phase` in place. One that ends its phase returns the new model."""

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
    remover = {content: one.name for one in passes for content in one.removes}
    ender = {one.phase: one.name for one in passes if one.gives is not one.phase}
    gone, faults = set[Content](), []
    for one in passes:
        if one.phase is not phase:
            enders = " and ".join(ender[each] for each in (phase, one.phase) if each in ender)
            faults.append(f"{one.name} takes a {one.phase.__name__}, and would get a {phase.__name__}. See {enders}.")
        for content in (one.after & remover.keys()) - gone:
            faults.append(f"{one.name} must come after {remover[content]}, which removes {content}.")
        for content in (one.takes | one.adds) & gone:
            faults.append(f"{one.name} must come before {remover[content]}, which removes {content}.")
        gone |= one.removes
        phase = one.gives if one.gives is not one.phase else phase
    if faults:
        raise PipelineError("\n".join(faults))


def run_passes(passes: Sequence[Pass], model: Model) -> Any:
    """Run the passes in turn, and verify after each that it kept its contract."""
    check_order(passes, type(model))
    before = model.contents()
    for one in passes:
        model = one.run(model) or model
        after = model.contents()
        for content in (after - before - one.adds) | (after & one.removes):
            raise PipelineError(f"{one.name} left {content}, which its contract does not allow.")
        before = after
    return model
