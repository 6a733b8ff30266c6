from itertools import product

import numpy as np
import pytest

from hedgespec.studies.scenarios import clustering


def squared_error(points, labels):
    return sum(points[labels == label].var(axis=0).sum() * (labels == label).sum() for label in set(labels))


@pytest.mark.parametrize("seed", range(5))
def test_k_means_finds_the_best_of_all_partitions_of_a_few_points(seed):
    random = np.random.default_rng(seed)
    points = random.random((7, 2))
    best = min(squared_error(points, np.array([0, *labels])) for labels in product(range(3), repeat=6))
    assert squared_error(points, clustering.k_means(points, 3, random)) == pytest.approx(best)


def test_a_centre_without_points_takes_the_farthest(monkeypatch):
    monkeypatch.setattr(clustering, "_greedy_start", lambda points, *_: points[[0, 0]])
    points = np.array([[0.0], [1.0], [9.0]])
    assert clustering.k_means(points, 2, np.random.default_rng(0)).tolist() == [0, 0, 1]
