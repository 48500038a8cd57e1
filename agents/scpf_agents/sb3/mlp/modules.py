"""Actors and critics as torch modules. The actors' arithmetic is in `scpf_baselines.learned.forward`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from scpf_baselines.learned import F, Features, mlp_network
from scpf_env.support import Array


class Network(nn.Module):
    """Named weights, each a parameter times a fixed gain. Under Adam the gain is that weight's own learning rate.

    Args:
        **weights: by name, a weight's first value and its gain.
    """

    def __init__(self, **weights: tuple[Tensor, float]) -> None:
        super().__init__()
        self._gains = {name: gain for name, (_, gain) in weights.items()}
        self.raw = nn.ParameterDict({name: start / gain for name, (start, gain) in weights.items()})

    def weights(self) -> dict[str, Tensor]:
        """Return each parameter times its gain."""
        return {name: self.raw[name] * gain for name, gain in self._gains.items()}


def random_weights(inputs: int, outputs: int, scale: float = 1.0) -> Tensor:
    """Return the first weights of a layer, whose outputs then have about `scale` times the spread of its inputs."""
    return torch.randn(inputs, outputs) * scale / inputs**0.5


class Mlp(Network):
    """Two fully connected hidden layers. The outputs start near 0, at which an actor admits half of all arrivals."""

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


class SliceNetworks(nn.Module):
    """One network for all rows, or one for each of some slices, which then sees only that slice's rows.

    Args:
        make: makes one network.
        features: says where a row tells whose it is.
        slices: the indices of the slices with a network each, or None for one network.
    """

    def __init__(self, make: Callable[[], Network], features: Features, slices: Sequence[int] | None) -> None:
        super().__init__()
        if slices is None:
            self._networks = [make()]
        else:
            self._networks = [make() for _ in slices]
            self._identity_columns = [features.sectors * F + v for v in slices]
        self.members = nn.ModuleList(self._networks)  # so that torch finds their weights

    def arrays(self) -> list[dict[str, Array]]:
        """Return a copy of each network's weights."""
        copies = []
        for network in self._networks:
            copies.append({name: weight.detach().numpy() for name, weight in network.weights().items()})
        return copies

    def forward(self, features: Tensor) -> Tensor:
        if len(self._networks) == 1:
            return self._networks[0](features)

        rows = []
        outputs = []
        for network, column in zip(self._networks, self._identity_columns, strict=True):
            own_rows = features[:, column].nonzero()[:, 0]
            rows.append(own_rows)
            outputs.append(network(features[own_rows]))
        original_order = torch.cat(rows).argsort()
        return torch.cat(outputs)[original_order]
