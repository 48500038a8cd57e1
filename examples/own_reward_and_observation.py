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
        self.price = 1.0
        self.rate = rate  # how far the price moves in a step, for each unit of cost
        self.scale = env.unwrapped.simulator.load_scale[0]  # a typical load of slice_0, so that rewards are near 1

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)

        # Replace the environment's reward with one at this wrapper's price.
        load = info["carried_load"] / self.scale
        cost = info["cost"] / self.scale
        reward = load - self.price * cost

        # Move the price. The cost is capped, so that an untrained policy's flood of users cannot wind it up.
        self.price = max(self.price + self.rate * min(cost, 1.0), 0.0)
        return observation, reward, terminated, truncated, info


def congestion(observations, layout):
    """Return only the slice's own users and all slices' weight, on a log scale: (..., O) to (..., 2 B)."""
    users = observations[..., layout["users"]]
    weight = observations[..., layout["weight"]]
    return np.log1p(np.concatenate([users, weight], axis=-1))


def as_policy(network, layout):
    """Return the network as a policy for evaluation, which knows nothing of the wrappers. So it repeats their work."""

    def policy(observations):
        actions, _ = network.predict(congestion(observations, layout), deterministic=True)
        return (actions + 1) / 2  # from [-1, 1] to probabilities

    return policy


def main():
    args = options(__doc__, steps=50_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    layout = scpf_env.ObservationLayout(args.scenario)

    # Wrap the environment: the reward, then the observation, then actions in the range that PPO's Gaussian suits.
    def make_env():
        env = gymnasium.make("scpf_baselines:SliceVsNash-v0", scenario=args.scenario, agent="slice_0")
        env = AdaptivePrice(env)
        space = gymnasium.spaces.Box(0, congestion(env.observation_space.high, layout))
        env = TransformObservation(env, lambda observation: congestion(observation, layout), space)
        return RescaleAction(env, np.float32(-1), np.float32(1))

    envs = make_vec_env(make_env, n_envs=16, seed=args.seed)

    # Train.
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=128,
        batch_size=256,
        gamma=0.9,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -1},
        seed=args.seed,
        verbose=1,
    )
    untrained = as_policy(copy.deepcopy(model.policy), layout)
    model.learn(args.steps, log_interval=10)
    trained = as_policy(model.policy, layout)

    prices = [env.get_wrapper_attr("price") for env in envs.envs]
    print(f"The price went from 1 to {np.mean(prices):.2f}")
    report(args.scenario, {"slice_0": untrained}, {"slice_0": trained})


if __name__ == "__main__":
    main()
