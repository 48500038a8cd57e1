"""A Stable-Baselines3 policy for a whole slice, made of one small network that is applied to every sector."""

from __future__ import annotations

import copy
import warnings
from typing import Any, Literal, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import BernoulliDistribution, DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from scpf_env.envs import MAX_LOGIT, VIEW_RECORD, sector_space
from scpf_env.support import check_bool, suggest

EXPLORATIONS = ("bernoulli", "gaussian")
ASSISTED_BY_ROW_SHAPE = {sector_space(assisted).shape: assisted for assisted in (False, True)}


class PerSectorPolicy(ActorCriticPolicy):
    """An actor and a critic for PPO or A2C, for observations that have a row for each of the B sectors.

    The actor maps each row to that sector's action, with the same weights for all rows. So it learns one rule from B
    examples in every step, where `MlpPolicy` would have to learn B rules. The critic also applies one network to every
    row, and takes the mean. No weight depends on B, so `scpf_baselines.evaluate` can play the model with any number of
    sectors.

    Pass the arguments below, and any others of Stable-Baselines3's `ActorCriticPolicy`, in the model's `policy_kwargs`.
    If you give a features extractor of your own, it must keep a row for each sector.

    Args:
        exploration: with "bernoulli", each sector randomly admits either everyone or no one, with a learned
            probability. With "gaussian", noise is added to the actions. All sectors share its learned standard
            deviation, which starts at exp(`log_std_init`).
        temperature: with "bernoulli", the deterministic action divides each logit by this number. Training does not
            depend on it. At 1, a sector admits with the learned probability, which suits a policy that has converged.
            The default pushes the probabilities towards 0 and 1. That suits a policy whose probabilities are still near
            one half, as they are after training with PPO's small default learning rate.
        assisted: whether the environment was made with `assisted=True`, and so reads an action as a logit. The
            deterministic action of "bernoulli" depends on that. You need to give it only if a wrapper changes the
            length of the observation's rows.
        net_arch: the sizes of the hidden layers, for both the actor and the critic. The default is two layers of 32.

    Examples:
        >>> import scpf_agents, stable_baselines3
        >>> env = scpf_agents.SliceVecEnv("tiny", 8, seed=0, assisted=True, observation="sectors")
        >>> model = stable_baselines3.PPO(scpf_agents.PerSectorPolicy, env, n_steps=16).learn(256)
        >>> model.predict(env.reset())[0].shape
        (16, 4)
    """

    observation_space: spaces.Box
    action_space: spaces.Box
    assisted: bool | None = None  # for the pickles that lack it

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        activation_fn: type[nn.Module] = nn.ReLU,
        exploration: Literal["bernoulli", "gaussian"] = "bernoulli",
        temperature: float = 0.3,
        assisted: bool | None = None,
        **settings: Any,
    ) -> None:
        _check_spaces(observation_space, action_space)
        if exploration not in EXPLORATIONS:
            raise ValueError(f"unknown exploration {exploration!r}; {suggest(exploration, EXPLORATIONS)}")
        if not isinstance(temperature, int | float) or not temperature > 0:
            raise ValueError(f"temperature must be a number above 0, not {temperature!r}")
        if settings.get("use_sde"):
            raise ValueError('use_sde: PerSectorPolicy does not have it; use the exploration "gaussian"')
        if exploration == "bernoulli" and getattr(observation_space, VIEW_RECORD, {}).get("game") == "bidding":
            warnings.warn(
                'coins try only the most extreme bids; pass policy_kwargs={"exploration": "gaussian", '
                '"log_std_init": -1.8}',
                stacklevel=2,
            )
        if assisted is not None:
            self.assisted = check_bool(assisted, "assisted")
        elif exploration == "bernoulli" and _is_assisted(observation_space) is None:
            warnings.warn(
                "a wrapper has changed the observations, so PerSectorPolicy cannot tell whether the environment is "
                'assisted, and takes it that it is not; pass policy_kwargs={"assisted": True}, or False',
                stacklevel=2,
            )
        if net_arch is None:
            net_arch = [32, 32]
        self.exploration = exploration
        self.temperature = temperature
        settings.setdefault("features_extractor_class", KeepRows)
        super().__init__(observation_space, action_space, lr_schedule, net_arch, activation_fn, **settings)

    def for_sectors(self, sectors: int) -> Self:
        """Return a policy for this number of sectors that shares its weights with this one."""
        resized = copy.copy(self)
        resized.observation_space = _with_rows(self.observation_space, sectors)
        resized.action_space = _with_rows(self.action_space, sectors)
        return resized

    def _build(self, lr_schedule: Schedule) -> None:
        self._check_extractor()

        # Linear layers act on the last axis, so these map (n, B, F) to (n, B, hidden) with shared weights.
        self._build_mlp_extractor()
        self.action_net = nn.Linear(self.mlp_extractor.latent_dim_pi, 1)
        self.value_net = MeanValue(self.mlp_extractor.latent_dim_vf, 1)
        if self.exploration == "gaussian":
            self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))

        # Stable-Baselines3's usual gains. The actor's small one makes every sector start in the middle.
        if self.ortho_init:
            self.mlp_extractor.apply(lambda layer: self.init_weights(layer, gain=2**0.5))
            self.init_weights(self.action_net, gain=0.01)
            self.init_weights(self.value_net, gain=1)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _check_extractor(self) -> None:
        """Raise a ValueError unless the features extractor keeps a row for each sector."""
        extractor = self.features_extractor
        extractor.eval()  # so that this trial changes no running statistics
        with torch.no_grad():
            shape = tuple(extractor(torch.zeros(1, *self.observation_space.shape)).shape)
        extractor.train()
        expected = (1, self.observation_space.shape[0], self.features_dim)
        if shape != expected:
            raise ValueError(
                f"features_extractor_class: the extractor must keep a row for each sector, and so turn one observation "
                f"into the shape {expected}, not {shape}; apply its layers to the last axis only, and do not flatten"
            )

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        outputs = self.action_net(latent_pi).squeeze(-1)  # (n, B)
        if self.exploration == "gaussian":
            return DiagGaussianDistribution(outputs.shape[1]).proba_distribution(outputs, self.log_std)
        assisted = self.assisted
        if assisted is None:
            assisted = _is_assisted(self.observation_space)
        coins = Coins(self.action_space, self.temperature, takes_logits=bool(assisted))
        return coins.proba_distribution(outputs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"exploration": self.exploration, "temperature": self.temperature, "assisted": self.assisted}
        return super()._get_constructor_parameters() | own


class Coins(BernoulliDistribution):
    """A coin for each sector, which chooses between the lowest action and the highest.

    Args:
        space: of the actions.
        temperature: as in `PerSectorPolicy`.
        takes_logits: whether the environment reads an action as a scaled logit, as assisted ones do.
    """

    def __init__(self, space: spaces.Box, temperature: float, takes_logits: bool) -> None:
        super().__init__(space.shape[0])
        self._low = float(space.low[0])
        self._span = float(space.high[0]) - self._low
        self._temperature = temperature
        self._takes_logits = takes_logits

    def sample(self) -> Tensor:
        return self._low + self._span * super().sample()

    def log_prob(self, actions: Tensor) -> Tensor:
        return super().log_prob(((actions - self._low) / self._span).round())

    def mode(self) -> Tensor:
        """Return actions between the two sides, since a sector with many arrivals must be able to admit a part."""
        logits = self.distribution.logits / self._temperature
        if self._takes_logits:
            position = (1 + logits / MAX_LOGIT).clamp(0, 2) / 2
        else:
            position = logits.sigmoid()
        return self._low + self._span * position


class KeepRows(BaseFeaturesExtractor):
    """Leaves a table as it is, where the usual extractor would flatten it."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, features_dim=observation_space.shape[-1])

    def forward(self, observations: Tensor) -> Tensor:
        return observations


class MeanValue(nn.Linear):
    """From (n, B, hidden) to (n, 1): the mean of the sectors' values."""

    def forward(self, latent: Tensor) -> Tensor:
        return super().forward(latent.mean(dim=1))


def _check_spaces(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
    is_table = isinstance(observations, spaces.Box) and len(observations.shape) == 2
    if not is_table or not isinstance(actions, spaces.Box) or actions.shape != (observations.shape or ())[:1]:
        raise ValueError(
            f"PerSectorPolicy needs a row of observations and one continuous action for each sector, not the shapes "
            f'{observations.shape} and {actions.shape}; make an environment of slices with observation="sectors"'
        )


def _is_assisted(observations: spaces.Space[Any]) -> bool | None:
    """Return whether these are the observations of an assisted environment, or None if they are none of ours."""
    if hasattr(observations, VIEW_RECORD):
        return bool(getattr(observations, VIEW_RECORD).get("assisted", False))
    # Wrappers drop the record, but most keep the length of a row, by which `evaluate` also tells the view.
    return ASSISTED_BY_ROW_SHAPE.get((observations.shape or ())[1:])


def _with_rows(space: spaces.Box, rows: int) -> spaces.Box:
    """Return a space like this one, with another number of rows."""
    resized = spaces.Box(space.low[:1].repeat(rows, axis=0), space.high[:1].repeat(rows, axis=0))
    if hasattr(space, VIEW_RECORD):
        setattr(resized, VIEW_RECORD, getattr(space, VIEW_RECORD))
    return resized
