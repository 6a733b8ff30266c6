import json
import sys

import numpy as np
import pandas as pd
import pytest

from hedgespec.commands import main
from hedgespec.schemas.errors import SpecError
from hedgespec.studies.scenarios.comparison import statistics
from hedgespec.studies.scenarios.history import read_history
from hedgespec.studies.scenarios.reduction import features, reduce_draws
from hedgespec.studies.scenarios.states import DayStates, find_states, hypercube, markov
from hedgespec.studies.scenarios.typical import scenarios

KINDS = np.tile([0, 0, 0, 0, 0, 1, 1, 1, 2, 2], 6)  # shares of 0.5, 0.3 and 0.2


def planted_days():
    """Three kinds of day in the first column, and a second column in far larger units that follows them."""
    level = 10.0 * KINDS[:, None] + np.sin(np.arange(24)) + np.random.default_rng(1).normal(0, 0.2, (60, 24))
    return np.stack([level, 5e6 - 1e5 * level], axis=2)


def hourly(values, start="2024-01-01"):
    return pd.DataFrame({"a": values}, index=pd.date_range(start, periods=len(values), freq="h", name="time"))


@pytest.fixture
def history():
    return pd.DataFrame(planted_days().reshape(-1, 2), columns=["a", "b"])


def test_the_index_finds_the_planted_states():
    states = find_states(planted_days(), None, seed=0)
    assert states.of_day.tolist() == KINDS.tolist()
    assert min(states.davies_bouldin, key=states.davies_bouldin.get) == 3


def test_the_index_has_its_textbook_value():
    # Centres 1 and 12, mean distances from them 1 and 2: (1 + 2) / 11.
    states = find_states(np.array([0.0, 2, 10, 14]).reshape(4, 1, 1), 2, seed=0)
    assert states.davies_bouldin == {2: pytest.approx(3 / 11)}


def test_a_hypercube_gives_each_day_the_exact_shares():
    sequences = hypercube(DayStates(KINDS, {}), 20, 7, np.random.default_rng(0))
    assert [np.bincount(day).tolist() for day in sequences.T] == [[10, 6, 4]] * 7
    assert len(np.unique(sequences, axis=0)) > 10


def test_a_chain_follows_the_transitions_and_none_across_a_gap():
    follows = np.arange(60) % 10 != 0  # so state 2 is never seen to lead to state 0
    sequences = markov(DayStates(KINDS, {}), follows, 20_000, 2, np.random.default_rng(0))
    moves = pd.crosstab(*sequences.T, normalize="index").to_numpy()
    assert moves == pytest.approx(np.array([[4 / 5, 1 / 5, 0], [0, 2 / 3, 1 / 3], [0, 0, 1]]), abs=0.02)
    assert np.bincount(sequences[:, 0]) / 20_000 == pytest.approx([0.5, 0.3, 0.2], abs=0.02)


def test_the_features_are_mean_mean_square_and_range():
    # Means 0, 2, 1; mean squares 0, 4, 10; ranges 0, 0, 6.
    found = features(np.array([[0.0, 0], [2, 2], [-2, 4]])[..., None])
    assert found == pytest.approx(np.array([[0, 0, 0], [1, 0.4, 0], [0.5, 1, 1]]))


def test_reduction_keeps_the_middle_of_each_group_with_its_share():
    levels = np.array([50, 1, 51, 2, 3, 52, 4, 5.0])
    kept, probabilities = reduce_draws(np.tile(levels[:, None, None], (1, 4, 1)), 2, np.random.default_rng(0))
    assert levels[kept].tolist() == [3, 51]
    assert probabilities.tolist() == [5 / 8, 3 / 8]


@pytest.mark.parametrize("draws", [7, 10, 49])
def test_probabilities_add_up_to_exactly_one(draws):
    random = np.random.default_rng(0)
    _, probabilities = reduce_draws(random.random((draws, 3, 1)), draws, random)
    assert probabilities.cumsum()[-1] == 1
    assert probabilities == pytest.approx(1 / draws)


def test_a_probability_weighs_as_repetition_does():
    series = np.random.default_rng(0).random((2, 12)).cumsum(axis=1)
    repeated, found = series[[0, 0, 0, 1]], statistics(series, np.array([0.75, 0.25]), day_length=4)
    assert (found["mean"], found["std"]) == pytest.approx((repeated.mean(), repeated.std()))
    assert found["autocorrelation"]["4"] == pytest.approx(
        np.corrcoef(repeated[:, 4:].flat, repeated[:, :-4].flat)[0, 1]
    )


def test_days_are_cut_at_midnight_and_broken_ones_are_named():
    frame = hourly(np.arange(5, 120.0), "2024-01-01 05:00").drop(pd.Timestamp("2024-01-03 02:00"))
    found = read_history(frame[::-1], ["a"], 24, {})
    assert found.days[:, 0, 0].tolist() == [24, 72, 96]
    assert found.follows.tolist() == [False, False, True]
    assert "2 days (2024-01-01, 2024-01-03)" in found.notes[-1]


def test_times_may_mark_the_ends_of_steps():
    found = read_history(hourly(np.arange(48.0), "2024-01-01 01:00"), ["a"], 24, {"marks": "end"})
    assert found.days[:, 0, 0].tolist() == [0, 24]


def test_a_history_without_times_is_cut_in_order():
    found = read_history(pd.DataFrame({"a": np.arange(11.0)}), ["a"], 4, {})
    assert found.days[..., 0].tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert "last 3 rows" in found.notes[-1]


@pytest.mark.parametrize("sampler", ["lhs", "markov"])
def test_each_day_is_a_real_day_of_the_reported_state(history, sampler):
    found = scenarios(history, "a,b", sampler=sampler, days=4)
    made = found.series[["a", "b"]].to_numpy().reshape(12, 1, 48)
    matches = (made == planted_days().reshape(60, 48)).all(axis=2)
    assert matches.any(axis=1).all()
    assert (KINDS[matches.argmax(axis=1)] + 1).reshape(3, 4).tolist() == found.report["sequences"]
    assert found.report["columns"]["a"]["history"]["std"] == pytest.approx(history.a.std(ddof=0))


def test_the_seed_fixes_the_scenarios(history):
    first, again, other = (scenarios(history, "a", seed=seed).series for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_a_constant_history_gives_one_scenario():
    found = scenarios(hourly(np.ones(72)), "a")
    assert found.probabilities.probability.tolist() == [1]
    assert found.report["columns"]["a"]["scenarios"]["autocorrelation"] == {"1": None, "24": None}


def test_a_spec_reads_the_files_as_they_are(history, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    history.to_csv("history.csv", sep=";", decimal=",", index=False)
    assert main(["scenarios", "history.csv", "--columns", "a,b", "--days", "2", "-o", "typical", "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    (tmp_path / "model.toml").write_text(
        """
        sets = { s = { file = "typical/probabilities.csv", column = "s" }, t = { from = 1, to = 48 } }
        parameters.p = { over = ["s"], file = "typical/probabilities.csv", column = "probability" }
        parameters.a = { over = ["s", "t"], file = "typical/series.csv", column = "a" }
        scenarios.s.probability = "p[s]"
        variables.x = { over = ["s", "t"], min = "a[s,t]" }
        objective.minimize = "expected(mean(x[s,t] for t) for s)"
        """
    )
    assert main(["solve", "model.toml", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["objective"] == pytest.approx(report["columns"]["a"]["scenarios"]["mean"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"keep": 21}, "only 20 draws"),
        ({"states": 61}, "only 60 different days"),
        ({"states": "many"}, "--states"),
        ({"days": 0}, "--days"),
        ({"sampler": "sobol"}, "lhs or markov"),
        ({"day_length": 2000}, "no whole day"),
        ({"columns": "a,c"}, "no column c"),
        ({"columns": "a,A"}, "each column once"),
        ({"columns": "a,t"}, "clash"),
        ({"read": {"colour": "red"}}, "--read has no key"),
    ],
)
def test_a_mistake_is_refused(history, arguments, words):
    with pytest.raises(SpecError, match=words):
        scenarios(history, **{"columns": "a"} | arguments)


def test_interleaved_series_are_refused():
    with pytest.raises(SpecError, match="several rows for each time"):
        scenarios(pd.concat([hourly(np.arange(48.0))] * 2).sort_index(), "a")


def test_the_history_is_never_overwritten(history, tmp_path):
    history.to_csv(tmp_path / "series.csv")
    with pytest.raises(SpecError, match="reads that file"):
        scenarios(tmp_path / "series.csv", "a", output=tmp_path)


def test_the_gan_names_its_extra(history, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(SpecError, match=r"hedgespec\[gan\]"):
        scenarios(history, "a", days_from="gan")
