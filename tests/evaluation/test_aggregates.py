"""The intervals of aggregates cover the truth, over traffic and over training seeds."""

import numpy as np
import pytest

from scpf_baselines.benchmark.results.result import SliceResult
from scpf_baselines.benchmark.results.score_table import ScoreTable
from scpf_baselines.evaluation import Evaluator, interquartile_mean
from scpf_baselines.rollouts import RolloutPlan
from scpf_baselines.rules import nash
from scpf_env import load_scenario

TRIALS = 120


def assert_covers(intervals, truth):
    low, high = np.array(intervals)[:, 1:].T
    covered = ((low <= truth) & (truth <= high)).mean()
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(low)))
    assert (high - low).mean() / 2 < 1.4 * 1.96 * np.array(intervals)[:, 0].std()  # and not by being wide


@pytest.mark.slow
def test_over_evaluation_seeds_with_copies_of_a_policy_and_tasks_that_share_their_traffic():
    scenario, means, leads = load_scenario("tiny"), [], []
    for seed in range(TRIALS):
        judge, played = Evaluator(scenario, RolloutPlan(12, 40, 0, seed)), []
        for factors in ((0.8, 0.8), (0.7, 0.9), (0.75, 0.78)):
            result = judge.score(nash(scenario).admission[0] * np.array(factors)[:, None])
            unused = {"score_ci": 0, "relative_load": 0, "adjusted_btd_ratio": 0}
            pairs = zip(scenario.agents, result.score, result.score_deviations.T, strict=True)
            played.append({agent: SliceResult(score=s, deviations=d.tolist(), **unused) for agent, s, d in pairs})
        first, second = (ScoreTable.of("", {"a": [own] * 5, "b": [played[1]] * 5}).mean for own in played[::2])
        means.append(first.interval())
        leads.append(first.minus(second).interval())
    for intervals in (means, leads):
        assert_covers(intervals, np.mean(intervals, axis=0)[0])


def test_over_five_training_seeds():
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(600, 5, 1)) + 0.3 * rng.normal(size=(600, 5, 8))
    low, high = np.array([interquartile_mean(table) for table in tables])[:, 1:].T
    assert ((low < 0) & (high > 0)).mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(low)))
