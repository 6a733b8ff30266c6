"""This module gives the model that is left once the uncertain values are known."""

import numpy as np

from hedgespec.compiler.atoms import EXPECTED, WORST
from hedgespec.compiler.ir.distributions import Distributions
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import StatedModel


def after_the_outcome(stated: StatedModel) -> StatedModel:
    """Return the model with the uncertain values as free columns for the caller to pin, so that nothing adapts.

    worst(f) and expected(f) become f. The `prob` rules are left out, and so is the uncertainty set.
    """
    model, uncertain = stated.copy(), stated.uncertain_entries
    model.chances, model.within, model.ranges, model.records = [], [], [], []
    model.stages |= {stage.name: stage.policy_stage for stage in stated.adaptive_stages}
    model.distributions = Distributions.none()
    for atoms in model.atoms_of(WORST, EXPECTED):
        model.substitute(atoms.columns, model.remove_atoms(atoms).arguments)
    model.columns.make_certain()
    model.columns.lower[:uncertain], model.columns.upper[:uncertain] = -np.inf, np.inf
    model.columns.integer[:uncertain] = False
    for stage in stated.adaptive_stages:
        _restore_bounds(model, stage.name, stage.columns)
    return model


def _restore_bounds(model: StatedModel, name: str, columns: np.ndarray) -> None:
    """Turn the limits of an adapting variable, which are rows, into its bounds where they are data."""
    for place, rows in enumerate(model.rows):
        own = Linear.of_columns(columns) * (-1.0 if rows.flipped else 1.0)
        if rows.origin.path[:2] != ("variables", name) or rows.equal or len(rows.body) != len(own):
            continue
        is_data = (rows.body - own).lengths == 0
        at, limit = columns[is_data], rows.body.constant[is_data]
        if rows.flipped:
            model.columns.lower[at] = np.maximum(model.columns.lower[at], limit)
        else:
            model.columns.upper[at] = np.minimum(model.columns.upper[at], -limit)
        model.rows[place] = rows.take(~is_data)
    model.rows = [rows for rows in model.rows if rows.frame.size]


def with_values(stated: StatedModel, columns: np.ndarray, values: np.ndarray) -> StatedModel:
    model = stated.copy()
    model.columns.lower[columns] = model.columns.upper[columns] = values
    return model
