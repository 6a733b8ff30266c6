"""Scenario reduction keeps a few of the draws, each of which represents a cluster of similar ones."""

import numpy as np

from hedgespec.studies.scenarios.clustering import count_distinct, k_means, unit_range


def features(series: np.ndarray) -> np.ndarray:
    """Return each draw's mean, mean square and range by column, scaled to [0, 1]. `series` is (draw, step, column)."""
    return unit_range(np.hstack([series.mean(axis=1), (series**2).mean(axis=1), np.ptp(series, axis=1)]), axis=0)


def reduce_draws(series: np.ndarray, keep: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the draw nearest the centre of each K-means cluster, and the clusters' shares, largest first."""
    points = features(series)
    labels = np.arange(keep) if keep == len(points) else k_means(points, min(keep, count_distinct(points)), random)
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    clusters = (np.flatnonzero(labels == label) for label in order)
    kept = [members[((points[members] - points[members].mean(0)) ** 2).sum(1).argmin()] for members in clusters]
    probabilities = sizes[order] / len(points)
    if probabilities.cumsum()[-1] != 1:
        probabilities[-1] = 1 - probabilities.cumsum()[-2]  # The last one absorbs the rounding error.
    return np.array(kept), probabilities
