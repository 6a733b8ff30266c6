"""Passes keep their contracts, and one that stands in a wrong place is named."""

import pytest
from short_specs import document

from hedgespec.compiler.atoms import MAX
from hedgespec.compiler.ir.phases import DeterministicModel, StatedModel
from hedgespec.compiler.passes import pipeline
from hedgespec.compiler.passes.contracts import PipelineError, check_order, compiler_pass
from hedgespec.engine import compile_document

PASSES = {one.name: one for one in pipeline.PIPELINE}


def moved(name, before):
    order = [one for one in pipeline.PIPELINE if one.name != name]
    order.insert(order.index(PASSES[before]) if before else len(order), PASSES[name])
    return order


@pytest.mark.parametrize(
    ("name", "before"),
    [
        ("penalties", "relax"),
        ("robust_dual", "affine_policies"),
        ("affine_policies", "unit_values"),
        ("running_sums", "chance_constraints"),
        ("chance_constraints", "robust_maxima"),
        ("worst_cases", "unit_box"),
        ("epigraphs", "worst_cases"),
        ("selections", "epigraphs"),
        ("convex_piecewise", "epigraphs"),
        ("big_m", "binary_products"),
        ("binary_products", None),
    ],
)
def test_a_misplaced_pass_is_named(name, before, monkeypatch):
    monkeypatch.setattr(pipeline, "PIPELINE", moved(name, before))
    with pytest.raises(PipelineError, match=name):
        compile_document(document(variables="x.min = 0", minimize="x"))


@pytest.mark.parametrize("name", PASSES)
def test_every_move_that_is_refused_names_the_pass(name):
    refused = 0
    for before in (*PASSES.keys() - {name}, None):
        try:
            check_order(moved(name, before), StatedModel)
        except PipelineError as error:
            assert name in str(error), before
            refused += 1
    assert refused >= sum(one.phase is not PASSES[name].phase for one in pipeline.PIPELINE) - 1


def test_a_pass_that_leaves_what_it_should_remove_is_named(monkeypatch):
    @compiler_pass(DeterministicModel, removes=[MAX])
    def idle(model):
        pass

    order = [idle if one.name == "selections" else one for one in pipeline.PIPELINE]
    monkeypatch.setattr(pipeline, "PIPELINE", order)
    with pytest.raises(PipelineError, match="idle left max"):
        compile_document(document(variables="x = { min = -1, max = 2 }", maximize="abs(x)"))
