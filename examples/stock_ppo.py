"""Stock PPO learns the game from random weights, with one agent for each slice and sector, and is scored."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from torch.nn import ReLU

import scpf_agents
import scpf_baselines

env = VecNormalize(scpf_agents.SectorVecEnv("campus", num_games=8, seed=0), norm_obs=False, gamma=0.9)
settings = {"n_steps": 32, "batch_size": 4 * env.num_envs, "n_epochs": 1, "gamma": 0.9, "gae_lambda": 0.8}
model = PPO("MlpPolicy", env, lambda left: 3e-3 * left, policy_kwargs={"activation_fn": ReLU}, seed=0, **settings)
model.learn(30_000 * 171)  # 30,000 steps of a game with 171 agents
print("Each slice's score:", scpf_baselines.evaluate("campus", model, nash_conv=False).score.round(2))
