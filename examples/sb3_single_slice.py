"""Stable-Baselines3 on the Gymnasium id: PPO learns slice_0 while the other slices play the equilibrium."""

import gymnasium
import numpy as np
import torch
from common import options, report
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import scpf_baselines


def main():
    args = options(__doc__, steps=50_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    prices = scpf_baselines.solve_day(args.scenario).prices

    def make_env():
        env = gymnasium.make("scpf_baselines:SliceVsNash-v0", scenario=args.scenario, agent="slice_0", prices=prices)
        return gymnasium.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))  # PPO's actions centre on 0

    env = make_vec_env(make_env, n_envs=16, seed=args.seed)
    settings = {"n_steps": 128, "batch_size": 256, "gamma": 0.9, "gae_lambda": 0.8}
    settings |= {"policy_kwargs": {"log_std_init": -1}, "seed": args.seed, "verbose": 1}
    untrained, model = (PPO("MlpPolicy", env, **settings) for _ in range(2))
    model.learn(args.steps, log_interval=10)
    report(args.scenario, {"slice_0": untrained}, {"slice_0": model})  # a model is a policy as it is


if __name__ == "__main__":
    main()
