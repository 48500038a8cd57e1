"""Fitting a policy's network to the returns, by weighted least squares."""

from __future__ import annotations

import torch

from scpf_agents.checkpoints import adam_tensors
from scpf_agents.marginal.returns import Examples
from scpf_baselines.learned import CONSTANTS, Inputs, Weights, network
from scpf_env.support import Array


class Regression:
    """Changes the arrays of `weights` in place."""

    def __init__(self, weights: Weights) -> None:
        self._weights = {name: torch.from_numpy(weights[name]).requires_grad_() for name in sorted(weights)}
        self._optimizer = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99), fused=True)

    def learn(self, examples: Examples, batches: list[Array], rate: float) -> None:
        """Take a gradient step for each batch of indices into `examples`."""
        self._optimizer.param_groups[0]["lr"] = rate
        for batch in batches:
            *inputs, costs, weights = (torch.from_numpy(part[batch]) for part in examples)
            predicted = network(self._weights, Inputs._make(part.transpose(0, 1) for part in inputs), torch.relu_)[0]
            self._optimizer.zero_grad()
            (weights * (predicted - costs) ** 2).mean().backward()
            torch.nn.utils.clip_grad_norm_(self._weights.values(), CONSTANTS.max_gradient)
            self._optimizer.step()

    def state(self) -> dict[str, Array]:
        tensors = self._weights | adam_tensors([self._optimizer])
        return {name: tensor.detach().numpy() for name, tensor in tensors.items() if tensor.numel()}
