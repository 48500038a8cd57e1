"""SuperSuit with Stable-Baselines3: all slices learn at once, and share ONE network.

An observation holds its slice's identity, so the shared network can still treat the slices differently.
"""

import numpy as np
import supersuit
import torch
from common import options, report
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor

import scpf_baselines
import scpf_env


class ForPPO(VecEnvWrapper):
    """What SuperSuit's vector lacks: actions that centre on 0, a seed, and the mark of a truncated episode."""

    def __init__(self, venv):
        super().__init__(venv, action_space=Box(-1, 1, venv.action_space.shape, np.float32))

    def get_attr(self, name, indices=None):
        return [getattr(self.venv.venv, name)] * self.num_envs  # SB3 asks for render_mode

    def seed(self, seed=None):
        self.venv.venv.reset(seed=seed)  # later resets go on from this seed

    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async((actions + 1) / 2)

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        for done, info in zip(dones, infos, strict=True):
            info["TimeLimit.truncated"] = bool(done)  # without it, PPO takes the time limit for the end of the world
        return observations, rewards, dones.astype(bool), infos


def main():
    args = options(__doc__, steps=30_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    game = scpf_env.parallel_env(args.scenario, prices=scpf_baselines.solve_day(args.scenario).prices)
    env = supersuit.pettingzoo_env_to_vec_env_v1(game)
    env = VecMonitor(ForPPO(supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")))
    settings = {"n_steps": 128, "batch_size": 256, "gamma": 0.9, "gae_lambda": 0.8}
    settings |= {"policy_kwargs": {"log_std_init": -1}, "seed": args.seed, "verbose": 1}
    untrained, model = (PPO("MlpPolicy", env, **settings) for _ in range(2))
    model.learn(args.steps * game.max_num_agents, log_interval=10)  # SB3 counts each slice's step
    report(args.scenario, untrained, model)


if __name__ == "__main__":
    main()
