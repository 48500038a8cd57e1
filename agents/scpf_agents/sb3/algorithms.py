"""Stable-Baselines3's PPO and SAC, with policies built from `scpf_agents.sb3.modules`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn
from torch.nn.functional import softplus

from scpf_agents.checkpoints import adam_tensors
from scpf_agents.sb3.credit import IDLE, SectorBuffer
from scpf_agents.sb3.experience import Experience
from scpf_agents.sb3.modules import Mlp, Network, SectorActor, SectorCritic, Team
from scpf_agents.settings import TrainingSettings

MINIBATCHES, EPOCHS, CLIP_RANGE = 8, 1, 0.2
REPLAY_ROWS = 100_000  # few, because stored rewards go stale as prices and rivals change

MakeTeam = Callable[[], Team]


class PpoPolicy(ActorCriticPolicy):
    """Explores by tossing coins: a sector's action is the fraction of k tosses that fall for admission.

    Its mean is the actor's probability, so the deterministic policy admits as many. k is about the sector's arrivals
    per step, and at least 1: admissions are then little burstier than they are anyway, and each toss has an effect
    that can be seen. Log-probabilities and values come by sector, for `SectorBuffer`.
    """

    def __init__(self, *args: Any, actor: MakeTeam, critic: MakeTeam, **kwargs: Any) -> None:
        self._make = actor, critic
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor, self.critic = (make() for make in self._make)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-8, fused=True)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        obs, tosses = self._split(obs)
        logits = 2 * self.actor(obs)  # sigmoid(2x) is (1 + tanh x)/2
        actions = logits.sigmoid() if deterministic else torch.binomial(tosses, logits.sigmoid()) / tosses
        return actions, self.critic(obs), tosses * (actions * logits - softplus(logits))

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        obs, tosses = self._split(obs)
        logits, counted = 2 * self.actor(obs), actions != IDLE
        normalizer = softplus(logits)
        log_prob = tosses * counted * (actions * logits - normalizer)
        return self.critic(obs), log_prob.flatten(), counted * (normalizer - logits * logits.sigmoid())

    def predict_values(self, obs: Any) -> Tensor:
        return self.critic(self._split(obs)[0])

    def _split(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        """The networks' features, and each sector's tosses."""
        sectors = get_action_dim(self.action_space)
        return obs[:, :-sectors], obs[:, -sectors:].floor().clamp(min=1)


class SacPolicy(SACPolicy):
    """The actor's output is the mean before SAC's tanh, and its width is one learned number per sector."""

    def __init__(self, *args: Any, actor: MakeTeam, critic: MakeTeam, **kwargs: Any) -> None:
        self._make = actor, critic
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi, actor.mu, actor.log_std = self._make[0](), nn.Identity(), _Width(actor.mu.out_features)
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        critic = super().make_critic(features_extractor)
        critic.q_networks = [self._make[1]() for _ in critic.q_networks]
        for index, network in enumerate(critic.q_networks):
            critic.add_module(f"qf{index}", network)
        return critic


class _Width(nn.Module):
    def __init__(self, sectors: int) -> None:
        super().__init__()
        self.log_std = nn.Parameter(torch.full((sectors,), -0.5))

    def forward(self, means: Tensor) -> Tensor:
        return self.log_std.expand_as(means)


def build(env: Experience, settings: TrainingSettings, slices: list[int]) -> PPO | SAC:
    features, hidden, rows = env.features, settings.hidden or 0, env.num_envs * settings.rollout_steps

    def team(kind: Callable[..., Network], *sizes: Any) -> MakeTeam:
        owners = slices if settings.mode == "independent" else None
        return functools.partial(Team, functools.partial(kind, *sizes), features, owners)

    if settings.network == "sector":
        actor, critic = team(SectorActor, features, hidden), team(SectorCritic, features, hidden)
    else:
        actor, critic = (team(Mlp, features.size, features.sectors, hidden),) * 2
    model: PPO | SAC
    if settings.algorithm == "ppo":
        model = PPO(
            PpoPolicy,
            env,
            n_steps=settings.rollout_steps,
            batch_size=rows // MINIBATCHES if rows % MINIBATCHES == 0 and rows > MINIBATCHES else rows,
            n_epochs=EPOCHS,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            clip_range=CLIP_RANGE,
            max_grad_norm=10,
            rollout_buffer_class=SectorBuffer,
            rollout_buffer_kwargs={"experience": env, "shared_credit": settings.shared_credit},
            policy_kwargs={"actor": actor, "critic": critic},
            device="cpu",
        )
    else:
        critic = team(Mlp, features.size + features.sectors, 1, max(hidden, 64))
        model = SAC(
            SacPolicy,
            env,
            buffer_size=max(min(REPLAY_ROWS, 2**26 // features.size), rows),
            learning_starts=0,
            gamma=settings.gamma,
            tau=0.02,
            ent_coef="auto_0.01",
            policy_kwargs={"actor": actor, "critic": critic, "net_arch": []},
            device="cpu",
        )
    model.set_logger(Logger(None, []))
    return model


def actor_of(model: Any) -> Team:
    actor = model.policy.actor
    return actor if isinstance(actor, Team) else actor.latent_pi


def tensors_of(model: Any) -> dict[str, Tensor]:
    """All that the model has learned, with its optimizers' moments. Copying into these tensors restores it."""
    tensors = dict(model.policy.state_dict())
    if isinstance(model, PPO):
        optimizers: list[Any] = [model.policy.optimizer]
    else:
        optimizers = [model.actor.optimizer, model.critic.optimizer, model.ent_coef_optimizer]
        tensors["log_ent_coef"] = model.log_ent_coef.detach()
    return tensors | adam_tensors(optimizers)
