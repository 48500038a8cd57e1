"""A reward and an observation of your own, as Gymnasium wrappers, learnt by Stable-Baselines3's PPO."""

import copy

import gymnasium
import numpy as np
import torch
from common import options, report
from gymnasium.wrappers import RescaleAction, TransformObservation
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import scpf_env


class AdaptivePrice(gymnasium.Wrapper):
    """Needs no equilibrium: the price of `cost` rises while the target is missed, and falls while it is met.

    `cost` is not clipped at 0, because the target is a long-run mean and a good step makes up for a bad one.
    """

    def __init__(self, env, rate=6e-4):
        super().__init__(env)
        self.price, self.rate, self.scale = 1.0, rate, env.unwrapped.simulator.load_scale[0]

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        load, cost = info["carried_load"] / self.scale, info["cost"] / self.scale
        reward = load - self.price * cost
        self.price = max(self.price + self.rate * min(cost, 1.0), 0.0)  # an untrained flood must not wind it up
        return observation, reward, terminated, truncated, info


def congestion(observations, layout):
    """Only the slice's own users and all slices' weight, on a log scale: (..., O) to (..., 2 B)."""
    return np.log1p(np.concatenate([observations[..., layout["users"]], observations[..., layout["weight"]]], axis=-1))


def as_policy(network, layout):
    """Evaluation hands out the standard observation, so the policy applies the same function as the wrapper."""
    return lambda observations: (network.predict(congestion(observations, layout), deterministic=True)[0] + 1) / 2


def main():
    args = options(__doc__, steps=50_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    layout = scpf_env.ObservationLayout(args.scenario)

    def make_env():
        env = gymnasium.make("scpf_baselines:SliceVsNash-v0", scenario=args.scenario, agent="slice_0")
        space = gymnasium.spaces.Box(0, congestion(env.observation_space.high, layout))
        env = TransformObservation(AdaptivePrice(env), lambda observation: congestion(observation, layout), space)
        return RescaleAction(env, np.float32(-1), np.float32(1))

    env = make_vec_env(make_env, n_envs=16, seed=args.seed)
    settings = {"n_steps": 128, "batch_size": 256, "gamma": 0.9, "gae_lambda": 0.8}
    model = PPO("MlpPolicy", env, policy_kwargs={"log_std_init": -1}, seed=args.seed, verbose=1, **settings)
    untrained = copy.deepcopy(model.policy)
    model.learn(args.steps, log_interval=10)
    print(f"The price went from 1 to {np.mean([one.get_wrapper_attr('price') for one in env.envs]):.2f}")
    report(args.scenario, {"slice_0": as_policy(untrained, layout)}, {"slice_0": as_policy(model.policy, layout)})


if __name__ == "__main__":
    main()
