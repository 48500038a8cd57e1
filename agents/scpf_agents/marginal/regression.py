"""Fitting the predicted cost of a new user to what lucky admissions turn out to earn.

Whether a user arrives, and whether it is then admitted, is chance. So the users admitted in a sector less their
expected number, its *luck*, is an experiment that the environment runs at every step, and the slice's advantage
regressed on luck is a user's marginal value. No exploration has to be added. A critic for each sector's own rewards
supplies the advantages, and what the luck of other sectors and later steps explains is taken out of them, as in direct
advantage estimation (Pan et al., 2022). Shapes use n rows, T steps and B sectors.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from scpf_agents.marginal.rollout import Rollout
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import CONTEXT, LOCAL, Inputs, Weights, network
from scpf_env.support import Array, FloatArray

MINIBATCH = 128  # steps
MARGIN = 0.2  # users whose marginal value is further than this from 0 count for less, since their case is clear
SLACK = 0.1  # a slice that blocks less than this has room to spare, so its delays and its samples count for less
NEAR = 1e-4  # a neighbour with this closeness gets full credit
# Learning rates, relative to the setting. A table's entry is fitted to one sector's luck alone, so it moves slowly.
ACTOR_RATE, TABLE_RATE, CRITIC_RATE = 0.15, 0.04, 2.0
_OWN, _NEAR_OWN = map(list(LOCAL).index, ("own", "neighbours_own"))
_FIRST_SLOW = list(LOCAL).index("near_usual_pressure"), list(CONTEXT).index("usual_spillover")


class Regression:
    """An actor, its critic and their optimizer, for the rows of `team` slices of each game."""

    def __init__(
        self, actor: Weights, critic: Weights, near: FloatArray, team: int, settings: TrainingSettings
    ) -> None:
        self._team, self._settings = team, settings
        self._actor, self._critic = (
            {name: torch.tensor(array, requires_grad=True) for name, array in weights.items()}
            for weights in (actor, critic)
        )
        shared = [weight for name, weight in self._actor.items() if name != "table"]
        groups = [{"params": weights} for weights in (shared, [self._actor["table"]], [*self._critic.values()])]
        self.optimizer = torch.optim.Adam(groups, betas=(0.9, 0.99), fused=True)
        self._near = torch.tensor((np.eye(len(near)) + near / NEAR).clip(0, 1).T, dtype=torch.float32)
        later = torch.arange(settings.rollout_steps)
        self._trace = ((settings.gamma * settings.gae_lambda) ** (later - later[:, None]).clamp(min=0)).triu()

    def weights(self) -> dict[str, Array]:
        return {name: weight.detach().numpy().copy() for name, weight in self._actor.items()}

    def tensors(self) -> dict[str, Tensor]:
        networks = {"actor": self._actor, "critic": self._critic}
        return {f"{kind}.{name}": weight.detach() for kind, each in networks.items() for name, weight in each.items()}

    def learn(self, rollout: Rollout, rows: Array, actor_rate: float, critic_rate: float) -> None:
        """One pass over `rows`, (games, team)."""
        rates = ACTOR_RATE * actor_rate, TABLE_RATE * actor_rate, CRITIC_RATE * critic_rate
        for group, rate in zip(self.optimizer.param_groups, rates, strict=True):
            group["lr"] = rate
        for batch in np.array_split(rows, math.ceil(len(rows) / max(MINIBATCH // self._settings.rollout_steps, 1))):
            own = batch.ravel()
            inputs = Inputs._make(torch.from_numpy(part.take(own, axis=1)) for part in rollout.inputs)
            self.optimizer.zero_grad()
            self._loss(inputs, *(torch.from_numpy(part[own]) for part in rollout[1:])).backward()
            self.optimizer.step()

    def _loss(
        self, inputs: Inputs, rewards: Tensor, luck: Tensor, crowded: Tensor, alike: Tensor, *by_row: Tensor
    ) -> Tensor:
        """A surrogate whose gradient is that of the two least-squares fits."""
        threshold, target, stay, blocking = (part[:, None, None] for part in by_row)
        binds = (blocking / SLACK).clamp(max=1)
        gamma, size = self._settings.gamma, target.clamp(min=1)  # a sector holds a few tenths of `size` users
        life = 1 / (1 - gamma * (1 - 1 / stay.clamp(min=1)))  # a stay's discounted length, the unit of values
        value = size * self._values(inputs)
        marginal = 1 - _over_time(self._actor, inputs)[0, :, :-1] / threshold - crowded
        with torch.no_grad():
            errors = rewards / life + gamma * value[:, 1:] - value[:, :-1] - luck * marginal
            # Only changes matter, so the critic is spared the level of a sector's rewards.
            unexplained = self._trace @ (errors - alike @ errors)
            others = self._of_team_mates(unexplained * binds, life)
            others *= (2 / threshold).clamp(max=1)  # like its own costs, these shrink as a slice's threshold rises
            weighted = luck * binds.clamp(min=0.05) / (1 + (marginal / MARGIN) ** 2)
            credit = self._credit(unexplained + others, luck, weighted)
        changes = value[:, :-1] - alike @ value[:, :-1]
        return -(credit * marginal / size.sqrt()).mean() - (unexplained * changes / size**1.5).mean()

    def _values(self, inputs: Inputs) -> Tensor:
        """(n, T + 1, B): a constant, plus what the users here and those who may come from nearby will earn here.

        Slow averages are held at their first values. The critic would otherwise credit an admission with moving them,
        although they only betray what kind of sector this is.
        """
        local, context = inputs.local.clone(), inputs.context.clone()
        for held, given, first in zip((local, context), inputs[:2], _FIRST_SLOW, strict=True):
            held[first:] = given[first:, :, :1]
        slots = inputs.slots[..., :1].expand_as(inputs.slots)
        constant, here, nearby = _over_time(self._critic, Inputs(local, context, slots))
        return constant + here * (local[_OWN] + LOCAL["own"]) + nearby * (local[_NEAR_OWN] + LOCAL["neighbours_own"])

    def _of_team_mates(self, advantage: Tensor, worth: Tensor) -> Tensor:
        """The part `consideration` of the other learning slices' advantages, in each row's own units."""
        each = (advantage * worth).unflatten(0, (-1, self._team))
        return (self._settings.consideration or 0) * (each.sum(dim=1, keepdim=True) - each).flatten(0, 1) / worth

    def _credit(self, advantage: Tensor, luck: Tensor, weighted: Tensor) -> Tensor:
        """Each sector's luck times the slice's advantage, with most of the noise of distant sectors removed.

        A user affects distant sectors through the slice's total alone, which is the same wherever it is admitted. So
        that part is estimated once, from all sectors' luck together.
        """
        near = advantage @ self._near
        far, variance = advantage.sum(dim=-1, keepdim=True) - near, weighted * luck
        per_user = (weighted * far).sum(dim=-1, keepdim=True) / (variance.sum(dim=-1, keepdim=True) + 1e-6)
        return weighted * near + variance * per_user


def _over_time(weights: Weights, inputs: Inputs) -> Tensor:
    flat = Inputs._make(part.flatten(1, 2) for part in inputs)
    return network(weights, flat, torch.relu_).unflatten(1, inputs.local.shape[1:3])
