"""What the learners share around a Stable-Baselines3 model: SAC on given networks, a rollout, and a model's state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from scpf_agents.checkpoints import adam_tensors
from scpf_agents.settings import TrainingSettings
from scpf_env.support import Array

REPLAY_ROWS = 100_000  # few, because stored rewards go stale as prices and rivals change
REPLAY_VALUES = 2**26  # the most numbers in the replay buffer's observations
FIRST_LOG_STD = -0.5

MakeNetwork: TypeAlias = Callable[[], nn.Module]


class SacPolicy(SACPolicy):
    """SAC's policy, with networks of our own in place of its fully connected ones.

    Args:
        actor: makes the network from flattened observations to the mean of each action, before SAC's tanh.
        critic: makes the network from flattened observations, followed by the actions, to one value.
    """

    def __init__(self, *args: Any, actor: MakeNetwork, critic: MakeNetwork, **kwargs: Any) -> None:
        self._new_actor = actor
        self._new_critic = critic
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        actor: Any = super().make_actor(features_extractor)
        sectors = actor.mu.out_features
        actor.latent_pi = self._new_actor()
        actor.mu = nn.Identity()
        actor.log_std = _LogStd(sectors)
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        critic = super().make_critic(features_extractor)
        critic.q_networks = [self._new_critic() for _ in critic.q_networks]
        for index, network in enumerate(critic.q_networks):
            critic.add_module(f"qf{index}", network)
        return critic


class _LogStd(nn.Module):
    """The width of SAC's exploration: one learned number for each sector, whatever is observed."""

    def __init__(self, sectors: int) -> None:
        super().__init__()
        self.log_std = nn.Parameter(torch.full((sectors,), FIRST_LOG_STD))

    def forward(self, means: Tensor) -> Tensor:
        return self.log_std.expand_as(means)


def make_sac(env: VecEnv, settings: TrainingSettings, actor: MakeNetwork, critic: MakeNetwork, **options: Any) -> SAC:
    """Return SAC with these networks. `options` are further arguments of Stable-Baselines3's `SAC`."""
    observation_size = torch.Size(env.observation_space.shape or ()).numel()
    rows_that_fit = min(REPLAY_ROWS, REPLAY_VALUES // observation_size)
    rollout_rows = env.num_envs * settings.rollout_steps
    return SAC(
        SacPolicy,
        env,
        buffer_size=max(rows_that_fit, rollout_rows),
        learning_starts=0,
        gamma=settings.gamma,
        tau=0.02,
        ent_coef="auto_0.01",
        policy_kwargs={"actor": actor, "critic": critic, "net_arch": []},
        device="cpu",
        **options,
    )


def learn_one_rollout(model: PPO | SAC, steps: int, learning_rate: float, entropy: float) -> None:
    """Play `steps` more steps of every game, and learn from them. `entropy` weighs PPO's bonus; SAC tunes its own."""
    model.lr_schedule = lambda _: learning_rate
    if isinstance(model, PPO):
        model.ent_coef = entropy

    # A logger without outputs only collects figures, which the run then writes to TensorBoard itself.
    model.set_logger(Logger(None, []))
    model.learn(model.n_envs * steps, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]


def model_state(model: PPO | SAC) -> dict[str, Array]:
    """Return all that a model has learned, with its optimizers' moments. Copying into these arrays restores it."""
    tensors = dict(model.policy.state_dict())
    optimizers: list[Any]
    if isinstance(model, PPO):
        optimizers = [model.policy.optimizer]
    else:
        assert model.log_ent_coef is not None  # `make_sac` has it tuned
        optimizers = [model.actor.optimizer, model.critic.optimizer, model.ent_coef_optimizer]
        tensors["log_ent_coef"] = model.log_ent_coef.detach()
    tensors |= adam_tensors(optimizers)
    return {f"model.{name}": tensor.numpy() for name, tensor in tensors.items()}
