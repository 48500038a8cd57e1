"""Stable-Baselines3's PPO, with a policy built from `scpf_agents.sb3.mlp.modules`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor
from torch.nn.functional import softplus

from scpf_agents.sb3.mlp.credit import IDLE, SectorBuffer
from scpf_agents.sb3.mlp.experience import Experience
from scpf_agents.sb3.mlp.modules import SliceNetworks
from scpf_agents.settings import TrainingSettings

MINIBATCHES = 8
EPOCHS = 1
CLIP_RANGE = 0.2

MakeNetworks: TypeAlias = Callable[[], SliceNetworks]


class PpoPolicy(ActorCriticPolicy):
    """Explores by tossing coins: a sector's action is the fraction of k tosses that fall for admission.

    Its mean is the actor's probability, so the deterministic policy admits as many. k is about the sector's arrivals
    per step, and at least 1: admissions are then little burstier than they are anyway, and each toss has an effect
    that can be seen. Log-probabilities and values come by sector, for `SectorBuffer`.

    Args:
        actor, critic: each makes the networks from features to an output for each sector.
    """

    def __init__(self, *args: Any, actor: MakeNetworks, critic: MakeNetworks, **kwargs: Any) -> None:
        self._new_actor = actor
        self._new_critic = critic
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = self._new_actor()
        self.critic = self._new_critic()
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-8, fused=True)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values and log-probabilities, each with a column for each sector."""
        features, tosses = self._split(obs)
        logits = self._logits(features)
        if deterministic:
            actions = logits.sigmoid()
        else:
            actions = torch.binomial(tosses, logits.sigmoid()) / tosses
        return actions, self.critic(features), _log_probability(actions, logits, tosses)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return values, log-probabilities and one toss's entropy. The last two are 0 where nobody arrived."""
        features, tosses = self._split(obs)
        logits = self._logits(features)
        had_arrivals = actions != IDLE
        log_probability = had_arrivals * _log_probability(actions, logits, tosses)
        entropy = had_arrivals * (softplus(logits) - logits * logits.sigmoid())
        return self.critic(features), log_probability.flatten(), entropy

    def predict_values(self, obs: Any) -> Tensor:
        features, _ = self._split(obs)
        return self.critic(features)

    def _logits(self, features: Tensor) -> Tensor:
        """A stored policy admits with probability (1 + tanh x) / 2 at the output x, and that is sigmoid(2x)."""
        return 2 * self.actor(features)

    def _split(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the networks' features, and each sector's number of tosses."""
        sectors = get_action_dim(self.action_space)
        features = obs[:, :-sectors]
        arrivals = obs[:, -sectors:]
        return features, arrivals.floor().clamp(min=1)


def _log_probability(actions: Tensor, logits: Tensor, tosses: Tensor) -> Tensor:
    """Return the binomial's, without its coefficient, which cancels in PPO's ratio."""
    return tosses * (actions * logits - softplus(logits))


def make_ppo(env: Experience, settings: TrainingSettings, actor: MakeNetworks, critic: MakeNetworks) -> PPO:
    """Return PPO with these networks, and with credit by sector."""
    # A rollout that cannot be split evenly is one minibatch.
    rows = env.num_envs * settings.rollout_steps
    batch_size = rows
    if rows % MINIBATCHES == 0 and rows > MINIBATCHES:
        batch_size = rows // MINIBATCHES

    return PPO(
        PpoPolicy,
        env,
        n_steps=settings.rollout_steps,
        batch_size=batch_size,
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


def actor_of(model: PPO | SAC) -> SliceNetworks:
    """Return a model's networks from features to the outputs that a stored policy plays."""
    actor: Any = model.policy.actor
    if isinstance(model, PPO):
        return actor
    return actor.latent_pi
