"""What both learners need to stop and go on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from scpf_env.support import Array

NEVER = 2**62  # the length of an episode: each reset would start from another policy's steady state and bias the prices


def simulator_seed(seed: int, steps: int) -> int:
    """The first game's seed, for a run that starts or resumes at `steps`.

    Game i adds i. No two games of any runs share a seed, and all are above the 2**64 that evaluation stays under.
    """
    return ((seed + 1) << 64) + (steps << 16)


def model_seed(seed: int, steps: int) -> int:
    """Return the seed of a model's first weights and its exploration, for a run that starts or resumes at `steps`."""
    return int(np.random.SeedSequence([seed, steps]).generate_state(1)[0])


def adam_tensors(optimizers: Sequence[torch.optim.Optimizer]) -> dict[str, torch.Tensor]:
    """The optimizers' moments. Copying into these tensors restores them."""
    tensors: dict[str, torch.Tensor] = {}
    for i, optimizer in enumerate(optimizers):
        for j, weight in enumerate(weight for group in optimizer.param_groups for weight in group["params"]):
            if not (moments := optimizer.state[weight]):  # what Adam would itself create at its first step
                moments.update(
                    step=torch.zeros(()), exp_avg=torch.zeros_like(weight), exp_avg_sq=torch.zeros_like(weight)
                )
            tensors |= {f"adam.{i}.{j}.{name}": moment for name, moment in moments.items()}
    return tensors


def restore(live: dict[str, Array], saved: dict[str, Array]) -> None:
    if {name: array.shape for name, array in live.items()} != {name: array.shape for name, array in saved.items()}:
        raise ValueError("the checkpoint does not fit the run's settings; undo any edit to run.json or scenario.toml")
    for name, array in live.items():
        array[...] = saved[name]
