"""All the values that some uncertain entries can take together, as a thing that can be searched."""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.ir.uncertainty_set import UncertaintySet
from hedgespec.compiler.program import Solve, optimal_point


@dataclass(frozen=True)
class Outcomes:
    """The points between `lower` and `upper` whose linked entries lie in the conic set `linked`."""

    lower: np.ndarray
    upper: np.ndarray
    linked: UncertaintySet
    solve: Solve

    def __len__(self) -> int:
        return len(self.lower)

    def extents(self, entries: np.ndarray | None = None, *, tight: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each entry's `min` and `max`; where one is not given, or if `tight`, how far the set lets it go."""
        entries = np.arange(len(self)) if entries is None else entries
        linked, local, ends = self.linked, self.linked.local_index(entries), [self.lower[entries], self.upper[entries]]
        for sign, end in zip((-1.0, 1.0), ends, strict=True):
            asked = np.flatnonzero((np.isinf(end) | tight) & (local >= 0))
            slices = linked.slices(np.arange(len(asked)), local[asked])
            onward = slices.maximise(slices.conic.recession_directions(), np.full(len(asked), sign), self.solve)[
                slices.place
            ]
            asked = asked[sign * onward < 1e-4 * linked.conic.units[local[asked]]]
            end[asked] = linked.maximisers(np.arange(len(asked)), local[asked], np.full(len(asked), sign), self.solve)
        return ends[0], ends[1]

    def middle(self) -> np.ndarray:
        """The point of the set that is nearest the middle of each entry's range."""
        linked, (low, high) = self.linked, self.extents()
        with np.errstate(invalid="ignore"):
            point = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0.0, low, high))
        if count := len(linked.entries):
            widths, (target, squares) = (high - low)[linked.entries], np.zeros((2, len(linked.reference)))
            widths = np.where(np.isfinite(widths) & (widths > 0), widths, linked.conic.units[:count])
            target[:count], squares[:count] = point[linked.entries] - linked.reference[:count], widths.max() ** -2.0
            program = linked.conic.program(-2 * squares * target)
            program = replace(program, squares=squares, offset=float(squares @ target**2))
            nearest = optimal_point(program, self.solve)[:count] + linked.reference[:count]
            # A quadratic solver lands close to a middle that is in the set, and not on it.
            if (np.abs(nearest - point[linked.entries]) > 1e-7 * widths).any():
                point[linked.entries] = nearest
        return point

    def maximisers(self, slopes: np.ndarray) -> np.ndarray:
        """For each row of `slopes`, the point of a bounded set that lies farthest that way."""
        points, entries = np.where(slopes > 0, self.upper, self.lower), self.linked.entries
        row, local = np.divmod(np.arange(len(slopes) * len(entries)), max(1, len(entries)))
        points[row, entries[local]] = self.linked.maximisers(row, local, slopes[row, entries[local]], self.solve)
        return points
