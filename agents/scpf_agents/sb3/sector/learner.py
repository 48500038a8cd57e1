"""One run of PPO or SAC with the network "sector", advanced a rollout at a time."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from scpf_agents.checkpoints import model_seed, restore
from scpf_agents.means import Means
from scpf_agents.per_sector_policy import PerSectorPolicy
from scpf_agents.sb3.models import learn_one_rollout, make_sac, model_state
from scpf_agents.sb3.sector.games import TrainingGames
from scpf_agents.sb3.sector.independent import IndependentPolicy, WithSliceColumn
from scpf_agents.sb3.sector.rewards import NormalizeBySlice
from scpf_agents.sb3.sector.sac_networks import SacActor, SacCritic
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import Weights, per_sector_bytes
from scpf_env import Family, Scenario, Simulator, sample_scenario
from scpf_env.envs import Opponents
from scpf_env.support import Array, FloatArray

# A coin admits all of a sector's arrivals or none. With many of them that is so bursty that PPO learns to avoid the
# probabilities in between, which the best policy needs. Above this mean per sector and step, it explores by a Gaussian.
MAX_ARRIVALS_FOR_COIN = 2.0
GAUSSIAN_LOG_STD = -1.0  # at the start

# SAC's minibatch has about this many sectors' rows, so that a step costs little more on a large network.
SAC_BATCH_SECTORS = 2048
SAC_BATCH_RANGE = (64, 256)  # in whole observations


class PerSectorLearner:
    """Stock PPO with `PerSectorPolicy`, or SAC with networks of that form, on normalised rewards.

    Args:
        scenario: a scenario, or a family.
        settings: of the run.
        opponents: who plays the slices that do not learn.
        steps: those already spent.
    """

    exploring = True

    def __init__(
        self, scenario: Scenario | Family, settings: TrainingSettings, opponents: Opponents, steps: int = 0
    ) -> None:
        set_random_seed(model_seed(settings.seed, steps))
        self._settings = settings
        self._slices = settings.slices(scenario)
        self._plays_any_slice = settings.mode == "shared"
        self._members = 1
        if settings.mode == "independent":
            self._members = len(self._slices)

        self.games = TrainingGames(scenario, settings, opponents, steps)
        env: VecEnv = self.games
        if self._members > 1:
            env = WithSliceColumn(env, self._members)
        self._env = NormalizeBySlice(env, len(self._slices), settings.gamma)

        self.model: PPO | SAC
        if settings.algorithm == "ppo":
            self._exploration = _exploration_for(scenario, self._slices)
            self.model = self._make_ppo()
        else:
            self._exploration = "squashed"
            self.model = self._make_sac()

    def advance(self, progress: float) -> Means:
        """Play one rollout, learn from it, and return its means. `progress` is the part of the budget already spent."""
        settings = self._settings
        remaining = 1 - progress
        learn_one_rollout(
            self.model, settings.rollout_steps, settings.learning_rate * remaining, settings.entropy * remaining
        )
        return self.games.take_means()

    @property
    def current_prices(self) -> FloatArray:
        return self.games.median_prices()

    @property
    def diagnostics(self) -> dict[str, float]:
        return dict(self.model.logger.name_to_value)

    def policy_bytes(self) -> bytes:
        slices = None if self._plays_any_slice else self._slices
        members = [_as_weights(layers) for layers in self._actor_layers()]
        return per_sector_bytes(members, slices, self._exploration, assisted=self.games.assisted)

    def state(self) -> dict[str, Array]:
        return model_state(self.model) | self._env.state()

    def restore(self, saved: dict[str, Array]) -> None:
        restore(self.state(), saved)

    def _make_ppo(self) -> PPO:
        settings = self._settings

        # The stored policy's forward pass, `scpf_baselines.learned.per_sector`, is written for exactly these.
        policy_kwargs: dict[str, Any] = {
            "temperature": 1,
            "net_arch": [settings.hidden, settings.hidden],
            "activation_fn": nn.ReLU,
            "exploration": self._exploration,
            "log_std_init": GAUSSIAN_LOG_STD,
        }
        policy: Any = PerSectorPolicy
        if self._members > 1:
            policy = IndependentPolicy
            policy_kwargs |= {"table_space": self.games.observation_space, "num_slices": self._members}

        return PPO(
            policy,
            self._env,
            n_steps=settings.rollout_steps,
            batch_size=settings.rollout_steps * len(self._slices),  # so there are as many minibatches as games
            n_epochs=1,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            policy_kwargs=policy_kwargs,
            device="cpu",
        )

    def _make_sac(self) -> SAC:
        sectors, features = self.games.observation_space.shape or ()
        sizes = (sectors, features, self._settings.hidden or 0, self._members)
        actor = functools.partial(SacActor, *sizes)
        critic = functools.partial(SacCritic, *sizes)
        batch_size = int(np.clip(SAC_BATCH_SECTORS // sectors, *SAC_BATCH_RANGE))
        return make_sac(self._env, self._settings, actor, critic, batch_size=batch_size)

    def _actor_layers(self) -> list[list[nn.Module]]:
        """Return the layers of each member's actor, from its input to its output."""
        policy: Any = self.model.policy
        if isinstance(self.model, SAC):
            return [list(member) for member in policy.actor.latent_pi.members]
        members = [policy]
        if self._members > 1:
            members = policy.members
        return [[*member.mlp_extractor.policy_net, member.action_net] for member in members]


def _exploration_for(scenario: Scenario | Family, slices: list[int]) -> str:
    """Return `PerSectorPolicy`'s exploration. The sample's seed is fixed, so a resumed run gets the same answer."""
    if isinstance(scenario, Family):  # one draw stands for it, since each takes long to set up
        scenario = sample_scenario(scenario, 0, training=True)
    sample = Simulator(scenario, num_envs=8, seed=0).reset()
    if sample.sector_arrivals[:, slices].mean() > MAX_ARRIVALS_FOR_COIN:
        return "gaussian"
    return "bernoulli"


def _as_weights(layers: list[nn.Module]) -> Weights:
    """Return a copy of an actor's weights, as `scpf_baselines.learned.mlp_network` takes them."""
    linear_layers = [layer for layer in layers if isinstance(layer, nn.Linear)]
    weights = {}
    for name, layer in zip(("first", "second", "output"), linear_layers, strict=True):
        weights[name] = layer.weight.detach().numpy().T.copy()
        weights[f"{name}_bias"] = layer.bias.detach().numpy().copy()
    return weights
