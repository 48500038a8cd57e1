"""Every published method had the same search, and its file has the settings that this chose."""

import ast
import importlib.util
from pathlib import Path

import numpy as np
import pytest

from scpf_baselines import BenchmarkReport
from tools import tuning
from tools.tuning import STARTING_SETTINGS, Settings, Trial, chosen_trial, draw_settings, read_trials


def test_the_draws_leave_no_eighth_of_a_range_untried():
    rates, gammas = np.transpose(draw_settings())
    for values, bounds in ((rates, tuning.LEARNING_RATES), (1 / (1 - gammas), tuning.HORIZONS)):
        counts, _ = np.histogram(values, np.geomspace(*bounds, 9))
        assert counts.tolist() == [1] * 8


def test_a_draw_is_chosen_only_if_it_clearly_beats_the_start():
    start, level, better, best = (Trial("a", 0.1, 0.5, score) for score in (0.9, 0.905, 0.92, 0.93))
    assert chosen_trial([start, level]) is start
    assert chosen_trial([start, better, best, level]) is best


def test_every_published_method_had_the_same_draws():
    learned = [row["policy"] for row in BenchmarkReport.published().training if row["seeds"]]
    trials = read_trials()
    assert {label.partition("@")[0].partition("(")[0] for label in learned} == trials.keys()
    for name, own in trials.items():
        tried = [Settings(trial.learning_rate, trial.gamma) for trial in own]
        assert tried == [STARTING_SETTINGS[name], *draw_settings()]


@pytest.mark.parametrize("name", STARTING_SETTINGS)
def test_a_learners_defaults_are_its_chosen_trial(name):
    """The file is parsed, since two of the learners need TorchRL to be imported."""
    source = Path(importlib.util.find_spec(f"scpf_learners.{name.replace('-', '_')}").origin).read_text("utf-8")
    (train,) = (node for node in ast.parse(source).body if getattr(node, "name", None) == "train")
    assert [argument.arg for argument in train.args.args[-2:]] == list(Settings._fields)
    chosen = chosen_trial(read_trials()[name])
    assert [default.value for default in train.args.defaults] == [chosen.learning_rate, chosen.gamma]
