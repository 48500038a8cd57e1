"""One run of the marginal-value learner, advanced a rollout at a time."""

from __future__ import annotations

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from scpf_agents.checkpoints import NEVER, adam_tensors, restore, simulator_seed
from scpf_agents.marginal.guide import Examples, Guide, examples_of
from scpf_agents.marginal.regression import Regression
from scpf_agents.marginal.rollout import Collector, Rollout
from scpf_agents.marginal.scouting import Scouts
from scpf_agents.means import Means
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import MarginalPolicy, Weights, count_slots, policy_bytes, rule_weights
from scpf_env import Family, Scenario, Simulator
from scpf_env.envs import Episodes, OfEachDraw, Players
from scpf_env.model import closeness
from scpf_env.support import Array, FloatArray

SCOUTING = 0.05  # the part of the budget that goes to `Scouts`, on a single scenario
EPISODE, SCOUTED = 384, 96  # steps on one draw of a family, and then of its scouts
WARM_UP = 12_000  # steps over which the actor starts to learn, while the critic finds its feet
HOTTEST, COOL_BY = 0.04, 0.85  # the policy's first temperature, and the part of the budget by which it has its last
CRITIC_UNITS = 8


class MarginalLearner:
    """Learns from one rollout while a second thread plays the next, so results do not depend on the cores.

    Some rollouts go to `Scouts`. On a scenario they come first, and the policy keeps what they find. On a family they
    end each episode, and what they find teaches a `Guide`.

    Args:
        game: a scenario, or a family. On a family the policy gets nothing that is tied to one network.
        settings: of the run.
        opponents: who plays the slices that do not learn.
        steps: those already spent.
        start: the weights to start from; by default those of a plain rule.
    """

    exploring, scouting = True, False

    def __init__(
        self,
        game: Scenario | Family,
        settings: TrainingSettings,
        opponents: Players | OfEachDraw | None,
        steps: int = 0,
        start: list[Weights] | None = None,
    ) -> None:
        simulator = Simulator(game, settings.games, simulator_seed(settings.seed, steps), threads=settings.threads)
        self._scenario, self._settings = simulator.scenario, settings
        self._slices, self._is_general = settings.slices(game), isinstance(game, Family)
        episodes = Episodes(simulator, NEVER, None, [game.agents[v] for v in self._slices], opponents)
        self._episodes, self._collector = episodes, Collector(episodes, settings.rollout_steps)
        rows = np.arange(settings.games * len(self._slices)).reshape(settings.games, -1)
        self._teams = np.split(rows, len(self._slices), axis=1) if settings.mode == "independent" else [rows]
        rng, near = np.random.default_rng(settings.seed), closeness(self._scenario)
        firsts = [start[i % len(start)] if start else None for i in range(len(self._teams))]
        size = self._teams[0].shape[1]
        self._regressions = [Regression(*self._first_weights(rng, first), near, size, settings) for first in firsts]
        self._guides = [Guide(rng, first) for first in firsts if self._is_general]
        self._scouts, self._learned = Scouts(episodes), np.zeros((), np.int64)
        self._pending: Rollout | None = None
        self._prices = np.ones(len(self._slices))

    def advance(self, progress: float) -> Means:
        """Play one rollout, and learn from the one before. `progress` is the part of the budget already spent."""
        settings, steps = self._settings, self._settings.games * self._settings.rollout_steps
        is_over = self._episodes.cycle >= EPISODE and self._scouts.steps < SCOUTED
        self.scouting = is_over if self._is_general else progress < SCOUTING
        play = self._scout if self.scouting else functools.partial(self._collect, self.policy(), progress)
        rate, rollout, self._pending = settings.learning_rate * min(1, 1.2 * (1 - progress)), self._pending, None
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(play)
            for regression, rows in zip(self._regressions, self._teams, strict=True):
                if rollout:
                    regression.learn(rollout, rows, rate * min(int(self._learned) / WARM_UP, 1) ** 2, rate)
            for guide in self._guides:
                guide.learn(steps, rate)
            means = playing.result()
        self._learned += steps * bool(rollout)
        if self._is_general and self._scouts.steps >= SCOUTED:
            self._teach()
        return means

    def _collect(self, policy: MarginalPolicy, progress: float) -> Means:
        if self._scouts.steps:
            self._scouts.steps = 0
            self._collector.restart()
        policy.temperature = HOTTEST * (policy.temperature / HOTTEST) ** min(progress / COOL_BY, 1)
        self._pending, means = self._collector.collect(policy)
        self._prices = 1 / np.maximum(self._pending.threshold.reshape(self._settings.games, -1).mean(axis=0) - 1, 0.01)
        return means

    def _scout(self) -> Means:
        if not self._scouts.steps and not self._is_general:
            self._episodes.reset()
        return self._scouts.scout(self._settings.rollout_steps)

    def _teach(self) -> None:
        """Give the guides what the scouts found in the draws just played."""
        tables = self._scouts.tables(prior=1e-3)[:, self._slices]
        offered = self._scouts.sightings[1].sum(axis=2)[:, self._slices] / self._scouts.steps
        found = [each.reshape(-1, *each.shape[2:]) for each in (tables, offered)]
        examples = [examples_of(decision, *found) for decision in self._collector.glances]
        for guide, rows in zip(self._guides, self._teams, strict=True):
            guide.add([Examples._make(part[rows.ravel()] for part in each) for each in examples])
        self._scouts.sightings[:] = 0

    @property
    def current_prices(self) -> FloatArray:
        return self._prices.astype(float)

    @property
    def diagnostics(self) -> dict[str, float]:
        return {}

    def policy(self) -> MarginalPolicy:
        """The policy to ship if training ended now."""
        members, survey = [regression.weights() for regression in self._regressions], self._collector.survey
        for weights, guide in zip(members, self._guides, strict=False):
            weights |= guide.weights()
        calibration = survey.calibration(self._scouts.tables()) if survey else None
        return MarginalPolicy(self._scenario, self._slices, members, calibration)

    def policy_bytes(self) -> bytes:
        return policy_bytes(self.policy(), self._scenario)

    def state(self) -> dict[str, Array]:
        """All that a resumed run needs, as views of the live arrays."""
        survey = self._collector.survey
        state = {f"survey.{name}": array for name, array in (survey.state() if survey else {}).items()}
        state |= {"learned": self._learned} | ({"sightings": self._scouts.sightings} if survey else {})
        parts: list[Regression | Guide] = [*self._regressions, *self._guides]
        for i, part in enumerate(parts):
            tensors = part.tensors() | adam_tensors([part.optimizer])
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
