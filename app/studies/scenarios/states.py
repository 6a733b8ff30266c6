"""Sorts days into states by K-means, and draws sequences of states."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from hedgespec.schemas.errors import spec_error
from hedgespec.studies.scenarios.clustering import count_distinct, davies_bouldin, k_means, unit_range

MOST_STATES = 10  # that `auto` tries


@dataclass(frozen=True)
class States:
    of_day: np.ndarray  # from 0, in rising order of the first column's mean
    davies_bouldin: dict[int, float]  # for each number of states that was tried; lower is better

    @property
    def shares(self) -> np.ndarray:
        return np.bincount(self.of_day) / len(self.of_day)


def find_states(days: np.ndarray, count: int | None, seed: int) -> States:
    """`days` is (day, step, column). Each column weighs the same, whatever its unit."""
    points = unit_range(days, axis=(0, 1)).reshape(len(days), -1)
    different = count_distinct(points)
    if count is not None and count > different:
        raise spec_error(f"--states is {count}, and the history has only {different} different days.", "Ask for fewer.")
    # The index falls to 0 as each day becomes its own state, so a short history is offered few.
    most = min(MOST_STATES, different, max(2, int(np.sqrt(len(days)))))
    counts = [count] if count else list(range(2, most + 1)) or [1]
    labels = {k: k_means(points, k, np.random.default_rng([seed, k])) for k in counts}
    index = {k: davies_bouldin(points, labels[k]) for k in counts if 1 < k < len(days)}
    best = labels[min(index, key=index.__getitem__) if index else counts[0]]
    means = np.bincount(best, days[:, :, 0].mean(axis=1)) / np.bincount(best)
    return States(means.argsort(kind="stable").argsort()[best], index)


def hypercube(states: States, draws: int, days: int, random: np.random.Generator) -> np.ndarray:
    """(draw, day). On each day, the draws fall one into each of `draws` equally likely strata of the states."""
    return _pick(states.shares, qmc.LatinHypercube(days, rng=random).random(draws))


def markov(states: States, follows: np.ndarray, draws: int, days: int, random: np.random.Generator) -> np.ndarray:
    """(draw, day), by the history's transitions. `follows` marks the days that come straight after the one before."""
    shares, later = states.shares, np.flatnonzero(follows)
    moves = np.zeros((len(shares), len(shares)))
    np.add.at(moves, (states.of_day[later - 1], states.of_day[later]), 1)
    moves[moves.sum(axis=1) == 0] = shares  # a state that the history never leaves
    moves /= moves.sum(axis=1, keepdims=True)
    sequences = np.empty((draws, days), int)
    for day in range(days):
        sequences[:, day] = _pick(moves[sequences[:, day - 1]] if day else shares, random.random(draws))
    return sequences


def real_days(days: np.ndarray, states: States, wanted: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each state in `wanted`, one of the history's days in that state."""
    sizes = np.bincount(states.of_day)
    starts = sizes.cumsum() - sizes
    return days[states.of_day.argsort(kind="stable")[starts[wanted] + random.integers(sizes[wanted])]]


def _pick(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    return (uniform[..., None] >= probabilities.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
