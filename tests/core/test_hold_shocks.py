"""The hold when rivals or traffic change at a stroke: it closes a slice, and must open it again."""

import numpy as np
import pytest

import scpf_baselines
import scpf_env
from scpf_env.envs import Hold
from tests.core.games import small_cellular

SECTORS = 6


def small_beside_large(share, arrival_rate, target):
    """A small slice whose users are mostly where its large rival's are not."""
    common = {"normalized_btd_target": target, "mean_sojourn": 120, "reciprocal_capacity": 0.1}
    small = {"share": share, "arrival_rate": arrival_rate * np.linspace(0.1, 0.25, SECTORS)}
    large = {"share": 1 - share, "arrival_rate": 6 * np.linspace(0.3, 0.03, SECTORS)}
    network = {"kind": "queueing", "sectors": SECTORS}
    return scpf_env.load_scenario({"network": network, "slices": [common | small, common | large]})


def held_nash(scenario):
    return scpf_env.HoldTarget(scenario, scpf_baselines.make_policy("nash", scenario))


def play(scenario, policy, rival_admissions, runs=12):
    """Return slice_0's load, and its BTD sum in targets, both (steps, runs). The rival has one admission a step."""
    simulator = scpf_env.Simulator(scenario, runs, seed=1)
    result = simulator.reset()
    policy.reset(simulator.episode_seeds)
    loads, btd_sums = [], []
    for rival_admission in rival_admissions:
        admission = np.full((runs, 2, scenario.num_sectors), float(rival_admission))
        admission[:, 0] = policy(result.observations[:, 0])
        result = simulator.step(admission)
        loads.append(result.carried_load[:, 0])
        btd_sums.append(result.btd_sum[:, 0] / result.btd_target[:, 0])
    return np.array(loads), np.array(btd_sums)


@pytest.mark.parametrize("make", [held_nash, lambda scenario: scpf_env.HoldTarget(scenario, np.zeros(SECTORS))])
def test_a_slice_that_a_flood_has_closed_returns_to_its_usual_load(make):
    scenario = small_beside_large(0.2, 1, 20)
    load, btd_sum = play(scenario, make(scenario), np.repeat([1, 0, 1], [200, 180, 400]))
    usual, after = load[120:200].mean(), load[380:]

    assert load[300:380].mean() > 2 * usual  # it takes the room that its rival leaves
    assert after.min() < 0.1 * usual  # the flood does close it
    assert (after < 0.1 * usual).sum(axis=0).max() < 100
    assert after[200:].mean() == pytest.approx(usual, rel=0.1)
    assert btd_sum[580:].sum() / load[580:].sum() == pytest.approx(1, abs=0.03)


def test_a_slice_that_is_left_with_little_room_is_not_pushed_far_over_its_target():
    scenario = small_beside_large(0.1, 10, 12)
    load, btd_sum = play(scenario, held_nash(scenario), np.repeat([0, 1], [400, 700]))
    assert 0.03 < load[600:].mean() / load[:400].mean() < 0.2
    assert btd_sum[600:].sum() / load[600:].sum() < 1.05


def test_a_slice_opens_again_in_the_morning_after_a_quiet_night():
    busy = {"arrival_rate": 2.5, "periods": [{"arrival_factor": factor} for factor in (1, 1, 0.05)]}
    scenario = scpf_env.load_scenario(small_cellular(busy, busy, period_duration=1800))
    load, btd_sum = play(scenario, held_nash(scenario), np.full(900, 0.3), runs=48)
    usual, second_day = load[180:360].mean(), load[540:]
    assert (second_day < 0.1 * usual).mean() < 0.1
    assert btd_sum[360:].sum() / load[360:].sum() < 1.05


def test_the_slow_hold_of_marginal_opens_a_slice_that_it_closed_at_the_start():
    scenario = small_beside_large(0.15, 6, 14)
    load, btd_sum = play(scenario, scpf_baselines.make_policy("generalist", scenario), np.repeat([1, 0], 180), runs=4)
    assert load[60:120].mean() < 0.05 * load[330:].mean()
    assert load[330:].mean(axis=0).min() > 20
    assert btd_sum[330:].sum() / load[330:].sum() < 1.1


def test_a_slice_of_a_few_users_that_often_empties_by_chance_stays_on_its_target():
    scenario = scpf_env.load_scenario("micro")
    result = scpf_baselines.evaluate(scenario, held_nash(scenario), runs=64, steps=1500, nash_conv=False)
    assert result.btd_ratio == pytest.approx(1, abs=0.02)
    assert result.relative_load.min() > 0.9


@pytest.mark.parametrize("in_users", [False, True])
def test_a_slice_that_is_never_nearly_empty_is_held_by_a_plain_pi_controller(in_users):
    scenario = scpf_env.load_scenario("tiny")
    layout, hold = scpf_env.ObservationLayout(scenario), Hold(scenario, speed=0.1, in_users=in_users)
    rng = np.random.default_rng(0)
    loads, btds = rng.uniform(0.3, 1.3, 50), rng.uniform(0, 2, 50)

    recent, integral = loads[0], 0
    for step, (load, btd) in enumerate(zip(loads, btds, strict=True)):
        observation = np.zeros(layout.size)
        observation[layout["users"]], observation[layout["recent_btd"]] = load, btd
        hold.update(observation)

        mean = loads[: step + 1].mean()
        recent = load + np.exp(-10 / 60) * (recent - load)
        error = 0.1 * recent / mean * (btd - 1)
        if in_users and step:
            integral *= loads[:step].mean() / mean
        integral -= 0.35 * error
        assert hold.offset == pytest.approx(integral - 4 * error, abs=1e-7)
