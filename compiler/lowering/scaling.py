"""Solvers drop tiny coefficients and refuse huge ones. Powers of two bring them into range, and lose no digit."""

import numpy as np

from hedgespec.compiler.ir import ragged

SMALL, LARGE = 1e-4, 1e9


def extremes(
    owner: np.ndarray, weights: np.ndarray, size: int, rounding: float = 1e-15
) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and the largest size of each owner's weights, leaving out what can only be rounding."""
    sizes = np.abs(weights)
    high = ragged.largest(owner, sizes, size, 0.0)
    real = sizes > rounding * high[owner]
    return np.where(high > 0, ragged.smallest(owner[real], sizes[real], size), 1.0), np.where(high > 0, high, 1.0)


def in_range(weights: np.ndarray) -> bool:
    tiny = (weights < SMALL) & (weights > -SMALL)
    return bool(not tiny.any() and weights.min(initial=0) >= -LARGE and weights.max(initial=0) <= LARGE)


def factors(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Rows are scaled down only when they must be, since that loosens the solver's tolerance in the author's units."""
    centring = 1 / np.sqrt(low) / np.sqrt(high)
    wanted = np.where(
        high > LARGE, centring, np.where(low < SMALL, np.maximum(1, np.minimum(centring, 1e6 / high)), 1.0)
    )
    return 2.0 ** np.round(np.log2(wanted))


def common_factor(weights: np.ndarray) -> float:
    return 1.0 if in_range(weights) else float(factors(*extremes(np.zeros(len(weights), int), weights, 1))[0])
