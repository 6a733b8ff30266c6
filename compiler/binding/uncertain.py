"""Bind `[uncertain]`: the set that the plan must withstand, and how likely its values are."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array

from hedgespec.compiler.binding import loops, statements
from hedgespec.compiler.binding.arithmetic import require_finite
from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.frontend.resolve import listed
from hedgespec.compiler.ir.blocks import ChosenRange
from hedgespec.compiler.ir.columns import UNCERTAIN, ColumnBlock
from hedgespec.compiler.ir.distributions import Distribution, Distributions
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import spec_error


def declare(constants: Constants, model: Model) -> dict[str, ColumnBlock]:
    """Uncertain entries are a model's first columns, so the binder and the check number them alike."""
    return {
        name: model.columns.add(name, Origin(path), constants.frame(path), role=UNCERTAIN, declared=True)
        for name, path in ((name, ("uncertain", name)) for name in constants.spec.uncertain)
    }


def range_of(by: Evaluator, block: ColumnBlock) -> tuple[Linear, Linear]:
    trees = (
        (by.names.trees.get((*block.origin.path, key)), open_end)
        for key, open_end in (("min", -np.inf), ("max", np.inf))
    )
    low, high = (by.linear(tree, block.frame) if tree else Linear.of(end, block.frame.size) for tree, end in trees)
    return low, high


def bind_range(by: Evaluator, block: ColumnBlock) -> None:
    model, origin, frame = by.model, block.origin, block.frame
    low, high = range_of(by, block)
    if model.varying(low).any() or model.varying(high).any():
        remedy = "Use data or decisions that do not adapt. A tie between uncertain values goes in `within`."
        raise origin.error("has a `min` or `max` that depends on uncertain values", remedy)
    chosen = (low.lengths > 0) | (high.lengths > 0)
    crossed = (low.constant > high.constant) & ~np.isclose(low.constant, high.constant, rtol=1e-12, atol=1e-12)
    if (empty := ~chosen & (crossed | (low.constant == np.inf) | (high.constant == -np.inf))).any():
        row = int(np.argmax(empty))
        complaint = (
            f"is empty{frame.describe(row)}: its min is {low.constant[row]:g} and its max {high.constant[row]:g}"
        )
        raise origin.error(complaint, "Over an empty set any plan would look safe. Correct the range.")
    model.columns.lower[block.columns] = np.where(chosen, -np.inf, low.constant)
    model.columns.upper[block.columns] = np.where(chosen, np.inf, np.maximum(low.constant, high.constant))
    if chosen.any():
        if np.isinf(low.constant[chosen]).any() or np.isinf(high.constant[chosen]).any():
            raise origin.error(
                "has a range that the plan chooses, and it is unbounded", "Give both a `min` and a `max`."
            )
        model.ranges.append(
            ChosenRange(origin, frame.take(chosen), block.columns[chosen], low.take(chosen), high.take(chosen))
        )


def bind_within(by: Evaluator, name: str) -> None:
    for _, path in listed(by.names.spec.uncertain[name].within, ("uncertain", name, "within")):
        family = by.names.trees[path]
        assert isinstance(family, n.Family) and family.loop and isinstance(family.body, n.Comparison)
        frame, stated = loops.run(by, replace(family.loop, path=path), Frame(1))[0], len(by.model.rows)
        by.model.within += [rows for rows, _ in statements.rule(by, Origin.of(family.body), family.body, frame)]
        # `piecewise` keeps its argument within its points, and here that describes the set.
        by.model.within += by.model.rows[stated:]
        del by.model.rows[stated:]


def distributions(constants: Constants, blocks: dict[str, ColumnBlock]) -> Distributions:
    if not blocks:
        return Distributions.none()
    size = sum(block.frame.size for block in blocks.values())
    law, mean, std, correlated = np.full(size, -1), np.full(size, np.nan), np.full(size, np.nan), np.zeros(size, bool)
    observed = {
        name: _samples(constants, block) for name, block in blocks.items() if constants.spec.uncertain[name].samples
    }
    samples = np.full((size, max((seen.shape[1] for _, seen in observed.values()), default=0)), np.nan)
    known: dict[Distribution, int] = {}  # with its number of observations
    factors = []
    for name, block in blocks.items():
        declared, columns = constants.spec.uncertain[name], block.columns
        factors.append(csr_array((len(columns), len(columns))))
        if name in observed:
            over, seen = observed[name]
            own = Distribution(
                "samples", over, _radius(constants, [other for other in observed if observed[other][0] == over])
            )
            if known.setdefault(own, seen.shape[1]) != seen.shape[1] and len(columns):
                raise block.origin.error(
                    f"has another number of {own} than a value observed with it", "Give them the same loop."
                )
            samples[columns, : seen.shape[1]], mean[columns] = seen, seen.mean(axis=1) if seen.size else 0
        elif declared.mean is not None:
            own = Distribution(declared.distribution or "any")
            known.setdefault(own, 0)
            mean[columns], factors[-1] = _finite(constants, block, "mean"), _factor(constants, block)
            std[columns] = np.sqrt(factors[-1].power(2).sum(axis=1))
            correlated[columns] = declared.covariance is not None
        else:
            continue
        law[columns] = list(known).index(own)
    factor = csr_array(block_diag(factors, format="csr"))
    return Distributions(list(known), law, mean, std, factor, correlated, samples, list(known.values()))


def _finite(constants: Constants, block: ColumnBlock, key: str) -> np.ndarray:
    tree = constants.names.trees[*block.origin.path, key]
    values = constants.evaluator.data(tree, block.frame)
    require_finite(constants.evaluator, tree, block.frame, values)
    return values


def _factor(constants: Constants, block: ColumnBlock) -> csr_array:
    path, name = block.origin.path, constants.spec.uncertain[block.name].covariance
    if name is None:
        std = _finite(constants, block, "std")
        if (std < 0).any():
            raise spec_error(
                f"{block.name} has a negative std{block.frame.describe(int(np.argmin(std)))}.",
                "Correct it.",
                (*path, "std"),
            )
        return csr_array(diags_array(np.array(std)))
    matrix = constants.parameter(name).reshape(block.frame.size, block.frame.size)
    if not np.isfinite(matrix).all():
        raise spec_error(
            f"The covariance {name} lacks some entries.", "Give them, or give it default = 0.", (*path, "covariance")
        )
    # Entries may differ in unit, so the test is on the correlations.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    correlation = matrix / np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    spread, directions = np.linalg.eigh(correlation)
    if not np.allclose(correlation, correlation.T, atol=1e-9) or spread.min(initial=0) < -1e-8:
        complaint = f"{name} cannot be a covariance: it must be symmetric and positive semidefinite."
        raise spec_error(complaint, "Check its entries. No correlation may exceed 1 in size.", (*path, "covariance"))
    try:
        root = np.linalg.cholesky(correlation)  # sparser
    except np.linalg.LinAlgError:
        root = directions * np.sqrt(np.where(spread > 1e-12, spread, 0))
    return csr_array(scale[:, None] * root)


def _samples(constants: Constants, block: ColumnBlock) -> tuple[tuple[str, ...], np.ndarray]:
    family = constants.names.trees[*block.origin.path, "samples"]
    assert isinstance(family, n.Family) and family.loop
    inner, owner = loops.run(constants.evaluator, family.loop, block.frame)
    counts = np.bincount(owner, minlength=block.frame.size)
    values = constants.evaluator.data(family.body, inner)
    require_finite(constants.evaluator, family, inner, values)
    if len(counts) and (counts.min() == 0 or counts.min() < counts.max()):
        complaint = f"has {counts.min()} samples{block.frame.describe(int(np.argmin(counts)))}"
        raise Origin.of(family).error(complaint, "Give every entry the same observations, and at least one.")
    return tuple(binder.set for binder in family.loop.binders), values.reshape(len(counts), counts.max(initial=0))


def _radius(constants: Constants, together: list[str]) -> float:
    paths = [path for name in together if (path := ("uncertain", name, "wasserstein")) in constants.names.trees]
    radii = [constants.radius(path) for path in paths]
    if len(set(radii)) > 1:
        complaint = f"{' and '.join(together)} are observed together, so they share one `wasserstein` radius."
        raise spec_error(complaint, "Give them the same.", paths[-1])
    return radii[0] if radii else 0.0
