"""Actors and critics as torch modules. The actors' arithmetic is in `scpf_baselines.learned.forward`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from scpf_baselines.learned import F, Features, mlp_network
from scpf_env.support import Array


class Network(nn.Module):
    """Named weights, each a parameter times a fixed gain. Under Adam the gain is that weight's own learning rate."""

    def __init__(self, **weights: tuple[Tensor, float]) -> None:
        super().__init__()
        self._gains = {name: gain for name, (_, gain) in weights.items()}
        self.raw = nn.ParameterDict({name: start / gain for name, (start, gain) in weights.items()})

    def weights(self) -> dict[str, Tensor]:
        return {name: self.raw[name] * gain for name, gain in self._gains.items()}


def random_weights(inputs: int, outputs: int, scale: float = 1.0) -> Tensor:
    return torch.randn(inputs, outputs) * scale / inputs**0.5


class Mlp(Network):
    def __init__(self, inputs: int, outputs: int, hidden: int) -> None:
        super().__init__(
            first=(random_weights(inputs, hidden), 0.1),
            first_bias=(torch.zeros(hidden), 1),
            second=(random_weights(hidden, hidden, 2**0.5), 0.1),
            second_bias=(torch.zeros(hidden), 1),
            output=(random_weights(hidden, outputs, 0.01), 0.1),
            output_bias=(torch.zeros(outputs), 3),
        )

    def forward(self, features: Tensor) -> Tensor:
        return mlp_network(self.weights(), features, torch.relu_)


class Team(nn.Module):
    """One network for all rows, or one for each of `slices`, which then sees only that slice's rows."""

    def __init__(self, make: Callable[[], Network], features: Features, slices: Sequence[int] | None) -> None:
        super().__init__()
        self._members = [make() for _ in slices or [0]]
        self.members = nn.ModuleList(self._members)
        self._identity = [features.sectors * F + v for v in slices or []]

    def arrays(self) -> list[dict[str, Array]]:
        """A copy of each member's weights."""
        return [
            {name: weight.detach().numpy() for name, weight in member.weights().items()} for member in self._members
        ]

    def forward(self, features: Tensor) -> Tensor:
        if len(self.members) == 1:
            return self.members[0](features)
        rows = [features[:, column].nonzero()[:, 0] for column in self._identity]
        outputs = torch.cat([member(features[own]) for member, own in zip(self.members, rows, strict=True)])
        return outputs[torch.cat(rows).argsort()]
