"""What all learners need to stop and go on: seeds for each start, and their state as arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from scpf_env.support import Array

# The length of an episode that never ends. A reset would start from another policy's steady state, and bias the prices.
NEVER = 2**62


def simulator_seed(seed: int, steps: int) -> int:
    """Return the first game's seed, for a run that starts or resumes at `steps`.

    Game i adds i. No two games of any runs share a seed, and all are above the 2**64 that evaluation stays under.
    """
    return ((seed + 1) << 64) + (steps << 16)


def model_seed(seed: int, steps: int) -> int:
    """Return the seed of a model's first weights and its exploration, for a run that starts or resumes at `steps`."""
    return int(np.random.SeedSequence([seed, steps]).generate_state(1)[0])


def adam_tensors(optimizers: Sequence[torch.optim.Optimizer]) -> dict[str, torch.Tensor]:
    """Return the optimizers' moments, by optimizer and weight. Copying into these tensors restores them."""
    tensors = {}
    for optimizer_index, optimizer in enumerate(optimizers):
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        for weight_index, weight in enumerate(weights):
            moments = optimizer.state[weight]
            if not moments:  # Adam creates these at its first step, but a checkpoint is restored before that
                moments["step"] = torch.zeros(())
                moments["exp_avg"] = torch.zeros_like(weight)
                moments["exp_avg_sq"] = torch.zeros_like(weight)
            for name, moment in moments.items():
                tensors[f"adam.{optimizer_index}.{weight_index}.{name}"] = moment
    return tensors


def restore(live: dict[str, Array], saved: dict[str, Array]) -> None:
    """Copy a checkpoint's arrays into a learner's, which must have the same names and shapes."""
    live_shapes = {name: array.shape for name, array in live.items()}
    saved_shapes = {name: array.shape for name, array in saved.items()}
    if live_shapes != saved_shapes:
        raise ValueError("the checkpoint does not fit the run's settings; undo any edit to run.json or scenario.toml")
    for name, array in live.items():
        array[...] = saved[name]
