"""JAX runs in a worker only: in this process, its threads would be in the way of later solves."""

from importlib.util import find_spec

import numpy as np
import pytest
from study_jobs import linear_critic_loss

from hedgespec.studies.executor import Executor
from hedgespec.studies.scenarios.gan import generated_days

pytestmark = pytest.mark.skipif(find_spec("jax") is None, reason="needs the extra gan")


def test_the_days_are_new_in_range_and_of_their_state():
    states = np.arange(80) % 2
    days = np.array([[0, 10, 20, 10], [0, 40, 30, 50.0]])[states] * np.random.default_rng(0).uniform(0.8, 1.2, (80, 4))
    wanted = np.repeat([0, 1], 100)
    made = generated_days(days[..., None], states, wanted, steps=500, seed=0)[..., 0]
    assert ((days.min(axis=0) <= made) & (made <= days.max(axis=0))).all()
    for state in (0, 1):
        assert made[wanted == state].mean(axis=0) == pytest.approx(days[states == state].mean(axis=0), abs=4)
    assert len(np.unique(np.vstack([days, made]), axis=0)) > 250


def test_the_critic_pays_for_a_slope_other_than_one():
    # D(x) = 3 x1 + 4 x2 has slope 5 everywhere: D(0, 0) - D(1, 1) + 10 (5 - 1)^2.
    with Executor(linear_critic_loss, "Scoring", 1) as executor:
        assert executor.map([[3.0, 4.0]]) == [pytest.approx(-7 + 160)]
