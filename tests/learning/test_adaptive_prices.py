import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecMonitor

import scpf_baselines
from scpf_agents import AdaptivePrices, SliceVecEnv

# Alone in one sector, BTD is δ(1 + ρ) and the reward ρ − λρ((1 + ρ)/d̃ − 1) peaks at ρ = (d̃ (1 + 1/λ) − 1)/2.
SLICE = {"share": 1, "normalized_btd_target": 5, "arrival_rate": 1, "mean_sojourn": 10, "reciprocal_capacity": 0.1}
ALONE = {"network": {"kind": "queueing", "sectors": 1}, "slices": [SLICE]}


def test_a_player_that_maximises_the_reward_is_led_to_the_equilibrium_price():
    env = AdaptivePrices(SliceVecEnv(ALONE, 64, seed=0, prices=[4.0], max_cycles=10**6), every=8)
    env.reset()
    seen = []
    for _ in range(3000):
        load = (5 * (1 + 1 / env.prices[0]) - 1) / 2
        env.step(np.full((64, 1), 2 * load / 10 - 1))
        seen.append(env.prices[0])
    assert np.mean(seen[1500:]) == pytest.approx(scpf_baselines.solve_equilibrium(ALONE).prices[0], rel=0.02)


def test_a_stock_algorithm_meets_rising_prices_while_it_overshoots_and_rivals_keep_theirs():
    game = SliceVecEnv("tiny", 4, ["slice_1"], seed=0)
    before, env = game.simulator.prices, AdaptivePrices(VecMonitor(game), every=5)
    A2C("MlpPolicy", env, seed=0).learn(200)
    assert game.simulator.prices[0] == before[0]
    assert game.simulator.prices[1] == env.prices[0] > before[1]


def test_another_kind_of_environment_is_refused():
    with pytest.raises(ValueError, match="SliceVecEnv"):
        AdaptivePrices(A2C("MlpPolicy", "CartPole-v1").env)
