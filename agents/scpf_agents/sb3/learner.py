"""One run's Stable-Baselines3 algorithm, prices and simulator, advanced a rollout at a time."""

from __future__ import annotations

from typing import Any

import numpy as np
from stable_baselines3.common.utils import set_random_seed

from scpf_agents.checkpoints import NEVER, restore, simulator_seed
from scpf_agents.constraint import Prices, Trim
from scpf_agents.means import Means
from scpf_agents.sb3 import algorithms
from scpf_agents.sb3.experience import Experience
from scpf_agents.settings import TrainingSettings
from scpf_agents.vec_env import SliceVecEnv
from scpf_baselines.learned import TrainedPolicy, policy_bytes
from scpf_env import Scenario
from scpf_env.support import Array, FloatArray, ratio

TRIM_FROM, AVERAGE_FROM = 0.85, 0.89  # parts of the budget
WARM_UP = 2  # rollouts after a resume, for the network to fill as the policy would have it


class SB3Learner:
    """With Lagrangian prices, the policy is stored to play under `HoldTarget`.

    A run of format 1 or 2 ends as it was begun, with fixed weights and a `Trim`.
    """

    _trim: Trim | None = None

    def __init__(self, scenario: Scenario, settings: TrainingSettings, opponents: Any, steps: int = 0) -> None:
        self.scenario, self.settings, self.slices = scenario, settings, settings.slices(scenario)
        set_random_seed(int(np.random.SeedSequence([settings.seed, steps]).generate_state(1)[0]))
        game = SliceVecEnv(
            scenario,
            settings.games,
            [scenario.agents[v] for v in self.slices],
            opponents,
            max_cycles=NEVER,
            seed=simulator_seed(settings.seed, steps),
            prices=settings.prices,
            threads=settings.threads,
        )
        self._simulator = game.simulator
        self._env = Experience(game, self.slices, adds_arrivals=settings.algorithm == "ppo")
        self.model = algorithms.build(self._env, settings, self.slices)
        self.prices = Prices(game.simulator.prices[self.slices])
        self.exploring = True
        self._begin(warm_up=0)

    def advance(self, progress: float) -> Means:
        """Play one rollout and learn from it. `progress` is the part of the budget that was spent before."""
        settings = self.settings
        learning = TRIM_FROM if self._trim and settings.lagrangian else 1.0
        if self._trim and progress >= learning:
            self.exploring, elasticity = False, self._play()
            means = self._env.means.take()
            self._trim.update(means.excess, elasticity, average=progress >= AVERAGE_FROM)
            return means

        if self._trim:  # a finished run that is given more steps starts its trim anew
            self._trim = Trim(len(self.slices))
        self._schedule(progress / learning)
        self.model.learn(self._env.num_envs * settings.rollout_steps, reset_num_timesteps=False, log_interval=NEVER)
        means = self._env.means.take()
        if settings.lagrangian:
            self.prices.update(means.excess)
        return means

    def policy(self, offsets: FloatArray | None = None) -> TrainedPolicy:
        """The policy to ship if training ended now."""
        members = algorithms.actor_of(self.model).arrays()
        if offsets is None:
            offsets = self._trim.best() if self._trim else np.zeros(len(self.slices))
        return TrainedPolicy(self.scenario, self.settings.network, self.slices, members, offsets)

    def policy_bytes(self) -> bytes:
        return policy_bytes(self.policy(), self.scenario, held=self.settings.lagrangian and not self._trim)

    @property
    def current_prices(self) -> FloatArray:
        return self.prices.current.copy()

    @property
    def diagnostics(self) -> dict[str, float]:
        return dict(self.model.logger.name_to_value) if self.exploring else {}

    def state(self) -> dict[str, Array]:
        """All that a resumed run needs, as views of the live arrays."""
        model = {name: tensor.numpy() for name, tensor in algorithms.tensors_of(self.model).items()}
        parts = {
            "model": model,
            "prices": self.prices.state(),
            "trim": self._trim.state() if self._trim else {},
            "rewards": self._env.state(),
        }
        return {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    def restore(self, saved: dict[str, Array]) -> None:
        self._trim = Trim(len(self.slices)) if "trim.current" in saved else None
        restore(self.state(), saved)
        self._begin(WARM_UP)

    def _begin(self, warm_up: int) -> None:
        self._env.reset()
        for _ in range(warm_up):
            self._play()
            self._env.means.take()
        # With a last observation at hand, the algorithm goes on from here and does not reset.
        self.model._last_obs = self._env.inputs()
        self.model._last_episode_starts = np.zeros(self._env.num_envs, bool)

    def _schedule(self, progress: float) -> None:
        settings, prices = self.settings, self._simulator.prices
        prices[self.slices] = self.prices.current
        self._simulator.prices = prices
        rate = settings.learning_rate * min(1, 2 * (1 - progress))
        self.model.lr_schedule = lambda _: rate
        if settings.algorithm == "ppo":
            self.model.ent_coef = settings.entropy * (1 - progress)

    def _play(self) -> FloatArray:
        """One rollout of the deterministic policy. Returns d log(admitted traffic) / d offset for each slice."""
        policy, env = self.policy(self._trim.current if self._trim else None), self._env
        sums = np.zeros((2, env.num_envs))
        for _ in range(self.settings.rollout_steps):
            admission = policy(env.observations)
            admitted = admission * env.observations[:, env.features.layout["arrivals"]]
            sums += (2 * admitted * (1 - admission)).sum(axis=1), admitted.sum(axis=1)
            env.play(admission)
        slope, total = sums.reshape(2, -1, len(self.slices)).sum(axis=1)
        return ratio(slope, total)
