"""Every view follows a slice's `max_outage`: its cost, rewards, observation, infos, hold and pictures."""

import numpy as np
import pytest

import scpf_env
from scpf_env import Simulator, load_model
from scpf_env.envs import Hold
from scpf_env.simulation.simulator import slices_of
from tests.core.games import assert_mean, small_cellular, with_max_outage, worked_example

each_network = pytest.mark.parametrize("make", [worked_example, small_cellular], ids=["queueing", "cellular"])
each_rule = pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
CAP = 0.1


def capped(make, **changes):
    return with_max_outage(make(**changes), min_rate=0.57, max_outage=CAP)


@each_network
def test_the_cost_price_and_reward_follow_each_slices_own_target(make):
    sim, model = Simulator(capped(make), 8, seed=0), load_model(capped(make))
    out = sim.reset(admission=np.ones((2, 3)))
    assert out.below_min_rate[:, 0].any()
    np.testing.assert_array_equal(out.measure.T, [out.below_min_rate[:, 0], out.btd_sum[:, 1]])
    np.testing.assert_array_equal(out.target[0], [CAP, model.btd_target[1]])
    np.testing.assert_allclose(out.sector_measure.sum(axis=2), out.measure)
    np.testing.assert_allclose(out.cost, out.measure / out.target - out.carried_load)
    assert sim.prices[0] == 1 / model.outage_exponent[0]
    np.testing.assert_allclose(out.rewards, (out.carried_load - sim.prices * out.cost) / sim.load_scale)


@each_network
@each_rule
def test_the_default_admission_has_no_mean_cost_and_is_observed_on_target(make, sharing):
    sim = Simulator(capped(make, sharing=sharing), 2000, seed=0)
    out = sim.reset()
    assert 0 < sim.default_admission[0, 0, 0] < 1
    assert_mean(out.cost[:, 0], 0)
    assert np.median(out.observations[:, 0, sim.observation_layout["recent_btd"]]) == pytest.approx(1, abs=0.1)


def test_recent_btd_is_the_recent_outage_with_its_excess_divided_by_the_exponent():
    game = capped(worked_example)
    sim, model, admission = Simulator(game, seed=0), load_model(game), np.full((2, 3), 0.8)
    load = model.carried_load(admission)[0]
    below, fresh = load * model.outage(admission)[0], 1 - np.exp(-10 / 60)
    out = sim.reset(admission=admission)
    for _ in range(10):
        load += fresh * (out.carried_load[0, 0] - load)
        below += fresh * (out.below_min_rate[0, 0] - below)
        expected = 1 + (below / load / CAP - 1) / model.outage_exponent[0]
        assert out.observations[0, 0, sim.observation_layout["recent_btd"]] == pytest.approx(expected, rel=1e-6)
        out = sim.step(admission[None])


def test_infos_name_the_measure_and_the_target():
    env = scpf_env.parallel_env(capped(worked_example), sector_infos=True)
    infos = env.reset(seed=0, options={"admission": np.ones((2, 3))})[1]
    first, second = infos["slice_0"], infos["slice_1"]
    assert (first["measure"], first["target"]) == (first["below_min_rate"], CAP)
    assert (second["measure"], second["target"]) == (second["btd_sum"], 1.5)
    assert first["sector_measure"].sum() == pytest.approx(first["measure"])
    assert "measure" not in scpf_env.parallel_env(worked_example()).reset(seed=0)[1]["slice_0"]


@each_network
@pytest.mark.parametrize("assisted", [False, True])
def test_the_sectors_rewards_average_to_their_slices(make, assisted):
    rewards = {}
    for kind in ("slice", "sector"):
        batch = scpf_env.SectorBatch(capped(make), 4, 0, reward=kind, assisted=assisted)
        batch.reset()
        rewards[kind] = [batch.step(np.ones((4, 2, 3), int))[1].mean(axis=2) for _ in range(10)]
    np.testing.assert_allclose(rewards["sector"], rewards["slice"], rtol=1e-5, atol=1e-5)


def test_each_draw_of_a_family_is_held_as_it_would_be_alone():
    family = capped(worked_example) | {"family": {}}
    family["slices"][0]["max_outage"] = {"uniform": [0.02, 0.3]}
    together, alone = (scpf_env.SectorBatch(family, n, seed, assisted=True) for n, seed in ((2, 0), (1, 1)))
    together.reset()
    alone.reset()
    for step in range(60):  # the slices empty, and that is when the hold needs each draw's own terms
        levels = np.full((2, 2, 3), int(step < 10))
        np.testing.assert_array_equal(together.step(levels)[0][1], alone.step(levels[1:])[0][0])


def outage_under_the_hold(game, steps, burn_in):
    sim, hold = Simulator(game, 64, seed=0), Hold(scpf_env.load_scenario(game))
    out, below, load = sim.reset(), 0, 0
    for step in range(steps):
        hold.update(out.observations)
        out = sim.step(hold.shift(np.ones((64, 2, 3))))
        if step >= burn_in:
            below, load = below + out.below_min_rate[:, 0].sum(), load + out.carried_load[:, 0].sum()
    return below / load


@each_network
@each_rule
def test_the_hold_keeps_a_greedy_slice_at_its_cap(make, sharing):
    game = with_max_outage(make(sharing=sharing), min_rate=0.77, max_outage=CAP)
    assert load_model(game).outage(np.ones((2, 3)))[0] > 1.5 * CAP
    assert outage_under_the_hold(game, 500, 100) == pytest.approx(CAP, rel=0.05)


def test_the_hold_meets_a_cap_that_allows_less_than_one_user():
    """At its full gain, the hold would be closed by each slow user, then reopen, and reach twice this cap."""
    game = with_max_outage(worked_example(), min_rate=0.57, max_outage=0.01)
    assert 0.01 * Simulator(game).load_scale[0] < 0.1
    assert outage_under_the_hold(game, 1500, 300) == pytest.approx(0.01, rel=0.1)


def test_the_hold_meets_the_cap_over_a_day():
    day = {"arrival_rate": 0.6, "periods": [{"arrival_factor": 0.7}, {"arrival_factor": 2}]}
    game = with_max_outage(small_cellular(day, day, period_duration=500), min_rate=0.57, max_outage=CAP)
    assert outage_under_the_hold(game, 500, 100) == pytest.approx(CAP, rel=0.05)


def test_the_hold_reopens_a_nearly_empty_slice_that_has_no_outage():
    """With no outage `recent_btd` is still 1 − 1/k. The hold must read that as it reads a BTD of 0."""
    scenario = scpf_env.load_scenario(worked_example())
    layout, offsets = scpf_env.ObservationLayout(scenario), []
    for exponent in (1.0, 4.0):
        slices = slices_of(Simulator(scenario))[0]
        slices["exponent"], slices["limits_outage"] = exponent, 1
        hold, seen = Hold(scenario, slices=slices), np.zeros(layout.size)
        seen[layout["identity"]] = 1, 0
        for step in range(130):
            seen[layout["users"]] = 1 if step < 100 else 0.05
            seen[layout["recent_btd"]] = 1 if step < 100 else 1 - 1 / exponent
            hold.update(seen)
        offsets.append(hold.offset)
    assert offsets[1] > 0.7 * offsets[0] > 2


def test_the_text_shows_the_outage_beside_the_cap():
    env = scpf_env.parallel_env(capped(worked_example), render_mode="ansi")
    env.reset(seed=0)
    infos = [env.step(dict.fromkeys(env.agents, np.ones(3)))[4]["slice_0"] for _ in range(20)]
    outage = sum(info["below_min_rate"] for info in infos) / sum(info["carried_load"] for info in infos)
    header, first = env.render().splitlines()[1:3]
    assert "BTD or outage" in header
    assert first.split()[3:] == [f"{outage:.2%}", "10.00%", *["over"] * (outage > CAP)]
