"""Stable-Baselines3's PPO, with a policy built from `scpf_agents.sb3.mlp.modules`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor
from torch.nn.functional import softplus

from scpf_agents.sb3.mlp.credit import IDLE, SectorBuffer
from scpf_agents.sb3.mlp.experience import Experience
from scpf_agents.sb3.mlp.modules import Team
from scpf_agents.settings import TrainingSettings

MINIBATCHES, EPOCHS, CLIP_RANGE = 8, 1, 0.2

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


def make_ppo(env: Experience, settings: TrainingSettings, actor: MakeTeam, critic: MakeTeam) -> PPO:
    rows = env.num_envs * settings.rollout_steps
    return PPO(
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


def actor_of(model: Any) -> Team:
    actor = model.policy.actor
    return actor if isinstance(actor, Team) else actor.latent_pi
