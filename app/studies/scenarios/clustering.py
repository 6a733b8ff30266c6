"""K-means clustering, and the Davies-Bouldin index by which the number of clusters is chosen.

SciPy's K-means has only the plain k-means++ start and no restarts, and finds worse clusters.
"""

import numpy as np

RESTARTS = 10
MOST_ITERATIONS = 300
TOLERANCE = 1e-4  # The centres have converged once their squared moves add up to this share of the points' variance.


def unit_range(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Scale the values to [0, 1] along `axis`. Values that differ only by rounding become 0."""
    low, width = values.min(axis, keepdims=True), np.ptp(values, axis, keepdims=True)
    varies = width > 1e-12 * np.abs(values).max(axis, keepdims=True)
    return np.divide(values - low, width, out=np.zeros(values.shape), where=varies)


def count_distinct(points: np.ndarray) -> int:
    return len(np.unique(points.round(6), axis=0))


def k_means(points: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Give each point's cluster, numbered from 0, by the best of several runs of Lloyd's algorithm."""
    points = points - points.mean(axis=0)
    seeded = np.random.RandomState(random.integers(2**32))  # NumPy promises that this stream never changes.
    runs = [_lloyd(points, _greedy_start(points, count, seeded)) for _ in range(RESTARTS)]
    errors = np.array([((points - _centres(points, labels)[labels]) ** 2).sum() for labels in runs])
    return runs[np.argmax(errors <= errors.min() * (1 + 1e-12))]  # Among equals, the first run wins.


def davies_bouldin(points: np.ndarray, labels: np.ndarray) -> float:
    """Give the mean over clusters i of the largest (radius i + radius j) / (distance between centres i and j)."""
    centres = _centres(points, labels)
    radii = np.bincount(labels, np.linalg.norm(points - centres[labels], axis=1)) / np.bincount(labels)
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    return float(((radii[:, None] + radii) / np.where(distances > 0, distances, np.inf)).max(axis=1).mean())


def _greedy_start(points: np.ndarray, count: int, random: np.random.RandomState) -> np.ndarray:
    """Choose the first centres by greedy k-means++ (Arthur and Vassilvitskii 2007).

    For each centre, a few points are drawn in proportion to their squared distance from the centres so far. The one
    that leaves the least sum of squared distances is taken.
    """
    chosen = [int(random.random() * len(points))]
    nearest = _squared_distances(points[chosen], points)[0]
    for _ in range(count - 1):
        draws = random.random(2 + int(np.log(count))) * nearest.sum()
        candidates = np.searchsorted(nearest.cumsum(), draws).clip(max=len(points) - 1)
        remaining = np.minimum(nearest, _squared_distances(points[candidates], points))
        # Ties are common, and `sum` would round them differently, which would change the clusters of a seed.
        best = (remaining @ np.ones(len(points))).argmin()
        chosen.append(candidates[best])
        nearest = remaining[best]
    return points[chosen]


def _lloyd(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Assign the points to their nearest centres and move the centres to their means, until they stay."""
    tolerance = TOLERANCE * points.var(axis=0).mean()
    for _ in range(MOST_ITERATIONS):
        previous, centres = centres, _centres(points, _assign(points, centres))
        if ((centres - previous) ** 2).sum() <= tolerance:
            break
    return _assign(points, centres)


def _assign(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Give each point's nearest centre. A centre that is left without points takes the one that is served worst."""
    distances = _squared_distances(centres, points)
    labels = distances.argmin(axis=0)
    for empty in np.setdiff1d(np.arange(len(centres)), labels):
        has_company = np.bincount(labels)[labels] > 1
        labels[np.where(has_company, distances.min(axis=0), -1).argmax()] = empty
    return labels


def _centres(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.array([points[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def _squared_distances(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    row_squares, column_squares = (np.einsum("ij,ij->i", each, each) for each in (rows, columns))
    return np.maximum(-2 * (rows @ columns.T) + row_squares[:, None] + column_squares, 0)
