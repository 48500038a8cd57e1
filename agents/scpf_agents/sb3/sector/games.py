"""The games that the network "sector" trains on."""

from __future__ import annotations

import numpy as np

from scpf_agents.checkpoints import simulator_seed
from scpf_agents.means import Means, MeanTracker
from scpf_agents.settings import TrainingSettings
from scpf_agents.vec_env import SliceVecEnv
from scpf_env import Family, Scenario
from scpf_env.envs import Info, Opponents, SliceEncoding
from scpf_env.support import Array, FloatArray

EPISODE_STEPS = 400


class TrainingGames(SliceVecEnv):
    """A `SliceVecEnv` with a row of observations for each sector, which also adds up its steps for the learning curve.

    It is assisted unless `settings.lagrangian` is off. `steps` are those that the run has already spent.
    """

    _encoding: SliceEncoding

    def __init__(
        self, scenario: Scenario | Family, settings: TrainingSettings, opponents: Opponents, steps: int
    ) -> None:
        slices = settings.slices(scenario)
        super().__init__(
            scenario,
            settings.games,
            [scenario.agents[v] for v in slices],
            opponents,
            max_cycles=EPISODE_STEPS,
            seed=simulator_seed(settings.seed, steps),
            prices=settings.prices,
            threads=settings.threads,
            assisted=settings.lagrangian,
            observation="sectors",
        )
        if isinstance(scenario, Family):
            self._tracker = MeanTracker(1, slices)  # draws differ in their periods, so all count as one
        else:
            self._tracker = MeanTracker(scenario.num_periods, slices)
        self._paid_prices = self._prices_now()

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        # A step belongs to the period, and is paid at the prices, from before it.
        periods = self._periods_now()
        self._paid_prices = self._prices_now()
        outcome = super().step_wait()
        self._tracker.add(periods, self.result)
        return outcome

    def take_means(self) -> Means:
        """Return the means over the steps since the last call."""
        return self._tracker.take()

    def median_prices(self) -> FloatArray:
        """Return each learning slice's price in the latest step's reward, as the median over the games."""
        return np.median(self._paid_prices, axis=0)

    def _periods_now(self) -> Array:
        """Return each game's period of the day."""
        if self.simulator.family is not None:
            return np.zeros(self.num_games, int)
        return self.simulator.observation_layout.period(self._episodes.last.observations[:, 0])

    def _prices_now(self) -> FloatArray:
        """Return the learning slices' prices, (games, slices), or (1, slices) if all games have the same."""
        prices = self._episodes.select_agents(np.atleast_2d(self.prices))
        hold = self._encoding.observer.hold
        if hold is None:
            return prices
        return prices * hold.price_factor()
