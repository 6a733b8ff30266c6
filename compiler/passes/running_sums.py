"""Cumulative sums as running sums."""

import numpy as np

from hedgespec.compiler.ir.linear import Linear


def running_sums(sums: Linear, names: Linear) -> tuple[Linear, bool]:
    """Rows that say  sums == names,  and whether any was shortened.

    Where a sum goes on from a shorter one,   a[1] + ... + a[t] == y[t]   becomes   y[t-1] + a[t] == y[t].
    That takes one equality from another, so it is exact. Sums with one first column are tried in order of length.
    """
    rows = sums - names
    long = np.flatnonzero(sums.lengths > 1)
    first = sums.columns[sums.starts[long]]
    order = np.lexsort((sums.lengths[long], first))
    follows = first[order][1:] == first[order][:-1]
    later, earlier = long[order][1:][follows], long[order][:-1][follows]
    leading = sums.leading()
    steps = rows.take(later) - rows.take(earlier) * (leading[later] / leading[earlier])
    # Sums of one length do not go on from each other, and a large ratio would spoil the scaling.
    ratio = np.abs(leading[later] / leading[earlier])
    better = (steps.lengths < rows.lengths[later]) & (sums.lengths[earlier] < sums.lengths[later]) & (ratio < 2)
    source = np.arange(len(rows))
    source[later[better]] = len(rows) + np.flatnonzero(better)
    return Linear.stack([rows, steps]).take(source), bool(better.any())
