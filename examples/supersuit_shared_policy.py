"""SuperSuit with Stable-Baselines3: the slices of `parallel_env` learn at once, and share ONE `PerSectorPolicy`.

A slice's observation holds its share and its target, so the shared network can still treat the slices differently.
`scpf_agents.SliceVecEnv` gives the same rows several times faster. This is the way for a wrapped `parallel_env`.
"""

import supersuit
import torch
from common import options, report
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor, VecNormalize

import scpf_env
from scpf_agents import PerSectorPolicy

GAMES = 8  # simulated side by side
GAMMA = 0.8


class ForPPO(VecEnvWrapper):
    """What SuperSuit's vector lacks: its attributes, a seed, and the mark of a truncated episode."""

    def get_attr(self, name, indices=None):
        return [getattr(self.venv.venv, name)] * self.num_envs  # SB3 asks for render_mode

    def seed(self, seed=None):
        self.venv.venv.reset(seed=seed)  # later resets go on from this seed

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        for done, info in zip(dones, infos, strict=True):
            info["TimeLimit.truncated"] = bool(done)  # without it, PPO takes the time limit for the end of the world
        return observations, rewards, dones.astype(bool), infos


def main():
    args = options(__doc__, steps=50_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small

    # Turn the game into a vector with a row for each slice, and put several such games side by side.
    game = scpf_env.parallel_env(args.scenario, max_cycles=400, assisted=True, observation="sectors")
    rows = supersuit.pettingzoo_env_to_vec_env_v1(game)
    rows = supersuit.concat_vec_envs_v1(rows, GAMES, base_class="stable_baselines3")
    env = VecNormalize(VecMonitor(ForPPO(rows)), norm_obs=False, gamma=GAMMA)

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
    trained = make_model().learn(args.steps * game.max_num_agents, log_interval=40)  # SB3 counts each slice's step
    report(args.scenario, untrained, trained)


if __name__ == "__main__":
    main()
