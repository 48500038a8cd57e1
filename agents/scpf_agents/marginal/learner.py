"""One run of the marginal-value learner, advanced a rollout at a time."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from scpf_agents.checkpoints import NEVER, adam_tensors, restore, simulator_seed
from scpf_agents.marginal.regression import Regression
from scpf_agents.marginal.rollout import Collector, Rollout
from scpf_agents.means import Means
from scpf_agents.settings import TrainingSettings
from scpf_baselines.policies import MarginalPolicy, Weights, count_slots, policy_bytes, rule_weights
from scpf_env import Family, Scenario, Simulator
from scpf_env.envs import Episodes, OfEachDraw, Players
from scpf_env.model import closeness
from scpf_env.support import Array, FloatArray

WARM_UP = 12_000  # steps over which the actor starts to learn, while the critic finds its feet
HOTTEST, COOL_BY = 0.04, 0.85  # the policy's first temperature, and the part of the budget by which it has its last
CRITIC_UNITS = 8


class MarginalLearner:
    """Learns from one rollout while a second thread plays the next, so results do not depend on the cores.

    Args:
        game: a scenario, or a family. On a family the policy gets nothing that is tied to one network.
        settings: of the run.
        opponents: who plays the slices that do not learn.
        steps: those already spent.
        start: the weights to start from; by default those of `adaptive`.
    """

    exploring = True

    def __init__(
        self,
        game: Scenario | Family,
        settings: TrainingSettings,
        opponents: Players | OfEachDraw | None,
        steps: int = 0,
        start: list[Weights] | None = None,
    ) -> None:
        simulator = Simulator(game, settings.games, simulator_seed(settings.seed, steps), threads=settings.threads)
        self._scenario, self._settings, self._steps = simulator.scenario, settings, steps
        self._slices, self._is_general = settings.slices(game), isinstance(game, Family)
        episodes = Episodes(simulator, NEVER, None, [game.agents[v] for v in self._slices], opponents)
        self._collector = Collector(episodes, settings.rollout_steps)
        rows = np.arange(settings.games * len(self._slices)).reshape(settings.games, -1)
        self._teams = np.split(rows, len(self._slices), axis=1) if settings.mode == "independent" else [rows]
        rng, near = np.random.default_rng(settings.seed), closeness(self._scenario)
        self._regressions = [
            Regression(
                *self._first_weights(rng, start[i % len(start)] if start else None), near, team.shape[1], settings
            )
            for i, team in enumerate(self._teams)
        ]
        self._pending: Rollout | None = None
        self._prices = np.full(len(self._slices), np.nan)

    def advance(self, progress: float) -> Means:
        """Play one rollout, and learn from the one before. `progress` is the part of the budget already spent."""
        settings, policy = self._settings, self.policy()
        policy.temperature = HOTTEST * (policy.temperature / HOTTEST) ** min(progress / COOL_BY, 1)
        rate = settings.learning_rate * min(1, 1.2 * (1 - progress))
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(self._collector.collect, policy)
            for regression, rows in zip(self._regressions, self._teams, strict=True):
                if self._pending:
                    regression.learn(self._pending, rows, rate * min(self._steps / WARM_UP, 1) ** 2, rate)
            self._pending, means = playing.result()
        self._steps += settings.games * settings.rollout_steps
        self._prices = 1 / np.maximum(self._pending.threshold.reshape(settings.games, -1).mean(axis=0) - 1, 0.01)
        return means

    @property
    def current_prices(self) -> FloatArray:
        return self._prices.astype(float)

    @property
    def diagnostics(self) -> dict[str, float]:
        return {}

    def policy(self) -> MarginalPolicy:
        """The policy to ship if training ended now."""
        members, survey = [regression.weights() for regression in self._regressions], self._collector.survey
        return MarginalPolicy(self._scenario, self._slices, members, survey.calibration() if survey else None)

    def policy_bytes(self) -> bytes:
        return policy_bytes(self.policy(), self._scenario)

    def state(self) -> dict[str, Array]:
        """All that a resumed run needs, as views of the live arrays."""
        survey = self._collector.survey
        state = {f"survey.{name}": array for name, array in (survey.state() if survey else {}).items()}
        for i, regression in enumerate(self._regressions):
            tensors = regression.tensors() | adam_tensors([regression.optimizer])
            state |= {f"{i}.{name}": tensor.numpy() for name, tensor in tensors.items() if tensor.numel()}
        return state

    def restore(self, saved: dict[str, Array]) -> None:
        restore(self.state(), saved)

    def _first_weights(self, rng: np.random.Generator, start: Weights | None) -> tuple[Weights, Weights]:
        slots, sectors = (0, 0) if self._is_general else (count_slots(self._scenario), self._scenario.num_sectors)
        actor, critic = (rule_weights(slots, sectors, units) for units in (self._settings.hidden or 0, CRITIC_UNITS))
        for name in ("output", "linear", "level", "slot_level", "constant", "table"):
            critic[name] = np.zeros((3, *critic[name].shape[1:]), np.float32)
        for weights in (actor, critic):
            for name in ("local", "context", "slot", "bias"):
                weights[name][:] = 0.3 * rng.standard_normal(weights[name].shape)
        if start:
            actor["slot"][:] = 0
            fits = all(start[name].shape == array.shape for name, array in actor.items())
            actor |= {name: start[name] for name in actor if fits or name not in ("slot", "slot_level", "table")}
        return actor, critic
