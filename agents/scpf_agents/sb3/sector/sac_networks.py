"""SAC's actor and critic, in the form of `PerSectorPolicy`'s, which itself serves only PPO and A2C.

Shapes use n rows, B sectors and F features of a sector. SAC hands its networks flattened tables, (n, B · F).
"""

from __future__ import annotations

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from scpf_agents.sb3.sector.independent import by_slice


class SacActor(nn.Module):
    """Maps each sector's row to the mean of that sector's action, (n, B). It has a network for each of `members`."""

    def __init__(self, sectors: int, features: int, hidden: int, members: int) -> None:
        super().__init__()
        self._sectors = sectors
        self.members = nn.ModuleList(_two_hidden_layers(features, hidden) for _ in range(members))

    def forward(self, flattened: Tensor) -> Tensor:
        tables = flattened.unflatten(1, (self._sectors, -1))
        return by_slice(list(self.members), tables).squeeze(-1)


class SacCritic(nn.Module):
    """Values each sector's row and action alike, and returns their mean, (n, 1)."""

    def __init__(self, sectors: int, features: int, hidden: int, members: int) -> None:
        super().__init__()
        self._sectors = sectors
        self.members = nn.ModuleList(_two_hidden_layers(1 + features, hidden) for _ in range(members))

    def forward(self, flattened_then_actions: Tensor) -> Tensor:
        tables = flattened_then_actions[:, : -self._sectors].unflatten(1, (self._sectors, -1))
        actions = flattened_then_actions[:, -self._sectors :]
        rows = torch.cat([actions[..., None], tables], dim=-1)  # in front, so that any slice column stays last
        return by_slice(list(self.members), rows).mean(dim=1)


def _two_hidden_layers(inputs: int, hidden: int) -> nn.Sequential:
    return nn.Sequential(*create_mlp(inputs, 1, [hidden, hidden], nn.ReLU))
