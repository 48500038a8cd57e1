"""The games for Stable-Baselines3, with a row for each slice or for each sector agent."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_agents.sb3_adapter import BatchVecEnv
from scpf_env import Simulator
from scpf_env.envs import (
    ActionKind,
    AllocationEpisodes,
    AllocationView,
    Bidders,
    BiddingEpisodes,
    BiddingSimulator,
    BiddingView,
    BidEncoding,
    Episodes,
    ObservationKind,
    Observe,
    Opponents,
    Reward,
    SectorAllocationEncoding,
    SectorEncoding,
    SliceEncoding,
    SliceView,
    StaticAdmission,
    TeamView,
)
from scpf_env.scenario import FamilyLike, ScenarioLike
from scpf_env.support import Array, check_int


class SliceVecEnv(SliceView, BatchVecEnv):
    """The admission game as an SB3 `VecEnv`, with a row for each learning slice of each game.

    Row `game * len(agents) + i` belongs to `agents[i]`. A model that is trained on several slices' rows is therefore
    one neural network that they share. Actions run from −1 (admit no one) to 1 (admit everyone), which is the range
    that SB3 prefers. All episodes end together, by truncation, and each row's return appears in SB3's log.

    Args:
        num_games: the number of games that are simulated side by side. `num_envs` is this times the number of agents.
        scenario, agents, opponents, max_cycles, render_mode, sector_infos, assisted, observation: these are as in
            `scpf_env.parallel_env`.
        seed, prices, threads: these are as in `scpf_env.Simulator`. Game i gets `seed + i`, and a model's own `seed`
            replaces the one given here. Two runs whose seeds differ by less than `num_games` therefore share some
            traffic, so space your seeds apart.

    Examples:
        >>> import scpf_agents
        >>> scpf_agents.SliceVecEnv("tiny", 8, agents=["slice_0"], seed=0).reset().shape
        (8, 23)
        >>> scpf_agents.SliceVecEnv("tiny", 8, assisted=True, observation="sectors").reset().shape
        (16, 4, 24)
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_games: int = 64,
        agents: Sequence[str] | None = None,
        opponents: Opponents = None,
        *,
        max_cycles: int = 200,
        render_mode: str | None = None,
        seed: int | Sequence[int] | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
        sector_infos: bool = False,
        assisted: bool = False,
        observation: ObservationKind = "flat",
    ) -> None:
        simulator = Simulator(scenario, check_int(num_games, "num_games"), seed, prices=prices, threads=threads)
        episodes = Episodes(simulator, max_cycles, render_mode, agents, opponents)
        encoding = SliceEncoding(episodes, assisted=assisted, observation=observation, sector_infos=sector_infos)
        super().__init__(encoding, spaces.Box(-1, 1, (simulator.scenario.num_sectors,), np.float32))

    @property
    def agents(self) -> list[str]:
        return self._episodes.agents

    def _checked_actions(self) -> Array:
        actions = super()._checked_actions()
        if self.assisted:
            return actions
        return 0.5 * actions + 0.5  # an unassisted slice chooses probabilities


class SectorVecEnv(TeamView, BatchVecEnv):
    """The game of `scpf_env.sector_env` as an SB3 `VecEnv`, with a row for each sector agent of each game.

    A model that is trained here is one neural network that all the agents share. Row `(game * len(teams) + team) * B +
    sector` has that agent's observation and action, and its slice's info. To score the model, on a network of any size,
    pass it or its .zip to `scpf_baselines.evaluate`. SB3 counts each row's step as a timestep, so n steps of the game
    are `n * env.num_envs // env.num_games` timesteps.

    All episodes end together, by truncation. Whichever `reward` you choose, each row reports the return of its whole
    game, which is the mean of the learning slices' returns. SB3's log, `evaluate_policy` and `EvalCallback` all read
    that return. Do not add a `VecMonitor`, since it would report the sum of the row's own rewards instead.

    Args:
        num_games: the number of games that are simulated side by side.
        scenario, levels, reward, assisted, teams, opponents, max_cycles, render_mode: these are as in
            `scpf_env.sector_env`.
        hold: pass False to switch off the hold that `assisted=True` adds, so as to measure how much it helps. The
            observations keep their form, with an `offset` of 0, and the prices stay fixed. `evaluate` then also plays
            the model without a hold.
        seed, prices, threads: these are as in `SliceVecEnv`.

    Examples:
        >>> import scpf_agents, stable_baselines3
        >>> env = scpf_agents.SectorVecEnv("tiny", 8, seed=0)
        >>> model = stable_baselines3.PPO("MlpPolicy", env, n_steps=16, batch_size=256, n_epochs=1).learn(1024)
        >>> env.num_envs, env.observation_space.shape
        (64, (24,))
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_games: int = 8,
        seed: int | Sequence[int] | None = 0,
        *,
        levels: int = 2,
        reward: Reward = "difference",
        assisted: bool = True,
        hold: bool = True,
        teams: Sequence[str] | None = None,
        opponents: Opponents = None,
        max_cycles: int = 400,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        simulator = Simulator(scenario, check_int(num_games, "num_games"), seed, prices=prices, threads=threads)
        episodes = Episodes(simulator, max_cycles, render_mode, teams, opponents)
        encoding = SectorEncoding(
            episodes, levels=levels, reward=reward, assisted=assisted, hold=hold, sector_infos=False
        )
        super().__init__(encoding)


class BiddingVecEnv(BiddingView, BatchVecEnv):
    """The bidding game as an SB3 `VecEnv`, with a row for each learning slice of each game, as in `SliceVecEnv`.

    A model that is trained on all slices' rows is one neural network in self-play. To score it, pass the model or its
    .zip to `scpf_baselines.evaluate_bids`. SB3 counts each row's step as a timestep, so n steps of the game are `n *
    len(env.agents)` timesteps.

    Args:
        num_games: the number of games that are simulated side by side.
        scenario, observe, agents, opponents, admission, max_cycles, render_mode: these are as in
            `scpf_env.bidding_env`.
        seed, threads: these are as in `SliceVecEnv`.

    Examples:
        >>> import scpf_agents
        >>> scpf_agents.BiddingVecEnv("tiny", 8, seed=0).reset().shape  # 8 games of 2 slices in 4 sectors
        (16, 4, 9)
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_games: int = 8,
        seed: int | Sequence[int] | None = None,
        *,
        observe: Observe = "all",
        agents: Sequence[str] | None = None,
        opponents: Bidders = "scpf",
        admission: StaticAdmission = None,
        max_cycles: int = 200,
        render_mode: str | None = None,
        threads: int = 1,
    ) -> None:
        simulator = BiddingSimulator(scenario, check_int(num_games, "num_games"), seed, threads=threads)
        episodes = BiddingEpisodes(simulator, max_cycles, render_mode, agents, opponents, observe, admission)
        super().__init__(BidEncoding(episodes))

    @property
    def agents(self) -> list[str]:
        return self._episodes.agents


class AllocationVecEnv(AllocationView, BatchVecEnv):
    """The allocation game as an SB3 `VecEnv`, with a row for each sector of each game.

    Row `game * B + sector` has the observation and action of that sector's agent in `scpf_env.allocation_env`. So a
    model that is trained here is one neural network that all sectors share. To score it, with any number of sectors,
    pass the model or its .zip to `scpf_baselines.evaluate_allocation`. SB3 counts each row's step as a timestep, so n
    steps of the game are `n * B` timesteps.

    Each row reports the provider's return to SB3's log. That return, divided by the episode's length, is 1 minus the
    objective.

    Args:
        num_games: the number of games that are simulated side by side.
        scenario, action, weights, admission, max_cycles, render_mode: these are as in `scpf_env.allocation_env`.
        seed, threads: these are as in `SliceVecEnv`.

    Examples:
        >>> import scpf_agents
        >>> env = scpf_agents.AllocationVecEnv("tiny", 8, seed=0)  # 8 games of 2 slices in 4 sectors
        >>> env.reset().shape, env.action_space.shape
        ((32, 18), (2,))
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "services",
        num_games: int = 8,
        seed: int | Sequence[int] | None = None,
        *,
        action: ActionKind = "factors",
        weights: ArrayLike | None = None,
        admission: StaticAdmission = None,
        max_cycles: int = 200,
        render_mode: str | None = None,
        threads: int = 1,
    ) -> None:
        simulator = Simulator(scenario, check_int(num_games, "num_games"), seed, threads=threads)
        episodes = AllocationEpisodes(simulator, max_cycles, render_mode, admission)
        super().__init__(SectorAllocationEncoding(episodes, action, weights))
