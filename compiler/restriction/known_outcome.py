"""The model that is left once the uncertain values are known."""

import numpy as np

from hedgespec.compiler.atoms import EXPECTED, WORST
from hedgespec.compiler.ir.distributions import Distributions
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import StatedModel


def after_the_outcome(stated: StatedModel) -> StatedModel:
    """The uncertain values become open columns, for the caller to pin, and nothing adapts any more.

    worst(f) and expected(f) become f. The `prob` rules are left out, and so is the uncertainty set.
    """
    model, uncertain = stated.copy(), stated.uncertain_entries
    model.chances, model.within, model.ranges, model.records = [], [], [], []
    model.stages |= {adapting.name: adapting.policy_stage for adapting in stated.adaptive_stages}
    model.distributions = Distributions.none()
    for atoms in model.atoms_of(WORST, EXPECTED):
        model.substitute(atoms.columns, model.remove_atoms(atoms).arguments)
    model.columns.make_certain()
    model.columns.lower[:uncertain], model.columns.upper[:uncertain] = -np.inf, np.inf
    for adapting in stated.adaptive_stages:
        _restore_bounds(model, adapting.name, adapting.columns)
    return model


def _restore_bounds(model: StatedModel, name: str, columns: np.ndarray) -> None:
    """The limits of a variable that adapts are rows. Those that are data can now be its bounds."""
    for place, rows in enumerate(model.rows):
        own = Linear.of_columns(columns) * (-1.0 if rows.flipped else 1.0)
        if rows.origin.path[:2] != ("variables", name) or rows.equal or len(rows.body) != len(own):
            continue
        plain = (rows.body - own).lengths == 0
        at, limit = columns[plain], rows.body.constant[plain]
        if rows.flipped:
            model.columns.lower[at] = np.maximum(model.columns.lower[at], limit)
        else:
            model.columns.upper[at] = np.minimum(model.columns.upper[at], -limit)
        model.rows[place] = rows.take(~plain)
    model.rows = [rows for rows in model.rows if rows.frame.size]


def with_values(stated: StatedModel, columns: np.ndarray, values: np.ndarray) -> StatedModel:
    model = stated.copy()
    model.columns.lower[columns] = model.columns.upper[columns] = values
    return model
