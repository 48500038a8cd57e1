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
    """The game for cooperative and discrete-action methods: each slice is a team with one agent for each sector.

    Agents are `slice_0_0`, `slice_0_1`, …, listed slice by slice, and TorchRL groups them by their slice's name. An
    action is `Discrete(levels)`: level k admits with probability k / (levels − 1). Episodes and `state()` are those of
    `parallel_env`. An info is the slice's, with the agent's own `sector_load` and `sector_btd_sum`.

    An observation is 15 float32 numbers in a network of any size. `observation_layout` gives their places.

    | Name | Meaning |
    |---|---|
    | `users`, `weight`, `arrivals`, `reciprocal_capacity` | The sector's entries of its slice's `ObservationLayout` |
    | The same, after `neighbour_` | Their means over its neighbours, or 0 if it has none |
    | `slice_users`, `slice_arrivals` | Their means over all sectors |
    | `share`, `target`, `recent_btd`, `time_of_day` (2) | The slice's |

    A sector's neighbours are those around it on the map (six inside the hexagons), or those that a route joins it to.

    An assisted observation is 24 numbers. After those 15 come the means of the first eight over the last 900 s, named
    `mean_users` and so on. Each of these 23 is given as 2 sign(x) log(1 + |x|) − 1. The last, `offset`, is half the
    offset of the team's hold.

    Args:
        scenario, max_cycles, render_mode, prices: as in `parallel_env`.
        levels: the number of actions, at least 2.
        reward: "slice" gives every agent its slice's reward. "sector" gives it the same formula of its own sector's
            load and cost, times B, so that the team's mean is the slice's reward. "difference" gives it B times what
            the slice's reward would lose without the users whom this agent admitted, wherever they are now. That counts
            the users of `Simulator.users`, at the step's last tick; unless some slice has a `max_outage`, it leaves
            out those who are `leaving`.
        assisted: whether each team's target is held as by `HoldTarget`, and its agents get the assisted observation.
            The price in the reward then follows the hold, as in `parallel_env`.
        teams: the slices whose agents act, such as `["slice_0"]`; by default all.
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
    """`sector_env` in arrays: E games, each of T teams of B agents, whose episodes start and end together.

    Args:
        scenario, levels, reward, assisted, teams, opponents, max_cycles, render_mode, prices: as in `sector_env`.
        num_envs, seed, threads: as in `Simulator`.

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
        """Start new episodes, and return their observations and infos, as `step` does."""
        observations = self._encoding.reset(seed, options)
        return observations.reshape(*self._shape, -1), self._encoding.info_arrays()

    def step(self, actions: ArrayLike) -> tuple[Array, FloatArray, bool, dict[str, FloatArray]]:
        """Play every agent's level, (E, T, B).

        Returns:
            The observations, (E, T, B, F); the rewards, (E, T, B); whether the episodes have ended, so that `reset`
            is due; and the infos: each team's totals, (E, T), with `sector_load` and `sector_btd_sum`, (E, T, B).
        """
        self._episodes.require_running()
        levels = self._encoding.check_actions(actions, self._shape, "each action")
        observations, rewards = self._encoding.step(levels.reshape(len(levels), -1))
        infos = self._encoding.info_arrays()
        return observations.reshape(*self._shape, -1), rewards.reshape(self._shape), self._episodes.truncated, infos

    def state(self) -> Array:
        """Return (E, V · O): all slices' observations, one after another."""
        return self._encoding.state()

    def render(self) -> tuple[Any, ...] | None:
        """Return a frame for each game."""
        return self._episodes.render_each()
