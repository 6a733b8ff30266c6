"""Where an uncertainty set lies: how far each entry reaches, and the point in its middle."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.program import solved


def extents(model: Model, entries: np.ndarray, *, tight: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's `min` and `max`; where one is not given, or if `tight`, how far the set lets it go."""
    region, local = model.region, model.region.local(entries)
    ends = [model.columns.lower[entries].copy(), model.columns.upper[entries].copy()]
    for sign, end in zip((-1.0, 1.0), ends, strict=True):
        asked = np.flatnonzero((np.isinf(end) | tight) & (local >= 0))
        slices = region.slices(np.arange(len(asked)), local[asked])
        onward = slices.maximise(slices.set.directions(), np.full(len(asked), sign), model.solve)[slices.place]
        asked = asked[sign * onward < 1e-4 * region.set.units[local[asked]]]
        end[asked] = region.farthest(np.arange(len(asked)), local[asked], np.full(len(asked), sign), model.solve)
    return ends[0], ends[1]


def middle(model: Model) -> np.ndarray:
    """The point of the set that is nearest the middle of each entry's range."""
    low, high = extents(model, np.arange(len(model.laws.law)))
    with np.errstate(invalid="ignore"):
        point = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0.0, low, high))
    region = model.region
    if count := len(region.entries):
        widths, (target, squares) = (high - low)[region.entries], np.zeros((2, len(region.rest)))
        widths = np.where(np.isfinite(widths) & (widths > 0), widths, region.set.units[:count])
        target[:count], squares[:count] = point[region.entries] - region.rest[:count], widths.max() ** -2.0
        program = replace(region.set.program(-2 * squares * target), squares=squares, offset=float(squares @ target**2))
        nearest = solved(program, model.solve)[:count] + region.rest[:count]
        # A quadratic solver lands close to a middle that is in the set, and not on it.
        if (np.abs(nearest - point[region.entries]) > 1e-7 * widths).any():
            point[region.entries] = nearest
    return point


def farthest_points(model: Model, slopes: np.ndarray) -> np.ndarray:
    """For each row of `slopes`, the point of a bounded set that lies farthest that way."""
    size, entries = slopes.shape[1], model.region.entries
    points = np.where(slopes > 0, model.columns.upper[:size], model.columns.lower[:size])
    row, local = np.divmod(np.arange(len(slopes) * len(entries)), max(1, len(entries)))
    points[row, entries[local]] = model.region.farthest(row, local, slopes[row, entries[local]], model.solve)
    return points
