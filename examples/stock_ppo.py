"""Stock PPO learns the game from random weights, with one agent for each slice, and is scored."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import scpf_agents
import scpf_baselines

slices = scpf_agents.SliceVecEnv("campus", num_games=8, max_cycles=400, assisted=True, observation="sectors")
model = PPO(
    scpf_agents.PerSectorPolicy,
    VecNormalize(slices, norm_obs=False, gamma=0.8),
    learning_rate=lambda remaining: 0.006 * max(remaining, 0),
    n_steps=32,
    batch_size=96,
    n_epochs=1,
    gamma=0.8,
    gae_lambda=0.7,
    policy_kwargs={"temperature": 1},
    seed=0,
)
model.learn(100_000 * 3)  # 100,000 steps of a game with three slices
model.save("ppo.zip")
print("Each slice's score:", scpf_baselines.evaluate("campus", model, nash_conv=False).score.round(2))
