"""The model that is left once the uncertain values are known."""

import numpy as np

from hedgespec.compiler.ir.laws import Laws
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model


def after_the_outcome(stated: Model) -> Model:
    """The uncertain values become open columns, for the caller to pin, and nothing adapts any more.

    worst(f) and expected(f) become f. The `prob` rules are left out, and so is the uncertainty set.
    """
    model, uncertain = stated.copy(), len(stated.laws.law)
    model.chances, model.within, model.ranges, model.adaptations, model.records = [], [], [], [], []
    model.laws = Laws.none()
    for atoms in model.pending("worst", "expected"):
        model.substitute(atoms.columns, model.claim(atoms).arguments)
    model.columns.make_certain()
    model.columns.lower[:uncertain], model.columns.upper[:uncertain] = -np.inf, np.inf
    for adapting in stated.adaptations:
        _restore_bounds(model, adapting.name, adapting.columns)
    return model


def _restore_bounds(model: Model, name: str, columns: np.ndarray) -> None:
    """The limits of a variable that adapts are rows. Those that are data can now be its bounds."""
    for place, rows in enumerate(model.rows):
        own = Linear.reading(columns) * (-1.0 if rows.flipped else 1.0)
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


def with_values(stated: Model, columns: np.ndarray, values: np.ndarray) -> Model:
    model = stated.copy()
    model.columns.lower[columns] = model.columns.upper[columns] = values
    return model
