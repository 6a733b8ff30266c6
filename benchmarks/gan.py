"""How the GAN's days compare with real days that it has not seen.

    python benchmarks/gan.py [--steps N] [--seeds N]

Every fourth week of the shipped year is held out. Whole weeks, because neighbouring days are alike. The states and
the GAN are fitted to the rest. Three sources of days are then measured against the held-out days: the GAN, the real
training days (what `--days-from history` draws), and a normal distribution fitted to each state.
"""

import argparse
import time
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from hedgespec.studies.scenarios.gan import STEPS, generated_days
from hedgespec.studies.scenarios.states import find_states, real_days, unit_range

COLUMNS = ["wind_a", "pv", "load"]
MADE = 2000


def normal_days(days: np.ndarray, states: np.ndarray, wanted: np.ndarray, random: np.random.Generator) -> np.ndarray:
    made = np.empty((len(wanted), days[0].size))
    for state in np.unique(wanted):
        points = days[states == state].reshape(-1, days[0].size)
        made[wanted == state] = random.multivariate_normal(points.mean(0), np.cov(points.T), (wanted == state).sum())
    return np.clip(made.reshape(-1, *days.shape[1:]), days.min(axis=0), days.max(axis=0))


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Root mean square, between each day of one and each day of the other."""
    return cdist(first.reshape(len(first), -1), second.reshape(len(second), -1)) / np.sqrt(first[0].size)


def measures(days: np.ndarray, held_out: np.ndarray, training: np.ndarray) -> dict[str, float]:
    across, within = distances(days, held_out).mean(), distances(days, days).mean()
    found = {
        "energy distance of whole days": 2 * across - within - distances(held_out, held_out).mean(),
        "distance to the nearest training day": float(np.median(distances(days, training).min(axis=1))),
    }
    for at, name in enumerate(COLUMNS):
        values, real = days[:, :, at], held_out[:, :, at]
        found[f"{name}: Wasserstein distance of the values"] = wasserstein_distance(values.ravel(), real.ravel())
        found[f"{name}: mean"] = values.mean()
        found[f"{name}: standard deviation"] = values.std()
        found[f"{name}: mean change in a step"] = np.abs(np.diff(values)).mean()
        found[f"{name}: 95th percentile of the daily peak"] = np.quantile(values.max(axis=1), 0.95)
    return found


def compare(steps: int, seed: int) -> pd.DataFrame:
    year = pd.read_csv(str(files("hedgespec.specs") / "data" / "year.csv"))[COLUMNS].to_numpy()
    days = unit_range(year.reshape(-1, 24, len(COLUMNS)), axis=(0, 1))
    hidden = np.arange(len(days)) // 7 % 4 == seed % 4
    training, held_out = days[~hidden], days[hidden]
    states, random = find_states(training, None, seed), np.random.default_rng(seed)
    wanted = random.choice(states.of_day, MADE)
    started = time.perf_counter()
    made = generated_days(training, states.of_day, wanted, steps, seed)
    print(f"Seed {seed}: {len(training)} days, {len(states.shares)} states, {time.perf_counter() - started:.0f} s")
    sources = {
        "held out": held_out,
        "history": real_days(training, states, wanted, random),
        "gan": made,
        "normal": normal_days(training, states.of_day, wanted, random),
    }
    return pd.DataFrame({name: measures(source, held_out, training) for name, source in sources.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seeds", type=int, default=4, help="each holds out another quarter of the weeks")
    flags = parser.parse_args()
    tables = [compare(flags.steps, seed) for seed in range(flags.seeds)]
    print((sum(tables[1:], tables[0]) / len(tables)).round(4).to_string())
