"""Each game has the property that it was built for. `python -m benchmarks.games` measures them more closely."""

import scpf_baselines
import scpf_env
from benchmarks import games


def test_the_underdog_loses_a_fifth_by_ignoring_its_rivals():
    assert games.share_kept_ignoring_rivals(scpf_env.load_model("underdog"), 0) <= 0.8


def test_feedback_pays_in_low_latency():
    result = scpf_baselines.evaluate("low-latency", {"slice_0": "threshold"}, nash_conv=False)
    assert result.score[0] >= 1.15


def test_the_ceiling_of_micro_is_well_above_its_equilibrium():
    row, by_steps = games.micro()
    assert row.value >= 1.3
    assert 1 / row.value < by_steps.value < 1  # between the static equilibrium and the ceiling
