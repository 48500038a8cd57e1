"""`adaptive`, `generalist` and the pretrained policies, and the signals that they read."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scpf_baselines
import scpf_env
from scpf_baselines.learned import CONSTANTS
from scpf_baselines.learned.marginal.adaptive import _ramp
from scpf_baselines.learned.marginal.flows import Flows
from scpf_baselines.learned.marginal.signals import CONTEXT, LOCAL, Reader

TINY, UNDERDOG = map(scpf_env.load_scenario, ("tiny", "underdog"))


def read(scenario, steps):
    """The last step and its signals, after some steps at the equilibrium."""
    simulator, reader = scpf_env.Simulator(scenario, 32, seed=0), Reader(scenario)
    admission = scpf_baselines.solve_equilibrium(scenario).admission
    step = simulator.reset(admission=admission)
    for _ in range(steps):
        step = simulator.step(np.tile(admission, (32, 1, 1)))
        signals = reader(step.observations[:, 0], admission[:1])
    return step, signals


def test_the_signals_recover_the_units_that_observations_leave_out():
    _, signals = read(TINY, 600)
    assert signals.load.mean() == pytest.approx(scpf_baselines.solve_equilibrium(TINY).carried_load[0], rel=0.04)
    added = 2 * np.array(TINY.slices[0].arrival_rate) * TINY.ticks_per_step / 10  # 2 · arrivals / d̃
    assert (np.abs(signals.inflow.mean(axis=0) - added) < 4 * signals.inflow.std(axis=0) / 32**0.5 + 0.02 * added).all()


def test_pressure_and_spillover_are_what_one_more_user_adds_to_the_sum_of_btds():
    scenario = TINY.replace(ticks_per_step=1)
    step, signals = read(scenario, 1500)

    def btd_sum(users):
        fraction = scpf_env.user_fractions(users, [0.5, 0.5])[0]
        return (users[0][fraction > 0] / fraction[fraction > 0]).sum() / 10  # in targets

    pressure = signals.local[list(LOCAL).index("pressure")] + LOCAL["pressure"]
    spillover = signals.context[0] + CONTEXT["spillover"]
    for game, users in enumerate(step.sector_load):
        added = [btd_sum(users + np.outer([1, 0], np.eye(4)[b])) - btd_sum(users) for b in range(4)]
        assert pressure[game] + spillover[game] == pytest.approx(added, rel=0.03)


@given(st.integers(0, 2**32), st.floats(0, 2))
def test_guessed_flows_cross_each_border_equally_both_ways_and_add_up_to_the_arrivals(seed, spread):
    flows, arrivals = Flows(UNDERDOG), np.random.default_rng(seed).lognormal(0, spread, (1, 57))
    for _ in range(60):
        flows.update(arrivals)
    between = flows.near(np.eye(57)[:, None])[:, 0] * (arrivals + CONSTANTS.min_arrivals)
    np.testing.assert_allclose(between, between.T, rtol=0.01, atol=1e-4)
    np.testing.assert_allclose(between.sum(axis=0), arrivals[0] + CONSTANTS.min_arrivals, rtol=1e-4)


def test_arrivals_tell_where_the_users_of_a_hot_spot_go():
    visits, misses = scpf_env.load_model(UNDERDOG).load_matrix[1], []
    offered = visits.sum(axis=0, keepdims=True)
    for arrivals in (offered / offered.mean(), np.ones((1, 57))):
        flows = Flows(UNDERDOG)
        for _ in range(60):
            flows.update(arrivals)
        misses.append(
            np.abs(flows.near(np.eye(57)[:, None])[:, 0] - visits / np.maximum(offered, 1e-9))[:, offered[0] > 0].sum()
        )
    assert misses[0] < 0.9 * misses[1]


def test_slack_saved_in_quiet_hours_is_spent_on_a_surge():
    periods = [{"arrival_factor": factor} for factor in (1, 1, 1, 2.5)]
    slice_ = {"share": 1, "normalized_btd_target": 9, "arrival_rate": 0.2, "mean_duration": 60, "periods": periods}
    game = {"network": {"kind": "cellular", "rings": 0}, "period_duration": 400, "slices": [slice_]}
    everyone, rule = (scpf_baselines.evaluate(game, p, steps=1600, nash_conv=False) for p in ("admit-all", "adaptive"))
    assert 0.7 < everyone.btd_ratio < 1  # although the surge alone would break the target
    assert rule.carried_load > 0.985 * everyone.carried_load


@given(st.floats(-30, 1), st.floats(0, 20))
def test_admission_is_a_ramp_in_the_marginal_value(value, width):
    admission = _ramp(np.array([value], np.float32), np.array([width], np.float32), 0.005)[0]
    if min(abs(value), abs(value - width)) > 0.05:
        assert admission == pytest.approx(np.clip(value / max(width, 1e-9), 0, 1), abs=5e-3)
    assert 0 <= admission <= 1


@pytest.mark.parametrize("policy", ["adaptive", "generalist"])
@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
@pytest.mark.parametrize("rivals", [None, "admit-all"])
def test_the_target_holds_under_any_rule_and_rivals(policy, sharing, rivals):
    players = policy if rivals is None else {"slice_0": policy, "slice_1": rivals}
    result = scpf_baselines.evaluate(TINY.replace(sharing=sharing), players, runs=32, nash_conv=False)
    assert result.btd_ratio[0] == pytest.approx(1, abs=0.005 + 2 * result.btd_ratio_ci[0])


def test_slices_asked_one_after_another_act_as_when_asked_together():
    together, apart = (scpf_baselines.make_policy("adaptive", TINY) for _ in range(2))
    simulator = scpf_env.Simulator(TINY, seed=0)
    step = simulator.reset()
    for _ in range(20):
        admission = together(step.observations[0])
        np.testing.assert_allclose([apart(row) for row in step.observations[0]], admission, atol=1e-3)
        step = simulator.step(admission[None])


@pytest.mark.parametrize("slices", [1, 5])
def test_the_generalist_plays_networks_of_other_sizes(slices):
    slice_ = {"share": 1 / slices, "normalized_btd_target": 6, "arrival_rate": 1.5 / slices**0.5}
    game = {"network": {"kind": "cellular", "rings": 0}, "slices": [slice_] * slices}
    result = scpf_baselines.evaluate(game, "generalist", runs=64, nash_conv=False)
    assert (result.score + result.score_ci > 0.97).all()
    assert (result.btd_ratio - result.btd_ratio_ci < 1.01).all()


def test_the_generalist_needs_no_torch():
    code = "import sys, scpf_baselines as b; b.make_policy('generalist', 'tiny'); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("name", "least"),
    [("paper-game", 1), ("campus", 1.04), ("rush-hour", 1), ("underdog", 1), ("low-latency", 1.06), ("micro", 1.38)],
)
@pytest.mark.slow
def test_pretrained_policies_pass_the_equilibrium_within_their_targets(name, least):
    result = scpf_baselines.evaluate(name, "pretrained", runs=8, nash_conv=False)
    own = slice(1 if name == "micro" else None)
    assert (result.relative_load + 2 * result.relative_load_ci >= least)[own].all()
    assert (result.btd_ratio - 2 * result.btd_ratio_ci < 1.003)[own].all()
