"""A state is a cluster of similar days. This module finds the states, and draws sequences of them."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from hedgespec.schemas.errors import spec_error
from hedgespec.studies.scenarios.clustering import count_distinct, davies_bouldin, k_means, unit_range

MOST_STATES = 10  # `auto` tries no more than this.


@dataclass(frozen=True)
class DayStates:
    of_day: np.ndarray  # States are numbered from 0, in rising order of the first column's mean.
    davies_bouldin: dict[int, float]  # This is the index of each number of states that was tried. Lower is better.

    @property
    def shares(self) -> np.ndarray:
        return np.bincount(self.of_day) / len(self.of_day)


def find_states(days: np.ndarray, count: int | None, seed: int) -> DayStates:
    """Cluster the days, of shape (day, step, column). Each column weighs the same, whatever its unit."""
    points = unit_range(days, axis=(0, 1)).reshape(len(days), -1)
    different = count_distinct(points)
    if count is not None and count > different:
        raise spec_error(f"--states is {count}, and the history has only {different} different days.", "Ask for fewer.")
    # The index falls to 0 as each day becomes its own state, so few states are tried on a short history.
    most = min(MOST_STATES, different, max(2, int(np.sqrt(len(days)))))
    counts = [count] if count else list(range(2, most + 1)) or [1]
    labels = {k: k_means(points, k, np.random.default_rng([seed, k])) for k in counts}
    index = {k: davies_bouldin(points, labels[k]) for k in counts if 1 < k < len(days)}
    best = labels[min(index, key=index.__getitem__) if index else counts[0]]
    means = np.bincount(best, days[:, :, 0].mean(axis=1)) / np.bincount(best)
    return DayStates(means.argsort(kind="stable").argsort()[best], index)


def hypercube(states: DayStates, draws: int, days: int, random: np.random.Generator) -> np.ndarray:
    """Draw states in the shape (draw, day). On each day, one draw falls into each of `draws` equally likely strata."""
    return _pick(states.shares, qmc.LatinHypercube(days, rng=random).random(draws))


def markov(states: DayStates, follows: np.ndarray, draws: int, days: int, random: np.random.Generator) -> np.ndarray:
    """Draw states in the shape (draw, day), by the transitions between the consecutive days that `follows` marks."""
    shares, later = states.shares, np.flatnonzero(follows)
    transitions = np.zeros((len(shares), len(shares)))
    np.add.at(transitions, (states.of_day[later - 1], states.of_day[later]), 1)
    transitions[transitions.sum(axis=1) == 0] = shares  # The history has no transition from these states.
    transitions /= transitions.sum(axis=1, keepdims=True)
    sequences = np.empty((draws, days), int)
    for day in range(days):
        sequences[:, day] = _pick(transitions[sequences[:, day - 1]] if day else shares, random.random(draws))
    return sequences


def real_days(days: np.ndarray, states: DayStates, wanted: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each state in `wanted`, draw one of the history's days in that state."""
    sizes = np.bincount(states.of_day)
    starts = sizes.cumsum() - sizes
    return days[states.of_day.argsort(kind="stable")[starts[wanted] + random.integers(sizes[wanted])]]


def _pick(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    return (uniform[..., None] >= probabilities.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
