"""What PPO and SAC need only to resume a run of format 1, 2 or 3. No new run comes here.

A stored run ends as it began. Those runs trained as the network "mlp" still does, with two differences:

- Their network "sector" had one hidden layer, and a bias for each slice, period and sector.
- In formats 1 and 2 the stored policy had no hold. A `Trim` put it on its target in the last part of the budget.

`scpf_baselines.learned.old_runs` has that network's arithmetic, which also plays the runs.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from scpf_agents.means import Means
from scpf_agents.sb3.mlp.learner import MlpLearner
from scpf_agents.sb3.mlp.modules import Network, random_weights
from scpf_baselines.learned import F, Features, TrainedPolicy, policy_bytes, sector_hidden, sector_network, split
from scpf_env.support import Array, FloatArray, ratio

TRIM_FROM = 0.85  # of the budget: learning ends, and the trim begins
AVERAGE_FROM = 0.89  # of the budget: the trim's offsets are averaged from here on
AIM = 0.997  # of the target: leaves room for the sampling error of the trim
MAX_OFFSET = 10.0


class OldRunLearner(MlpLearner):
    """Goes on from a checkpoint of format 1, 2 or 3."""

    _trim: Trim | None = None  # only in formats 1 and 2

    def advance(self, progress: float) -> Means:
        if self._trim is None or not self.settings.lagrangian:
            return super().advance(progress)
        if progress < TRIM_FROM:
            self._trim = Trim(len(self.slices))  # a finished run that is given more steps starts its trim anew
            return super().advance(progress / TRIM_FROM)

        self.exploring = False
        elasticity = self._measure_elasticity()
        means = self._env.means.take()
        self._trim.update(means.excess, elasticity, average=progress >= AVERAGE_FROM)
        return means

    def policy_bytes(self) -> bytes:
        if self._trim is None:
            return super().policy_bytes()
        policy = self.policy()
        policy.offsets = self._trim.best()
        return policy_bytes(policy, self.scenario, held=False)

    def state(self) -> dict[str, Array]:
        if self._trim is None:
            return super().state()
        return super().state() | self._trim.state()

    def restore(self, saved: dict[str, Array]) -> None:
        if "trim.current" in saved:
            self._trim = Trim(len(self.slices))
        super().restore(saved)

    def _networks(self) -> tuple[Callable[[], Network], Callable[[], Network]]:
        if self.settings.network == "mlp":
            return super()._networks()
        sizes = (self._env.features, self.settings.hidden or 0)
        return functools.partial(SectorActor, *sizes), functools.partial(SectorCritic, *sizes)

    def _policy_in_play(self) -> TrainedPolicy:
        policy = self.policy()
        if self._trim is not None:
            policy.offsets = self._trim.current
        return policy

    def _measure_elasticity(self) -> FloatArray:
        """Play one rollout without learning, and return d log(admitted traffic) / d offset for each slice."""
        env = self._env
        policy = self._policy_in_play()
        slope = np.zeros(env.num_envs)
        total = np.zeros(env.num_envs)
        for _ in range(self.settings.rollout_steps):
            admission = policy(env.observations)
            admitted = admission * env.observations[:, env.features.layout["arrivals"]]
            slope += (2 * admitted * (1 - admission)).sum(axis=1)  # since the admission is sigmoid(2 · output)
            total += admitted.sum(axis=1)
            env.play(admission)

        by_slice = (-1, len(self.slices))
        return ratio(slope.reshape(by_slice).sum(axis=0), total.reshape(by_slice).sum(axis=0))


class SectorActor(Network):
    """(n, B): the weights of `sector_network`."""

    def __init__(self, features: Features, hidden: int) -> None:
        super().__init__(
            local=(random_weights(F, hidden), 1),
            context=(torch.randn(features.context, hidden) * 0.3, 1),
            output=(torch.zeros(hidden), 1),
            table=(torch.zeros(features.slots, features.sectors), 5),
            level=(torch.zeros(features.slots, 1), 3),
        )

    def forward(self, features: Tensor) -> Tensor:
        return sector_network(self.weights(), features, torch.relu_)


class SectorCritic(Network):
    """(n, B): the value of each sector's rewards, from one small network that all sectors share.

    Besides a sector's features it reads a learned mix of all sectors' users and weight, and two learned constants.
    """

    def __init__(self, features: Features, hidden: int) -> None:
        sectors = features.sectors
        slots = features.slots
        super().__init__(
            local=(random_weights(F + 4, hidden), 2),
            context=(torch.randn(features.context, hidden) * 0.3, 2),
            mix=(torch.zeros(2, sectors, sectors), 0.3),
            constants=(torch.zeros(slots, 2 * sectors), 3),
            output=(torch.zeros(hidden), 2),
            table=(torch.zeros(slots, sectors), 3),
        )

    def forward(self, features: Tensor) -> Tensor:
        weights = self.weights()
        slots, sectors = weights["table"].shape
        local, context = split(features, sectors)
        one_hot = context[:, :slots]

        # Four more inputs for each sector: the mixes of its first two features, and the constants.
        users_and_weight = local[..., :2].permute(2, 0, 1).contiguous()
        mixed = (users_and_weight @ weights["mix"]).permute(1, 2, 0)
        constants = (one_hot @ weights["constants"]).view(-1, sectors, 2)
        inputs = torch.cat([local, mixed, constants], dim=2)

        hidden = sector_hidden(weights, inputs, context, torch.relu_)
        return hidden @ weights["output"] + one_hot @ weights["table"]


class Trim:
    """One offset on each slice's output that puts the deterministic policy at its target, in runs of format 1 or 2.

    Prices hold the target for the policy that explores, and the one that is shipped does not explore. The offset is
    the root of BTD(offset) = AIM · target, by stochastic approximation with averaged iterates (Polyak–Ruppert).
    """

    def __init__(self, slices: int) -> None:
        self.current = np.zeros(slices)
        self._sum = np.zeros(slices)
        self._count = np.zeros(1)

    def update(self, excess: FloatArray, elasticity: FloatArray, *, average: bool) -> None:
        """Take a damped Newton step. `elasticity` is d log(admitted traffic) / d offset, which BTD roughly follows."""
        btd_over_aim = (1 + excess).clip(0.1, 10) / AIM
        step = 0.9 * np.log(btd_over_aim) / elasticity.clip(0.05)
        self.current[:] = (self.current - step.clip(-0.5, 0.5)).clip(-MAX_OFFSET, MAX_OFFSET)
        if average:
            self._sum += self.current
            self._count += 1
        else:
            self._sum[:] = 0
            self._count[:] = 0

    def best(self) -> FloatArray:
        """Return the offsets to store: the mean of those that were averaged, or else the latest."""
        if self._count[0]:
            return self._sum / self._count
        return self.current.copy()

    def state(self) -> dict[str, Array]:
        return {"trim.current": self.current, "trim.sum": self._sum, "trim.count": self._count}
