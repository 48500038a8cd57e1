"""The game with an agent for each slice and sector: as PettingZoo environments, and in arrays for a batch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from scpf_env.envs.adapters.pettingzoo_adapter import ParallelView, TurnTakingView
from scpf_env.envs.admission.sector_encoding import Reward, SectorEncoding
from scpf_env.envs.admission.views import TeamView
from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.envs.core.opponents import Opponents
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.simulator import Seed, Simulator
from scpf_env.support.arrays import Array, FloatArray


class SectorEnv(TeamView, ParallelView):
    """What `sector_env` returns."""

    metadata = {**ParallelView.metadata, "name": "scpf_sectors_v0"}  # noqa: RUF012


class SectorTurnTakingEnv(TeamView, TurnTakingView):
    """What `sector_aec_env` returns."""


def sector_env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    levels: int = 2,
    *,
    reward: Reward = "slice",
    assisted: bool = False,
    teams: Sequence[str] | None = None,
    opponents: Opponents = None,
    max_cycles: int = 200,
    render_mode: str | None = None,
    prices: ArrayLike | None = None,
) -> SectorEnv:
    """Make the admission game for cooperative and discrete-action methods: a slice is a team with an agent per sector.

    The agents are `slice_0_0`, `slice_0_1`, …, listed slice by slice. TorchRL groups them by their slice's name. An
    action is in `Discrete(levels)`, and the action k admits with probability k / (levels − 1). Episodes and `state()`
    are those of `parallel_env`. An agent's info is that of its slice, plus its own `sector_load` and `sector_btd_sum`.

    An observation is 15 float32 numbers, whatever the size of the network. `observation_layout` gives their positions.

    | Name | Meaning |
    |---|---|
    | `users`, `weight`, `arrivals`, `reciprocal_capacity` | The sector's entries of its slice's `ObservationLayout` |
    | `neighbour_users` and so on | The means of those four over the sector's neighbours, or 0 if it has none |
    | `slice_users`, `slice_arrivals` | The means of `users` and `arrivals` over all sectors |
    | `share`, `target`, `recent_btd`, `time_of_day` (2) | The slice's entries of those names |

    A sector's neighbours are the sectors around it on the map, which are six away from the map's edge. In a queueing
    network, they are the sectors that a route joins it to.

    With `assisted=True` an observation is 24 numbers. The 15 above are followed by the means of the first eight over
    the last 900 s, which are named `mean_users` and so on. Each x of these 23 is given as 2 sign(x) log(1 + |x|) − 1.
    The last number, `offset`, is half the offset of the team's hold.

    Args:
        scenario, max_cycles, render_mode, prices: these are as in `parallel_env`.
        levels: the number of actions, which must be at least 2.
        reward: what each agent is paid. With "slice", every agent gets its slice's reward. With "sector", it gets B
            times the same formula applied to its own sector's load and cost, so the team's mean is the slice's reward.
            With "difference", it gets B times what the slice's reward would lose without the users whom this agent
            admitted, wherever they are now. That is computed from `Simulator.users` at the step's last tick. Users who
            are `leaving` count only if some slice has a `max_outage`.
        assisted: whether the environment holds each team at its target, as `HoldTarget` does, and gives its agents the
            longer observation. The price in the reward then follows the hold, as in `parallel_env`.
        teams: the slices whose agents act, such as `["slice_0"]`. By default all of them do.
        opponents: who plays the other slices, as in `parallel_env`.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.sector_env("tiny", reward="difference", assisted=True)
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = env.step(dict.fromkeys(env.agents, 1))
        >>> len(env.agents), observations["slice_0_3"].shape
        (8, (24,))
    """
    simulator = Simulator(scenario, prices=prices)
    episodes = Episodes(simulator, max_cycles, render_mode, teams, opponents)
    return SectorEnv(SectorEncoding(episodes, levels=levels, reward=reward, assisted=assisted, sector_infos=True))


def sector_aec_env(*arguments: Any, **settings: Any) -> SectorTurnTakingEnv:
    """`sector_env` under PettingZoo's AEC API, which `pettingzoo.make("aec", "scpf/sectors-v0")` gives."""
    return SectorTurnTakingEnv(sector_env(*arguments, **settings))


class SectorBatch(TeamView):
    """The game of `sector_env` for many copies at once, with arrays in place of dicts.

    It holds E games, each with T teams of B agents. All their episodes start and end together.

    Args:
        scenario, levels, reward, assisted, teams, opponents, max_cycles, render_mode, prices: these are as in
            `sector_env`.
        num_envs, seed, threads: these are as in `Simulator`.

    Examples:
        >>> import numpy as np, scpf_env
        >>> batch = scpf_env.SectorBatch("tiny", 8, seed=0, reward="difference", assisted=True)
        >>> observations, infos = batch.reset()
        >>> observations, rewards, truncated, infos = batch.step(np.ones((8, 2, 4), int))
        >>> observations.shape, rewards.shape
        ((8, 2, 4, 24), (8, 2, 4))
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_envs: int = 1,
        seed: Seed = None,
        *,
        levels: int = 2,
        reward: Reward = "slice",
        assisted: bool = False,
        teams: Sequence[str] | None = None,
        opponents: Opponents = None,
        max_cycles: int = 200,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        simulator = Simulator(scenario, num_envs, seed, prices=prices, threads=threads)
        episodes = Episodes(simulator, max_cycles, render_mode, teams, opponents)
        self._attach(SectorEncoding(episodes, levels=levels, reward=reward, assisted=assisted, sector_infos=True))
        self._shape = (simulator.num_envs, len(episodes.slices), simulator.scenario.num_sectors)

    def reset(self, seed: Seed = None, options: Options = None) -> tuple[Array, dict[str, FloatArray]]:
        """Start new episodes, and return their observations and infos, in the same form as `step` does."""
        observations = self._encoding.reset(seed, options)
        return observations.reshape(*self._shape, -1), self._encoding.info_arrays()

    def step(self, actions: ArrayLike) -> tuple[Array, FloatArray, bool, dict[str, FloatArray]]:
        """Play one step. The argument holds every agent's discrete action, and has shape (E, T, B).

        Returns:
            observations: each agent's observation, of shape (E, T, B, F), where F is the length of one.
            rewards: each agent's reward, of shape (E, T, B).
            truncated: whether the episodes have ended, in which case you must call `reset`.
            infos: each team's totals, of shape (E, T), and `sector_load` and `sector_btd_sum`, of shape (E, T, B).
        """
        self._episodes.require_running()
        levels = self._encoding.check_actions(actions, self._shape, "each action")
        observations, rewards = self._encoding.step(levels.reshape(len(levels), -1))
        infos = self._encoding.info_arrays()
        return observations.reshape(*self._shape, -1), rewards.reshape(self._shape), self._episodes.truncated, infos

    def state(self) -> Array:
        """Return what a central critic may see: all slices' observations one after another, of shape (E, V · O)."""
        return self._encoding.state()

    def render(self) -> tuple[Any, ...] | None:
        """Return a frame for each game."""
        return self._episodes.render_each()
