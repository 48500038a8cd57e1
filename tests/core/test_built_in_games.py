"""Each game has the property that it was built for. `benchmarks.studies.games` measures them more closely."""

import pytest

import scpf_baselines
import scpf_env
from tests.oracles.built_in_games import best_load_by_steps, share_kept_ignoring_rivals


def test_the_underdog_loses_a_fifth_by_ignoring_its_rivals():
    assert share_kept_ignoring_rivals(scpf_env.load_model("underdog"), 0) <= 0.8


def test_feedback_pays_in_low_latency():
    result = scpf_baselines.evaluate("low-latency", {"slice_0": "threshold"}, nash_conv=False)
    assert result.score[0] >= 1.15


@pytest.mark.slow
def test_the_ceiling_of_micro_is_well_above_its_equilibrium():
    ceiling = scpf_baselines.feedback_ceiling("micro", "slice_0").carried_load
    static = scpf_baselines.solve_equilibrium("micro").carried_load[0]
    assert ceiling / static >= 1.3
    assert static < best_load_by_steps(scpf_env.load_scenario("micro")) < ceiling
