import numpy as np
import pytest

import scpf_env
from tests.core.games import assert_mean, run, small_cellular
from tests.oracles.plain_numpy import PlainSimulator

ADMISSION = np.array([[0.9, 0.1, 0.5], [0.0, 1.0, 0.4]])


def check_against_the_load_model(game, envs, steps, burn_in=0):
    model, sim = scpf_env.load_model(game), scpf_env.Simulator(game, envs, seed=0)
    sim.reset(admission=0 * ADMISSION if burn_in else ADMISSION)
    if burn_in:
        run(sim, ADMISSION, burn_in)
    loads, btd_sum = run(sim, ADMISSION, steps, ["sector_load", "btd_sum"])
    assert_mean(loads, model.loads(ADMISSION))
    assert_mean(btd_sum - model.mean_btd(ADMISSION) * loads.sum(axis=2), 0)


@pytest.mark.parametrize("law", ["exponential", "deterministic", "lognormal"])
@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_simulation_from_empty_agrees_with_the_measured_load_model(sharing, law):
    slices = [{"arrival_rate": rate, "duration_law": law} for rate in (0.6, 0.05)]
    check_against_the_load_model(small_cellular(*slices, sharing=sharing), envs=200, steps=200, burn_in=100)


@pytest.mark.parametrize("law", ["exponential", "deterministic", "lognormal"])
def test_a_reset_is_already_in_the_steady_state(law):
    slices = [{"arrival_rate": rate, "duration_law": law} for rate in (0.6, 0.05)]
    check_against_the_load_model(small_cellular(*slices), envs=6000, steps=1)


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_a_fixed_population_beside_an_open_slice_agrees_with_the_load_model(sharing):
    game = small_cellular({"population": 3}, {"arrival_rate": 0.1}, sharing=sharing)
    check_against_the_load_model(game, envs=2000, steps=20)


def test_the_load_model_agrees_with_the_whole_model_in_plain_numpy():
    moving = {"model": "slaw", "waypoints": 300, "cluster_range": 15, "speed": 3}
    game = small_cellular(
        {"arrival_rate": 0.6, "mean_duration": 15}, {"arrival_rate": 0.5, "mean_duration": 15, "mobility": moving}
    )
    plain, model = PlainSimulator(scpf_env.load_scenario(game), 600, seed=0), scpf_env.load_model(game)
    load, btd_sum = np.mean([plain.tick(ADMISSION) for _ in range(400)][120:], axis=0)
    assert_mean(load, model.carried_load(ADMISSION))
    assert_mean(btd_sum - model.mean_btd(ADMISSION) * load, 0)


def test_load_follows_the_day_from_any_reset():
    periods = [{"arrival_factor": 1}, {"arrival_factor": 0}, {"arrival_factor": 3}]
    game = small_cellular({"arrival_rate": 0.5, "periods": periods}, {"arrival_rate": 0.1}, period_duration=60)
    # Exponential calls: each second, the load decays and the period's arrivals are added.
    expected, load, decay = [], 0.0, np.exp(-1 / 40)
    for second in range(10 * 180):
        load = load * decay + 0.5 * 40 * (1 - decay) * periods[second // 60 % 3]["arrival_factor"]
        expected.append(load)
    expected = np.reshape(expected[-180:], (18, 10)).mean(axis=1)
    sim = scpf_env.Simulator(game, 1500, seed=0)
    for start in (0, 90):
        sim.reset(admission=np.ones((2, 3)), time=start)
        for step in range(start // 10, start // 10 + 12):
            out = sim.step(np.ones((1500, 2, 3)))
            assert_mean(out.carried_load[:, 0], expected[step % 18])
            assert (sim.observation_layout.period(out.observations) == (step + 1) // 6 % 3).all()
    sim.reset()
    assert set(sim.time) == set(range(0, 180, 10))
    np.testing.assert_allclose([scpf_env.load_model(game, p).load_matrix[0].sum() for p in (0, 1, 2)], [20, 0, 60])
