"""One slice against given opponents, as a Gymnasium environment and as a native vector of them."""

from __future__ import annotations

from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from scpf_env.envs.adapters.gymnasium_adapter import DEFAULT_MAX_CYCLES, SingleView, VectorView
from scpf_env.envs.admission.layouts import ObservationKind
from scpf_env.envs.admission.slice_encoding import SliceEncoding
from scpf_env.envs.admission.views import SliceView
from scpf_env.envs.core.episodes import Episodes
from scpf_env.envs.core.opponents import Opponents
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.simulator import Simulator


class SliceEnv(SliceView, SingleView):
    """The admission game as a Gymnasium environment, in which you play one slice against fixed opponents.

    Actions, observations, rewards and infos are those of `parallel_env`.

    Args:
        agent: the name of the slice that you play.
        scenario, opponents, max_cycles, render_mode, prices, sector_infos, assisted, observation: these are as in
            `parallel_env`.
        max_episode_steps: the same as `max_cycles`, under Gymnasium's name for it.

    Examples:
        >>> import numpy as np, scpf_env
        >>> env = scpf_env.SliceEnv("tiny", "slice_0", opponents={"slice_1": [0.1, 1, 1, 0.5]})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.full(4, 0.2))
        >>> observation.shape, info["admitted"] < info["blocked"]
        ((23,), True)
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        agent: str = "slice_0",
        opponents: Opponents = None,
        *,
        max_cycles: int = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        sector_infos: bool = False,
        max_episode_steps: int | None = None,
        assisted: bool = False,
        observation: ObservationKind = "flat",
    ) -> None:
        simulator = Simulator(scenario, prices=prices)
        episodes = Episodes(simulator, max_cycles, render_mode, [agent], opponents)
        encoding = SliceEncoding(episodes, assisted=assisted, observation=observation, sector_infos=sector_infos)
        super().__init__(encoding, max_episode_steps)


class SliceVectorEnv(SliceView, VectorView):
    """A Gymnasium vector environment that runs `num_envs` copies of `SliceEnv` in one batched simulator.

    All the episodes start and end together. `autoreset_mode` is one of Gymnasium's `AutoresetMode`s, and `threads` is
    as in `Simulator`. The other arguments are those of `SliceEnv`.

    Examples:
        >>> import scpf_env
        >>> envs = scpf_env.SliceVectorEnv(8, "tiny")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((8, 23), (8,))
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        agent: str = "slice_0",
        opponents: Opponents = None,
        *,
        max_cycles: int = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        sector_infos: bool = False,
        max_episode_steps: int | None = None,
        assisted: bool = False,
        observation: ObservationKind = "flat",
    ) -> None:
        simulator = Simulator(scenario, num_envs, prices=prices, threads=threads)
        episodes = Episodes(simulator, max_cycles, render_mode, [agent], opponents)
        encoding = SliceEncoding(episodes, assisted=assisted, observation=observation, sector_infos=sector_infos)
        super().__init__(encoding, max_episode_steps, autoreset_mode)
