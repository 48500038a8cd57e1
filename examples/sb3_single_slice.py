"""Stable-Baselines3 on the Gymnasium id: PPO learns slice_0 while the other slices play the equilibrium."""

import gymnasium
import torch
from common import options, report
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import PerSectorPolicy

GAMES = 8  # simulated side by side
GAMMA = 0.8


def main():
    args = options(__doc__, steps=50_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small

    # The assisted slice has its target held, and sees a table with a row for each sector.
    def make_env():
        return gymnasium.make(
            "scpf_baselines:SliceVsNash-v0", scenario=args.scenario, assisted=True, observation="sectors"
        )

    env = VecNormalize(make_vec_env(make_env, GAMES, seed=args.seed), norm_obs=False, gamma=GAMMA)

    def make_model():
        return PPO(
            PerSectorPolicy,
            env,
            learning_rate=lambda progress_remaining: 0.006 * max(progress_remaining, 0),
            n_steps=32,
            batch_size=4 * env.num_envs,  # eight minibatches
            n_epochs=1,
            gamma=GAMMA,
            gae_lambda=0.7,
            policy_kwargs={"temperature": 1},
            seed=args.seed,
            verbose=1,
        )

    untrained = make_model()
    trained = make_model().learn(args.steps, log_interval=40)
    report(args.scenario, {"slice_0": untrained}, {"slice_0": trained})  # a model is a policy as it is


if __name__ == "__main__":
    main()
