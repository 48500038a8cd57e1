"""Fitting a policy's network to the returns, by weighted least squares."""

from __future__ import annotations

import torch

from scpf_agents.checkpoints import adam_tensors
from scpf_agents.marginal.returns import Examples
from scpf_baselines.learned import CONSTANTS, Inputs, Weights, network
from scpf_env.support import Array


class Regression:
    """Trains one network with Adam. Its tensors share the arrays of `weights`, so the policy sees every step."""

    def __init__(self, weights: Weights) -> None:
        self._weights = {name: torch.from_numpy(weights[name]).requires_grad_() for name in sorted(weights)}
        self._optimizer = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99), fused=True)

    def learn(self, examples: Examples, batches: list[Array], learning_rate: float) -> None:
        """Take a gradient step for each batch of indices into `examples`."""
        self._optimizer.param_groups[0]["lr"] = learning_rate
        for rows in batches:
            # The network wants the features first, and then the rows.
            inputs = Inputs(
                local=torch.from_numpy(examples.local[rows]).transpose(0, 1),
                context=torch.from_numpy(examples.context[rows]).transpose(0, 1),
                slots=torch.from_numpy(examples.slots[rows]).transpose(0, 1),
            )
            costs = torch.from_numpy(examples.costs[rows])
            weights = torch.from_numpy(examples.weights[rows])

            predicted = network(self._weights, inputs, torch.relu_)[0]
            loss = (weights * (predicted - costs) ** 2).mean()
            self._optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._weights.values(), CONSTANTS.max_gradient)
            self._optimizer.step()

    def state(self) -> dict[str, Array]:
        """Return views of the weights and of Adam's moments, but for the empty ones."""
        tensors = self._weights | adam_tensors([self._optimizer])
        return {name: tensor.detach().numpy() for name, tensor in tensors.items() if tensor.numel() > 0}
