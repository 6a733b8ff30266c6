"""This module defines the whole set of outcomes, in a form over which linear functions can be maximised."""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.ir.uncertainty_set import UncertaintySet
from hedgespec.compiler.program import Solve, optimal_point


@dataclass(frozen=True)
class Outcomes:
    """The outcomes are the points between `lower` and `upper` whose linked entries lie in the set `linked`."""

    lower: np.ndarray
    upper: np.ndarray
    linked: UncertaintySet
    solve: Solve

    def __len__(self) -> int:
        return len(self.lower)

    def extents(self, entries: np.ndarray | None = None, *, tight: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return each entry's bounds. Where one is infinite, or if `tight`, it is optimised over the set."""
        entries = np.arange(len(self)) if entries is None else entries
        linked, local = self.linked, self.linked.local_index(entries)
        low, high = self.lower[entries], self.upper[entries]
        for sign, end in ((-1.0, low), (1.0, high)):
            sought = np.flatnonzero((np.isinf(end) | tight) & (local >= 0))
            slices = linked.slices(np.arange(len(sought)), local[sought])
            rays = slices.maximise(slices.conic.recession_directions(), np.full(len(sought), sign), self.solve)
            bounded = sought[sign * rays[slices.place] < 1e-4 * linked.conic.units[local[sought]]]
            count = len(bounded)
            end[bounded] = linked.maximisers(np.arange(count), local[bounded], np.full(count, sign), self.solve)
        return low, high

    def middle(self) -> np.ndarray:
        """Return the point of the set that is nearest the middle of each entry's range."""
        linked, (low, high) = self.linked, self.extents()
        with np.errstate(invalid="ignore"):
            point = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0.0, low, high))
        if count := len(linked.entries):
            widths = (high - low)[linked.entries]
            target, squares = np.zeros((2, len(linked.reference)))
            widths = np.where(np.isfinite(widths) & (widths > 0), widths, linked.conic.units[:count])
            target[:count], squares[:count] = point[linked.entries] - linked.reference[:count], widths.max() ** -2.0
            program = linked.conic.program(-2 * squares * target)
            program = replace(program, squares=squares, offset=float(squares @ target**2))
            nearest = optimal_point(program, self.solve)[:count] + linked.reference[:count]
            # If the middle is in the set, the solver returns it only approximately, so the exact one is kept.
            if (np.abs(nearest - point[linked.entries]) > 1e-7 * widths).any():
                point[linked.entries] = nearest
        return point

    def maximisers(self, slopes: np.ndarray) -> np.ndarray:
        """Return for each row of `slopes` the point of a bounded set at which that linear function is largest."""
        points, entries = np.where(slopes > 0, self.upper, self.lower), self.linked.entries
        row, local = np.divmod(np.arange(len(slopes) * len(entries)), max(1, len(entries)))
        points[row, entries[local]] = self.linked.maximisers(row, local, slopes[row, entries[local]], self.solve)
        return points
