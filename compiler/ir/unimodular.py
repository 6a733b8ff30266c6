"""This module recognises rows under which every vertex of the unit box is integral."""

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear


def integral_columns(rows: Linear, width: int) -> np.ndarray:
    """Return a mask of the columns that are whole at every vertex, given whole bounds and these limits on them.

    That is so in a connected component whose rows limit plain sums to whole numbers, if the rows fall into two
    families of disjoint ones. The matrix is then totally unimodular. Every row must have a term.
    """
    rows, count = rows * (1 / rows.leading_weights()), len(rows)
    is_plain_sum = rows.count(~np.isclose(rows.weights, 1, rtol=1e-9)) == 0
    has_whole_limit = np.isclose(rows.constant, rows.constant.round(), rtol=0, atol=1e-9)
    order = np.argsort(rows.columns, kind="stable")
    meets = np.flatnonzero(np.diff(rows.columns[order]) == 0)
    one, other = rows.rows[order[meets]], rows.rows[order[meets + 1]]
    # Each row stands twice, once for each family. Rows that meet must differ, and no row may differ from itself.
    pair = np.tile(np.arange(2 * len(one)), 2)
    family = ragged.components(np.concatenate([one, one + count, other + count, other]), pair, 2 * count)
    unfit = ~is_plain_sum | ~has_whole_limit | (family[:count] == family[count:])
    component = ragged.components(rows.columns, rows.rows, width)
    in_three_rows = np.bincount(rows.columns, minlength=width) > 2
    return ~np.isin(component, np.append(component[rows.take(unfit).columns], component[in_three_rows]))
